import base64
import shutil
from xml.etree import ElementTree

import numpy as np
import pytest
from scipy.stats import spearmanr

import ncdcluster
from ncdcluster.report.page import write_report
from ncdcluster.report.sections.electrodes import electrode_section
from ncdcluster.results.reading import cautions, open_result
from ncdcluster.results.store import ResultStore
from ncdcluster.studies.design import design_study
from ncdcluster.studies.table import Status
from tests.report.stores import ODD_ELECTRODES, ODD_METHOD, ODD_SESSION, Page, copy_of, take_back, with_electrodes

SESSION_A = {"method": "timelocked", "session": "a"}


def as_number(cell):
    return float(cell.replace("−", "-"))


def report_of(results, folder, **options):
    write_report(results, folder / "report.html", **options)
    return Page(folder / "report.html")


def test_findings_come_first_and_name_the_simulated_response(finished_page):
    page = Page(finished_page)
    assert list(page.text)[1] == "findings"
    assert list(page.text)[-3:] == ["warnings", "methods", "provenance"]
    findings = page.text["findings"]
    assert "The data is simulated" in findings
    assert "told apart at 2 of 4 electrodes: Pz and Cz" in findings.replace("Cz and Pz", "Pz and Cz")
    assert "chosen on the same data" in findings
    assert "incomplete" not in findings


def test_every_kind_of_figure_is_inside_the_page(finished_page):
    page = Page(finished_page)
    kinds = {name.split("-timelocked")[0] for name in page.figures}
    assert kinds == {
        "scalp",
        "boxplots",
        "distances",
        "diagonal",
        "grid",
        "grid-distances",
        "waveforms",
        "tree",
        "projection",
    }
    assert not {"script", "iframe", "object"} & {tag for tag, _ in page.tags}
    for tag, attributes in page.tags:
        assert attributes.get("href", "#").startswith(("#", "data:"))
        if tag == "img":
            image = base64.b64decode(attributes["src"].removeprefix("data:image/svg+xml;base64,"), validate=True)
            assert "(simulated data)" in " ".join(ElementTree.fromstring(image).itertext())


def test_tables_hold_the_stored_numbers(finished, finished_page):
    page, electrodes = Page(finished_page), finished["electrodes"].to_dataset()
    ranking = page.table("The ranking; timelocked, session a")
    assert [row["Rank"] for row in ranking] == ["1", "2", "3", "4"]
    for row in ranking:
        stored = electrodes.sel(SESSION_A).sel(electrode=row["Electrode"])
        assert as_number(row["Rank"]) == stored["rank"]
        assert as_number(row["Silhouette"]) == pytest.approx(np.median(stored.silhouette), abs=5e-4)
        assert as_number(row["Corrected p"]) == pytest.approx(float(stored.p_corrected))
        assert row["Saturated"] == ("yes" if stored.saturated else "no")

    best = ranking[0]["Electrode"]
    scores = {row["Score"]: row for row in page.table(f"All scores at {best}")}
    null = finished["electrodes_null"].tree_score.sel(SESSION_A).sel(electrode=best)
    assert len(scores) == 7
    assert as_number(scores["Tree score S(T)"]["Chance"]) == pytest.approx(np.median(null), abs=5e-4)
    assert all(row["Chance"] != "–" for row in page.table("All scores at the best cell"))

    (agreement,) = page.table("Agreement")
    expected = spearmanr(*electrodes["rank"].values[0]).statistic
    assert as_number(agreement["Spearman's ρ"]) == pytest.approx(expected, abs=5e-3)


def test_warnings_methods_and_provenance_are_this_studys(finished, finished_page, odd_page):
    page = Page(finished_page)
    assert all(caution in page.text["warnings"] for caution in cautions(finished))
    assert "grid: 4 of 48 cells unfilled" in page.text["warnings"]
    for setting in ("240 target", "seed 7", "M = 3 and C = 4", "9 draws", "19 permutations", "pooled", "Butterworth"):
        assert setting in page.text["methods"]
    for recorded in ("data_checksum", "study"):
        assert finished.attrs[recorded] in page.text["provenance"]
    for setting in ("10 objects", "2 decimals", "zlib", "Euclidean", "named in the study", "were averaged"):
        assert setting in Page(odd_page).text["methods"]


def test_noise_is_not_reported_as_a_finding(odd, odd_page):
    assert not (odd["electrodes"].p_corrected <= 0.05).any()
    findings = Page(odd_page).text["findings"]
    assert findings.count("no electrode is significantly above chance") == 2
    assert findings.count("no permutation test was run") == 2
    assert "told apart" not in findings


def test_a_first_place_beside_the_eyes_is_questioned(finished):
    central = electrode_section(with_electrodes(finished, ["Cz", "Pz", "T7", "Fp1"]))
    frontal = electrode_section(with_electrodes(finished, ["Fp1", "Fp2", "T7", "Cz"]))
    assert central.warnings == []
    assert "Blinks" in frontal.warnings[0]


def test_names_stay_text(odd_page):
    page = Page(odd_page)
    assert {row["Electrode"] for row in page.table("The ranking")} == {"Cz", *ODD_ELECTRODES}
    assert page.table("side by side")[0]["Method"] == ODD_METHOD
    assert page.table("side by side")[0]["Session"] == ODD_SESSION
    assert not any(tag == "script" or "onerror" in attributes for tag, attributes in page.tags)
    assert f"The scalp maps leave out {ODD_ELECTRODES[0]}" in page.text["warnings"]


def test_a_run_that_was_stopped_early_and_whose_data_is_gone(finished, tmp_path):
    path = copy_of(finished, tmp_path)
    for group in ("electrodes_null", "grid", "grid_null"):
        take_back(path, group, ...)
    take_back(path, "electrodes", (0, 1))
    take_back(path, "electrodes", (0, 0, 2))
    take_back(path, "electrodes", (0, 0, 3), Status.FAILED, "failed: <b>the signal is flat")
    result = open_result(path)
    result.attrs["data"] = result.attrs["data_relative"] = str(tmp_path / "gone.zarr")
    result["grid_superseded_1"] = finished["grid"].to_dataset()

    page = report_of(result, tmp_path)
    assert "These results are incomplete: 2 of" in page.text["findings"]
    assert "the permutation test has not finished" in page.text["findings"]
    assert "grid" not in page.text["findings"]
    assert {row["Electrode"] for row in page.table("The ranking")} == {"Cz", "Pz"}
    assert page.figures == ["scalp-timelocked", "boxplots-timelocked-a", "distances-timelocked-a"]
    for warning in (
        "1 of 8 cells failed, with “<b>the signal is flat”",
        "5 of 8 cells pending",
        "is gone",
        "superseded_1",
    ):
        assert warning in page.text["warnings"]


def test_a_store_with_nothing_done(simulated_store, tmp_path):
    study = ncdcluster.Study(
        data=simulated_store, results=tmp_path / "r.zarr", grid={"m": 1, "c": 1, "permutations": 19}
    )
    (tmp_path / "r.zarr.work").mkdir()
    ResultStore(design_study(study), overwrite=False, note=print)
    page = report_of(tmp_path / "r.zarr", tmp_path)
    assert "nothing to report yet" in page.text["findings"]
    assert page.figures == ["waveforms"]


@pytest.fixture(scope="module")
def grid_only(odd, client, tmp_path_factory):
    """One cell of a named subset, with its data beside it."""
    folder = tmp_path_factory.mktemp("grid")
    shutil.copytree(odd.attrs["data"], folder / "eeg.zarr")
    study = ncdcluster.Study(
        data=folder / "eeg.zarr",
        results=folder / "results.zarr",
        objects=6,
        sessions=[ODD_SESSION],
        grid={"m": 2, "c": 1, "repeats": 2, "subsets": [["Cz"]]},
    )
    ncdcluster.run(study, client)
    (folder / "eeg.zarr").rename(folder / "moved.zarr")
    return folder


def test_the_command_writes_each_figure_in_three_formats(cli, grid_only, tmp_path):
    page, folder = tmp_path / "r.html", tmp_path / "new" / "figures"
    command = ("report", grid_only / "results.zarr", "--out", page, "--figures", folder)
    assert cli(*command, "--data", grid_only / "moved.zarr").returncode == 0
    stems = Page(page).figures
    assert stems == ["grid-timelocked-p-script-b-script", "waveforms", "tree-timelocked", "projection-timelocked"]
    starts = {"png": b"\x89PNG", "svg": b"<?xml", "pdf": b"%PDF"}
    assert {path.name for path in folder.iterdir()} == {f"{stem}.{kind}" for stem in stems for kind in starts}
    assert all(path.read_bytes().startswith(starts[path.suffix[1:]]) for path in folder.iterdir())
    assert "chosen on the same data" not in Page(page).text["findings"]

    before = page.read_bytes()
    assert "r.html exists" in cli(*command).stderr
    assert page.read_bytes() == before
    page.unlink()
    refused = cli(*command)
    assert (refused.returncode, page.exists()) == (2, False)
    assert ".png exists" in refused.stderr
    assert cli(*command, "--overwrite").returncode == 0
    assert Page(page).figures == stems[:1]


def test_mistakes_exit_2_and_write_nothing(cli, grid_only, simulated_store, tmp_path):
    results, page = grid_only / "results.zarr", tmp_path / "r.html"
    for arguments, message in [
        ((tmp_path / "none.zarr", "--out", page), "no such result store"),
        ((simulated_store, "--out", page), "not a result store"),
        ((results, "--out", tmp_path / "r.pdf"), ".html"),
        ((results, "--out", page, "--data", simulated_store), "did not give these results"),
        ((results, "--out", page, "--figures", results / "zarr.json"), "Name a folder"),
    ]:
        refused = cli("report", *arguments)
        assert refused.returncode == 2
        assert message in refused.stderr
    assert not list(tmp_path.iterdir())


def test_a_real_headband(shared, client, tmp_path):
    ncdcluster.ingest(sorted(shared.glob("data/muse/session1/*.csv")), tmp_path / "eeg.zarr", target="2", nontarget="1")
    electrodes = {"repeats": 10, "permutations": 19, "null_repeats": 5}
    study = ncdcluster.Study(data=tmp_path / "eeg.zarr", results=tmp_path / "r.zarr", electrodes=electrodes)
    page = report_of(ncdcluster.run(study, client), tmp_path)
    assert {row["Electrode"] for row in page.table("The ranking")[:2]} == {"TP9", "TP10"}
    assert "told apart" in page.text["findings"]
    assert "simulated" not in page.text["findings"]
    assert "scalp-timelocked" in page.figures
