"""The manual's examples run, and print what it shows. docs/development.md describes the marks.

``UPDATE_MANUAL=1 pytest tests/test_manual.py`` writes what the examples print into the pages.
"""

import glob
import io
import os
import re
import shlex
import shutil
import subprocess
import tomllib
from contextlib import chdir, nullcontext, redirect_stdout
from functools import cache
from itertools import groupby
from pathlib import Path

import pytest

import ncdcluster
from ncdcluster.cli.main import main
from ncdcluster.execution.workers import Workers

ROOT = Path(__file__).parents[1]
PAGES = ["README.md", "deploy/README.md", *sorted(f"docs/{page.name}" for page in ROOT.glob("docs/*.md"))]
SLOW_PAGES = ["docs/classify.md", "docs/rhythms.md"]
# What the examples that run "in a checkout" read.
CHECKOUT = ["README.md", "Makefile", "pyproject.toml", "configs", "ncdcluster/compression"]

BLOCK = re.compile(r"^(?:<!-- (?P<mark>[^\n]*) -->\n)?```(?P<language>\w*)\n(?P<text>.*?)^```$", re.M | re.S)
CONTINUES = re.compile(r"^<!-- continues: (\S+) -->$", re.M)


def run_command(line):
    """Run a line that starts with ``ncdcluster`` in this process, which saves its imports."""
    _, *words = shlex.split(line, comments=True)
    words, redirect = (words[:-2], words[-1]) if ">" in words else (words, None)
    arguments = [argument for word in words for argument in sorted(glob.glob(word)) or [word]]
    with open(redirect, "w") if redirect else nullcontext() as file, redirect_stdout(file) if file else nullcontext():
        assert main(arguments) == 0, line


def run_shell(text):
    lines = text.replace("\\\n", "").splitlines()
    for is_ours, group in groupby(lines, key=lambda line: line.startswith("ncdcluster ")):
        if is_ours:
            for line in group:
                run_command(line)
        else:
            print(subprocess.check_output(["bash", "-euc", "\n".join(group)], text=True), end="")


def check_study_keys(text):
    """A study file, or a part of one, holds only keys and values that a study takes."""
    ncdcluster.Study(**{"data": "eeg.zarr", "electrodes": {}} | tomllib.loads(text))


def run_page(text):
    """Run a page's examples in order, in the current folder. Returns it with the output that they really give."""
    names, printed = {}, io.StringIO()

    def run_block(block):
        nonlocal printed
        mark, language, source = block["mark"] or "", block["language"], block["text"]
        if mark == "output":
            lines = printed.getvalue().replace(os.getcwd(), "…").splitlines()
            return f"<!-- output -->\n```{language}\n" + "".join(f"{line.rstrip()}\n" for line in lines) + "```"
        printed = io.StringIO()
        if mark.startswith("file: "):
            Path(mark.removeprefix("file: ")).write_text(source, encoding="utf-8")
        elif not mark.startswith("not run: "):
            runners = {"sh": run_shell, "python": lambda code: exec(code, names), "toml": check_study_keys}
            assert not mark and language in runners, f"mark this block, or name a language that can be run:\n{block[0]}"
            with redirect_stdout(printed):
                runners[language](source)
        return block[0]

    return BLOCK.sub(run_block, text)


def write_recordings(folder):
    """The reader's own recordings, as the README calls them; here they are simulated."""
    for number, raw in enumerate(ncdcluster.simulate(characters=1, runs=2, electrodes=["Cz"]), start=1):
        raw.annotations.rename({"Target": "S 2", "NonTarget": "S 1"})
        raw.export(folder / f"run{number}.edf", verbose="error")


@pytest.fixture(scope="module")
def outcome(tmp_path_factory, client):
    """Gives the folder that a page's examples leave, and the page with their output. Each page runs once."""
    checkout = tmp_path_factory.mktemp("checkout")
    for name in CHECKOUT:
        (shutil.copytree if (ROOT / name).is_dir() else shutil.copy)(ROOT / name, checkout / name)
    write_recordings(checkout)

    @cache
    def outcome_of(page):
        text, folder = (ROOT / page).read_text(encoding="utf-8"), tmp_path_factory.mktemp("page")
        earlier = CONTINUES.search(text)
        shutil.copytree(outcome_of(earlier[1])[0] if earlier else checkout, folder, dirs_exist_ok=True)
        with chdir(folder):
            return folder, run_page(text)

    with pytest.MonkeyPatch.context() as patch:
        # All the examples' studies share one set of workers.
        patch.setattr("ncdcluster.execution.driver.open_workers", lambda *_: nullcontext(Workers(client)))
        yield outcome_of


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, marks=[pytest.mark.slow] if page in SLOW_PAGES else [])
        for page in PAGES
        if "```" in (ROOT / page).read_text(encoding="utf-8")
    ],
)
def test_a_pages_examples_run_and_print_what_it_shows(page, outcome):
    _, with_real_output = outcome(page)
    if os.environ.get("UPDATE_MANUAL"):
        (ROOT / page).write_text(with_real_output, encoding="utf-8")
    assert (ROOT / page).read_text(encoding="utf-8") == with_real_output


@pytest.mark.parametrize(
    ("example", "error"),
    [
        ("```sh\nncdcluster inspect missing.edf\n```", AssertionError),
        ("```sh\nfalse\ntrue\n```", subprocess.CalledProcessError),
        ("```python\nimport ncdcluster\nncdcluster.ingset\n```", AttributeError),
        ("```toml\n[grid]\nrepeets = 1\n```", ncdcluster.UserError),
        ("```bash\ntrue\n```", AssertionError),
        ("<!-- not ran: a misspelt mark -->\n```sh\ntrue\n```", AssertionError),
    ],
)
def test_a_broken_example_is_noticed(example, error):
    with pytest.raises(error):
        run_page(example)


def test_stale_output_is_noticed():
    page = "```python\nprint(1 + 1)\n```\n\n<!-- output -->\n```text\n{}\n```"
    assert run_page(page.format(3)) == page.format(2)
