"""Brings the READMEs and the example files from outside ``docs/`` into the site.

The pages' links are written to work in the checkout, where those files are one folder up.
"""

from pathlib import Path

from mkdocs.structure.files import File

ROOT = Path(__file__).parents[1]
LINKED = ("CITATION.cff", "deploy/README.md", "configs/**/*.toml", "jobs/*.sbatch", "notebooks/*.ipynb")


def on_files(files, config):
    files.append(File.generated(config, "index.md", abs_src_path=str(ROOT / "README.md")))
    for pattern in LINKED:
        for path in ROOT.glob(pattern):
            files.append(File.generated(config, path.relative_to(ROOT).as_posix(), abs_src_path=str(path)))
    return files


def on_page_markdown(markdown, page, **_):
    if Path(page.file.abs_src_path).is_relative_to(ROOT / "docs"):
        return markdown.replace("](../README.md", "](index.md").replace("](../", "](")
    return markdown.replace("](docs/", "](").replace("](../docs/", "](../")
