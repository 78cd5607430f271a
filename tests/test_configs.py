import re
from pathlib import Path

import pytest

from ncdcluster import Study, ingest, simulate
from ncdcluster.config.cluster import ClusterSection
from ncdcluster.config.shared import Method
from ncdcluster.studies.classify.study import ClassifySection
from ncdcluster.studies.design import design_study
from ncdcluster.studies.electrodes.study import ElectrodesSection
from ncdcluster.studies.grid.study import GridSection
from ncdcluster.studies.montage.study import MontageSection

ROOT = Path(__file__).parents[1]
CONFIGS = sorted((ROOT / "configs").rglob("*.toml"))
PAGES = [ROOT / "README.md", ROOT / "deploy/README.md", *(ROOT / "docs").glob("*.md")]


@pytest.fixture(scope="module")
def full_cap(tmp_path_factory):
    """Simulated, with the paper's electrodes and session names, and 720 targets."""
    path = tmp_path_factory.mktemp("cap") / "eeg.zarr"
    ingest(simulate(characters=2, runs=12), path, session=["10"] * 6 + ["11"] * 6)
    return path


@pytest.mark.parametrize("path", CONFIGS, ids=lambda path: path.name)
def test_each_example_fits_a_full_cap(path, full_cap):
    design = design_study(Study.load(path).model_copy(update={"data": full_cap}))
    with_jobs = [table for table in design.tables.values() if table.cell_dims]
    assert with_jobs
    assert all(any(not table.shortage(cell) for cell in table.cells()) for table in with_jobs)
    if path.stem == "laptop":
        assert sum(len(list(table.cells())) * table.repeats for table in design.tables.values()) == 163_200


def test_the_slurm_example_differs_from_the_laptops_only_in_its_cluster():
    laptop, slurm = (Study.load(ROOT / "configs" / name).model_dump() for name in ("laptop.toml", "slurm.toml"))
    assert [key for key in laptop if laptop[key] != slurm[key]] == ["cluster"]


@pytest.mark.parametrize(
    "section", [Study, Method, ElectrodesSection, GridSection, ClassifySection, ClusterSection, MontageSection]
)
def test_every_key_is_documented(section):
    manual = "".join(page.read_text() for page in PAGES)
    assert [key for key in section.model_fields if not re.search(rf"`\[?{key}\]?[` ]", manual)] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda path: path.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []
