"""``compare``, as a function and as a command, on simulated epochs with a known response."""

import json
import re
from unittest.mock import Mock

import mne
import numpy as np
import pandas as pd
import psutil
import pytest
import scipy.stats
import xarray as xr

import ncdcluster
from ncdcluster import UserError, compare
from ncdcluster.eeg.describe import describe_store
from ncdcluster.eeg.ingest import make_store
from ncdcluster.eeg.readers import sources
from ncdcluster.report import figures
from ncdcluster.report.export import export_results
from ncdcluster.studies.design import design_study
from ncdcluster.studies.response.findings import _findings
from tests.report.stores import Page

EVENTS = {"standard": 1, "rare/left": 2, "<b>novel": 3}
QUICK = {"response": {"permutations": 99, "detection": False}}

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def epochs_of(names=("Fz", "Cz", "Pz", "Oz"), events=EVENTS, seed=0, trials=90):
    """The second condition has a response at the third electrode, from 0.3 to 0.4 s."""
    random = np.random.default_rng(seed)
    codes = random.permutation(trials) % len(events) + 1
    signal = random.normal(size=(trials, len(names), 100))
    signal[codes == 2, 2, 50:60] += 1.5 * np.hanning(10)
    marks = np.column_stack([100 + 150 * np.arange(trials), np.zeros(trials, int), codes])
    info = mne.create_info(list(names), 100.0, "eeg")
    return mne.EpochsArray(1e-5 * signal, info, marks, -0.2, events, verbose="error")


@pytest.fixture(scope="module")
def findings():
    return compare(epochs_of(), response={"permutations": 199})


def test_epochs_are_compared_whole_in_this_process_and_left_unchanged(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    epochs, children = epochs_of(names=["A1", "$x^$", "<i>3", "4"]), set(psutil.Process().children())
    before = epochs.copy()
    findings = compare(epochs)
    response = findings.results["response"].to_dataset().sel(code="waveform", session="all")
    assert response["window"].values[[0, -1]] == pytest.approx([-0.2, 0.7])
    assert response["contrast"].size == 4
    assert float(response["window_score"].sel(contrast="all").idxmax()) == pytest.approx(0.3)
    assert "most clearly at <i>3" in " ".join(str(findings).split())
    assert "<i>3" not in findings._repr_html_()
    assert "<b>novel" not in findings._repr_html_()
    assert findings._repr_html_().count("<img") >= 3
    assert np.array_equal(epochs.get_data(), before.get_data())
    assert (epochs.event_id, epochs.info["lowpass"]) == (before.event_id, before.info["lowpass"])
    assert not list(tmp_path.iterdir())
    assert set(psutil.Process().children()) <= children


def test_the_report_leads_with_the_response_and_needs_no_store(findings, tmp_path):
    findings.report(tmp_path / "report.html")
    page = Page(tmp_path / "report.html")
    assert next(iter(findings)).answer in page.text["findings"]
    assert page.figures[0] == "response-waveforms-all"
    assert {"response-maps-all", "response-detection-all"} <= set(page.figures)
    assert "199 permutations" in page.text["methods"]
    assert "left out" not in page.text["warnings"]
    stored = findings.results["response"].to_dataset().sel(code="waveform", contrast="all", session="all")
    for row in page.table("Electrodes, by their waveforms"):
        assert float(row["Corrected p"]) == pytest.approx(float(stored["electrode_p"].sel(electrode=row["Electrode"])))
    assert [float(row["Corrected p"]) for row in page.table("Windows, by their waveforms")] == pytest.approx(
        stored["window_p"].values
    )


def test_the_figures_show_the_stored_numbers(findings):
    stored = findings.results["response"].to_dataset().sel(code="waveform", contrast="all", session="all")
    first, *_, windows = figures.response_waveforms(findings.results).axes
    assert first.get_title() == "Pz"
    peak = max((line for line in first.lines if "rare" in line.get_label()), key=lambda line: line.get_ydata().max())
    assert 300 < peak.get_xdata()[peak.get_ydata().argmax()] < 400
    (shaded,) = [patch for patch in first.patches if patch.get_gid() == "significant"]
    significant = stored["window"].values[stored["window_p"] <= 0.05]
    assert (shaded.get_x(), shaded.get_width()) == pytest.approx((1000 * significant[0], 100 * significant.size))
    assert [bar.get_height() for bar in windows.patches] == pytest.approx(stored["window_score"].values)
    curve = figures.detection_curve(findings.results).axes[0].lines[0]
    assert curve.get_ydata() == pytest.approx(stored["detection_rate"].dropna("trials").values)
    with pytest.raises(UserError, match="unknown session"):
        figures.response_maps(findings.results, session="2")


def test_a_weak_response_fills_its_maps_colour_scale(findings):
    weak = findings.results.copy(deep=True)
    weak["response"]["electrode_score"] = weak["response"]["electrode_score"] / 100
    colours = figures.response_maps(weak).axes[2]
    assert colours.get_ylim()[1] == pytest.approx(
        float(weak["response"]["electrode_score"].sel(code="waveform", contrast="all").max())
    )


def test_a_studys_keys_and_ingests_keywords_both_apply():
    keys = {"classes": ["standard", "rare"], "tmin": 0.2, "tmax": 0.5, "exclude": "Oz"}
    results = compare(epochs_of(), montage={"sizes": [1], "folds": 2}, **keys).results
    assert "response" not in results.children
    assert results.attrs["class_names"] == ["standard", "rare"]
    assert results["montage"].attrs["candidates"] == ["Cz", "Fz", "Pz"]


def test_recordings_a_store_and_its_dataset_give_the_same_numbers(tmp_path):
    runs = ncdcluster.simulate(characters=1, runs=1, electrodes=["Cz", "Pz"])
    dataset = ncdcluster.ingest(runs, tmp_path / "eeg.zarr")
    first, *others = (
        compare(data, **QUICK).results["response"].bits for data in (runs, tmp_path / "eeg.zarr", dataset)
    )
    assert all(first.equals(other) for other in others)
    longer = compare(runs, classes=["NonTarget", "Target"], tmin=-0.2, tmax=0.8, **QUICK).results["response"]
    assert longer["window"].size == 10
    with pytest.raises(UserError, match="ingested already, so band"):
        compare(tmp_path / "eeg.zarr", band=(1, 5))
    with pytest.raises(UserError, match=r"unknown key 'clases'.*classes"):
        compare(runs, clases=["a", "b"])


def test_a_dict_is_a_cohort(tmp_path):
    findings = compare({f"s{seed}": epochs_of(seed=seed) for seed in range(3)}, **QUICK)
    assert "across 3 subjects" in next(iter(findings)).answer
    assert "<td>s2</td>" in findings._repr_html_()
    means = findings.results["response_means"].waveform.sel(session="all", electrode="Pz", condition="standard")
    line = next(
        one for one in figures.response_waveforms(findings.results).axes[0].lines if "standard" in one.get_label()
    )
    assert line.get_ydata() == pytest.approx(means.mean("subject").squeeze().values)
    band = figures.response_waveforms(findings.results).axes[0].collections[0].get_paths()[0].vertices
    first = means.squeeze().isel(time=0)
    assert np.ptp(band[band[:, 0] == band[:, 0].min(), 1]) == pytest.approx(2 * scipy.stats.sem(first.values))


def test_bids_names_of_several_subjects_make_a_cohort_and_its_stores_do_too(tmp_path):
    for seed in (1, 2):
        epochs_of(seed=seed, trials=30).save(tmp_path / f"sub-0{seed}_task-a_epo.fif", verbose="error")
    keys = {"response": QUICK["response"] | {"codes": ["waveform"]}, "classes": ["standard", "rare/left"]}
    assert compare(tmp_path, **keys).results["response"].subject.values.tolist() == ["sub-01", "sub-02"]
    ncdcluster.ingest_by_subject(tmp_path, tmp_path / "eeg", conditions=list(EVENTS))
    for stores in (tmp_path / "eeg", str(tmp_path / "eeg/*.zarr")):
        assert compare(stores, **keys).results["response"].sizes["subject"] == 2
    assert "subject" not in compare(tmp_path / "sub-01_task-a_epo.fif", **keys).results["response"].dims


def test_a_dict_of_stores_is_a_cohort_under_its_keys(tmp_path):
    keys = {"response": QUICK["response"] | {"codes": ["waveform"]}}
    paths = {name: tmp_path / f"{name}.zarr" for name in ("a", "b")}
    datasets = {
        name: ncdcluster.ingest(epochs_of(seed=seed, trials=30), path, conditions=["standard", "rare"])
        for seed, (name, path) in enumerate(paths.items())
    }
    bits = compare(datasets, **keys).results["response"].bits
    assert compare(paths, **keys).results["response"].bits.equals(bits)
    renamed = compare({"b": str(paths["a"]), 7: datasets["b"]}, **keys).results["response"].bits
    assert renamed.equals(bits.assign_coords(subject=["b", "7"]))
    for data, more, message in (
        ({"x": paths["a"]}, {"results": tmp_path / "results.zarr"}, "named after its subject"),
        ({"x": tmp_path}, {}, "subject x: give the path of its one segment store"),
        ({"a": paths["a"], "b": epochs_of()}, {}, "cannot be mixed"),
        (list(datasets.values()), {}, "names no subjects"),
    ):
        with pytest.raises(UserError, match=message):
            compare(data, **keys, **more)


def test_a_folder_is_listed_once_and_can_be_a_session(tmp_path, monkeypatch):
    for seed, name in enumerate(("x/a", "x/b", "y/a")):
        (file := tmp_path / f"{name}-epo.fif").parent.mkdir(exist_ok=True)
        epochs_of(seed=seed, trials=30).save(file, verbose="error")
    monkeypatch.setattr(sources, "recordings_in_folder", listing := Mock(wraps=sources.recordings_in_folder))
    keys = {"response": QUICK["response"] | {"codes": ["waveform"]}, "classes": ["standard", "rare/left"]}
    compare(tmp_path, **keys)
    assert listing.call_count == 1
    results = compare([tmp_path / "x", tmp_path / "y"], session=["pre", "post"], **keys).results
    assert json.loads(results.attrs["class_counts"]) == {"all": [30, 30], "pre": [20, 20], "post": [10, 10]}


def test_the_user_is_told_of_a_target_that_only_came_second():
    def said(events, **keys):
        epochs = epochs_of(trials=30)
        epochs.events[:, 2] = np.where(epochs.events[:, 2] == 1, *events.values())
        epochs.event_id = events
        findings = compare(epochs, response=QUICK["response"] | {"codes": ["waveform"]}, **keys)
        return str(findings), describe_store(make_store(epochs, None, all_conditions=True), "")

    # The first of the events has a third of the trials.
    findings, summary = said({"bad": 1, "good": 2})
    assert 'commoner condition, "good", counts as the target' in findings
    assert 'classes = ["good", "bad"]' in findings
    assert "target      good, as the second condition" in summary
    assert "commoner" not in said({"bad": 1, "good": 2}, classes=["good", "bad"])[0]
    assert "commoner" not in said({"bad": 2, "good": 1})[0]
    assert not re.search("commoner|second condition", "".join(said({"standard": 1, "target": 2})))


def test_a_report_works_out_each_finding_once(tmp_path, monkeypatch):
    monkeypatch.setattr("ncdcluster.report.page.figure_bytes", lambda *_: b"")
    keys = {"response": QUICK["response"] | {"codes": ["waveform"]}, "classes": ["standard", "rare"]}
    findings = compare({f"s{seed}": epochs_of(seed=seed, trials=30) for seed in range(2)}, **keys)
    monkeypatch.setattr("ncdcluster.studies.response.findings._findings", counted := Mock(wraps=_findings))
    findings.report(tmp_path / "report.html")
    assert counted.call_count == 3  # the cohort and its two subjects
    findings.results["cohort/response"]["p_corrected"][:] = 0.5
    assert next(iter(findings)).answer.startswith("No difference")


def test_the_response_is_in_the_default_export(findings, tmp_path):
    export_results(findings.results, tmp_path / "all.csv")
    rows = pd.read_csv(tmp_path / "all.csv").query("group == 'response'").set_index(["code", "contrast"])
    stored = findings.results["response"].to_dataset().sel(code="waveform", contrast="all", session="all")
    assert rows.sort_index().loc[("waveform", "all"), "bits"] == pytest.approx(float(stored["bits"]))


@pytest.mark.slow
def test_with_results_it_runs_on_workers_and_resumes(tmp_path):
    keys = QUICK | {"results": tmp_path / "results.zarr", "cluster": {"workers": 1}}
    stored = compare(epochs_of(), **keys).results
    xr.testing.assert_equal(stored, compare(epochs_of(), **QUICK).results)
    xr.testing.assert_equal(stored, compare(epochs_of(), **keys).results)
    with pytest.raises(UserError, match="Set results to a new path"):
        compare(epochs_of(seed=1), **keys)


@pytest.mark.slow
def test_the_command_resumes_and_never_overwrites_an_edited_study(tmp_path, cli):
    file, out = tmp_path / "one-epo.fif", tmp_path / "out"
    epochs_of().save(file, verbose="error")
    first = cli("compare", file, "--out", out)
    assert first.returncode == 0, first.stderr
    assert "differ in their waveforms" in first.stdout
    assert {"eeg.zarr", "study.toml", "results.zarr", "report.html"} <= {path.name for path in out.iterdir()}
    chunks = {path: path.stat().st_mtime_ns for path in (out / "eeg.zarr/segments").iterdir()}

    edited = (out / "study.toml").read_text().replace("permutations = 999", "permutations = 1099")
    (out / "study.toml").write_text(edited)
    again = cli("compare", file, "--out", out)
    assert "is kept and run as it stands" in again.stderr
    assert chunks == {path: path.stat().st_mtime_ns for path in chunks}
    assert "1,099 permutations" in Page(out / "report.html").text["methods"]

    epochs_of(seed=1).save(file, overwrite=True, verbose="error")
    stale = cli("compare", file, "--out", out)
    assert (stale.returncode, "--overwrite" in stale.stderr) == (2, True)
    assert cli("compare", file, "--out", out, "--overwrite").returncode == 0
    assert (out / "study.toml").read_text() == edited


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("report.html", "mine", "is from other work"),
        ("study.toml", 'data = "../x.zarr"\n[response]', "is a study of ../x.zarr"),
    ],
)
def test_the_command_leaves_other_work_alone(tmp_path, cli, name, text, message):
    epochs_of().save(tmp_path / "one-epo.fif", verbose="error")
    (tmp_path / name).write_text(text)
    refused = cli("compare", tmp_path / "one-epo.fif", "--out", tmp_path)
    assert (refused.returncode, message in refused.stderr) == (2, True)
    assert (tmp_path / name).read_text() == text
    assert not (tmp_path / "eeg.zarr").exists()


@pytest.mark.parametrize("events", [EVENTS, {"a": 1, "b": 2}])
def test_init_writes_what_the_conditions_allow_and_the_rest_runs_once_uncommented(tmp_path, cli, events):
    ncdcluster.ingest(epochs_of(events=events), tmp_path / "eeg.zarr", conditions=list(events))
    text = cli("init", tmp_path / "eeg.zarr").stdout
    (tmp_path / "study.toml").write_text(text)
    study = ncdcluster.Study.load(tmp_path / "study.toml")
    assert study.response
    assert bool(study.electrodes) == bool(study.grid) == (len(events) == 2)
    for line in ("classes =", "tmin =", "tmax =", "[electrodes]"):
        text = text.replace(f"# {line}", line)
    (tmp_path / "study.toml").write_text(text)
    assert {"response", "electrodes"} <= set(design_study(tmp_path / "study.toml").tables)


def test_a_preset_for_rhythms_gets_their_window_method_and_finding(tmp_path, cli):
    runs = ncdcluster.simulate(conditions=["a", "b"], effect="power", strength=3, trials=8, runs=1, electrodes=["C3"])
    ncdcluster.ingest(runs, tmp_path / "eeg.zarr", preset="imagery", conditions=["a", "b"])
    (tmp_path / "study.toml").write_text(cli("init", tmp_path / "eeg.zarr").stdout)
    written = ncdcluster.Study.load(tmp_path / "study.toml")
    assert (written.methods[0].name, written.response.window, written.grid.combine) == ("predictive", 0.5, "stack")
    findings = compare(runs, preset="imagery", objects=4, electrodes={"repeats": 1}, **QUICK)
    assert findings.results["electrodes"]["method"].values.tolist() == ["predictive"]
    assert findings.results["response"].attrs["window"] == 0.5
    assert "differ in their rhythms" in next(iter(findings)).answer


def test_an_eeg_channel_that_is_left_out_for_its_name_is_warned_of_and_can_be_named():
    epochs, keys = (
        epochs_of(names=["a", "b", "time", "EOG"], trials=30),
        {"response": QUICK["response"] | {"codes": "waveform"}},
    )
    epochs.set_channel_types({"EOG": "eog"})
    with pytest.warns(UserWarning, match="typed as EEG .* left out: time; --channels"):
        assert compare(epochs, **keys).results["response"]["electrode"].size == 2
    named = compare(epochs, channels=["a", "time"], **keys)
    assert named.results["response"]["electrode"].values.tolist() == ["a", "time"]
    assert "left out" not in str(named)
