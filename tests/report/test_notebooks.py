import sys
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

NOTEBOOKS = sorted((Path(__file__).parents[2] / "notebooks").glob("*.ipynb"))


def test_the_notebooks_are_stored_without_outputs():
    assert len(NOTEBOOKS) >= 3
    for path in NOTEBOOKS:
        cells = nbformat.read(path, as_version=4).cells
        assert not any(cell.get("outputs") or cell.get("execution_count") for cell in cells), path.name


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
@pytest.mark.slow
def test_a_notebook_runs_shows_its_figures_and_leaves_no_file(path, tmp_path, monkeypatch):
    here = tmp_path / "here"
    here.mkdir()
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path / "ipython"))
    notebook = nbformat.read(path, as_version=4)
    runner = NotebookClient(notebook, timeout=600, startup_timeout=180, resources={"metadata": {"path": here}})
    runner.km = runner.create_kernel_manager()
    runner.km.ip = "127.0.0.1"
    # A kernel called python3 may be another environment's.
    runner.km.kernel_spec.argv = [sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}"]
    runner.execute()
    nbformat.write(notebook, tmp_path / path.name)

    plots = [cell for cell in notebook.cells if cell.source.startswith("figures.")]
    assert len(plots) >= 2
    for cell in plots:
        assert sum("image/png" in output.get("data", {}) for output in cell.outputs) == 1, cell.source
    printed = "".join(output.get("text", "") for cell in notebook.cells for output in cell.get("outputs", []))
    assert "Warning" not in printed
    assert not list(here.iterdir())
