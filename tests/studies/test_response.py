"""The response study, on simulated segments whose differences are known."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.signal import welch

from benchmarks.response import respond, segments_of
from ncdcluster import Study, UserError
from ncdcluster.execution.driver import run_in_process
from ncdcluster.execution.estimate import estimate_study
from ncdcluster.report.export import export_results
from ncdcluster.studies.design import design_study
from ncdcluster.studies.response import jobs
from ncdcluster.studies.response.codes import RhythmCode
from ncdcluster.studies.response.compute import bits_saved, scores
from tests.studies.recordings import noise, store_of

SFREQ, SAMPLES = 80, 48
TIME = np.arange(SAMPLES) / SFREQ - 0.1
QUICK = {"detection": False, "permutations": 199}
WAVEFORM, RHYTHM = ({**QUICK, "codes": [code]} for code in ("waveform", "rhythm"))


def evoked(trials=120, electrodes=3, seed=0, size=1.5, classes=2):
    """The last class has a wave at the first electrode, from 0.2 to 0.3 s."""
    random = np.random.default_rng(seed)
    signal, label = random.normal(size=(trials, electrodes, SAMPLES)), random.permutation(np.arange(trials) % classes)
    signal[label == classes - 1, 0] += size * ((TIME > 0.199) & (TIME < 0.299))
    return signal, label


def segments(signal, label, **attributes):
    return segments_of(signal, label, SFREQ, tmin=-0.1, **attributes)


def significant(p):
    return p.squeeze(drop=True).to_series().loc[lambda values: values <= 0.05].index.tolist()


@pytest.fixture(scope="module")
def planted():
    signal, label = evoked(size=0.8)
    study = Study(data="memory", response={"names": ["E3", "E1", "E2"]})
    return signal, label, run_in_process(study, segments(signal, label))


def test_a_planted_latency_and_place_are_recovered(planted):
    group = planted[2]["response"].to_dataset()
    cell = ("code", "contrast", "session")
    assert group.bits.dims == group.p_value.dims == cell
    assert group.window_bits.dims == group.window_p.dims == (*cell, "window")
    assert group.electrode_bits.dims == group.electrode_p.dims == (*cell, "electrode")
    assert group.detection_rate.dims == (*cell, "trials")
    assert group.code.values.tolist() == ["waveform", "rhythm"] and group.contrast.values.tolist() == ["all"]
    waveform = group.sel(code="waveform").squeeze()
    assert (waveform.p_value, waveform.p_corrected) == (0.001, 0.002)
    assert significant(waveform.window_p) == [0.2] and waveform.window_end.sel(window=0.2) == 0.3
    assert significant(waveform.electrode_p) == ["E1"]
    assert waveform.window_bits.idxmax() == 0.2 and waveform.electrode_score.to_series().idxmax() == "E1"
    bits = planted[2]["response_labellings"].bits.sel(code="waveform").values.ravel()
    assert (waveform.bits, waveform.chance_bits) == pytest.approx((bits[0], bits[1:].mean()))
    assert waveform.score == pytest.approx((bits[0] - bits[1:].mean()) / bits[1:].std())


def test_the_detection_curve_rises_and_stops_at_the_recordings_end(planted):
    curve = planted[2]["response"].to_dataset().sel(code="waveform").squeeze()
    assert curve.trials.values.tolist() == [5, 10, 20, 40] and curve.rarest == 60 and curve.scheme == "stretches"
    assert curve.stretches.values.tolist() == [20, 11, 5, 2]
    assert curve.independent_stretches.values.tolist() == [12, 6, 3, 1]
    assert curve.detection_rate[0] < 0.6 and curve.detection_rate[-1] == 1
    # A trial every 2 s, and every other one is of the rarest class.
    np.testing.assert_allclose(curve.stretch_seconds, 4 * curve.trials, rtol=0.15)
    p = planted[2]["response_stretches"].p_value.sel(code="waveform").squeeze()
    np.testing.assert_allclose(curve.detection_rate, (p <= 0.05).sum("stretch") / p.count("stretch"))


def test_the_stored_means_are_numpys_and_scipys(planted):
    signal, label, result = planted
    means = result["response_means"].to_dataset().sel(condition="B", electrode="E1").squeeze()
    own, shared = signal[label == 1, 0], {"time": TIME[::2], "method": "nearest"}
    np.testing.assert_allclose(means.waveform.sel(**shared), own.mean(axis=0)[::2], atol=1e-6)
    np.testing.assert_allclose(means.waveform_error.sel(**shared), own.std(axis=0, ddof=1)[::2] / 60**0.5, rtol=1e-5)
    hertz, power = welch(own, SFREQ, nperseg=SAMPLES)
    np.testing.assert_allclose(means.spectrum.sel(frequency=10), 10 * np.log10(power[:, hertz == 10]).mean(), rtol=1e-5)
    assert means["count"] == 60 and 0.2 <= means.waveform_difference.idxmax() <= 0.3


def test_with_three_conditions_the_pairs_say_which_differ():
    group = respond(segments(*evoked(classes=3)), **WAVEFORM)
    assert group.contrast.values.tolist() == ["all", "A vs B", "A vs C", "B vs C"]
    assert significant(group.p_value) == ["all", "A vs C", "B vs C"]
    assert group.p_value.values.ravel()[[0, 2, 3]] == pytest.approx([0.005, 0.015, 0.015])


def rhythms(effect, seed=0, trials=60, samples=160):
    """In its second second, the second class's rhythm at the first electrodes changes. Its phase is random."""
    random, time = np.random.default_rng(seed), np.arange(samples) / SFREQ
    signal, label = random.normal(size=(trials, 4, samples)), random.permutation(np.arange(trials) % 2)
    changed = np.outer(label, time >= 1)
    wave = np.sin(2 * np.pi * (10 + changed * (effect == "frequency")) * time + random.uniform(0, 7, (trials, 1)))
    signal[:, 0] += 1.5 * wave * (1 - changed * (effect == "power"))
    signal[:, 1] += 1.5 * wave * (1 - 2 * changed) * (effect == "pattern")
    return signal, label


@pytest.mark.parametrize("effect", ["power", "pattern", "frequency"])
def test_a_change_of_rhythm_is_found_by_its_own_code_and_in_its_own_time(effect):
    signal, label = rhythms(effect)
    if effect == "pattern":
        # Cut at the change, so that neither electrode's own spectrum shows it.
        group = respond(segments_of(signal[..., 80:], label, SFREQ), **QUICK, window=1)
        assert significant(group.p_value) == ["rhythm"] and not significant(group.electrode_p.sel(code="rhythm"))
        return
    group = respond(segments_of(signal, label, SFREQ), **QUICK, window=1)
    assert significant(group.p_value) == ["rhythm"]
    assert significant(group.window_p.sel(code="rhythm")) == [1]
    assert significant(group.electrode_p.sel(code="rhythm")) == ["E1"]


def test_a_narrow_peak_at_a_few_of_many_electrodes_is_found():
    random, label = np.random.default_rng(0), np.arange(60) % 2
    wave = np.sin(2 * np.pi * np.outer(10 + label, np.arange(160) / SFREQ) + random.uniform(0, 7, (60, 1)))
    signal = random.normal(size=(60, 24, 160)) + 0.7 * np.exp(-np.arange(24) / 2)[:, np.newaxis] * wave[:, np.newaxis]
    code = RhythmCode(4, 40, SFREQ)
    features = code.features(code.reduce(signal), 0 * label)
    assert scores(bits_saved([features], np.array([label, *(random.permutation(label) for _ in range(99))]))) > 5


def _flat(signal):
    signal[:, 2] = 3.3


def _bridged(signal):
    signal[:, 2] = signal[:, 3]


def _average_reference(signal):
    signal -= signal.mean(axis=1, keepdims=True)


def _artefact(signal):
    signal[7, 1:] *= 1e9


def _dropouts(signal):
    signal[10:14] = 0


def _mains(signal):
    signal += 8 * np.sin(2 * np.pi * 30 * np.arange(160) / SFREQ + np.arange(len(signal))[:, None, None])


@pytest.mark.parametrize("harm", [_flat, _bridged, _average_reference, _artefact, _dropouts, _mains])
def test_a_harmed_recording_still_gives_the_right_answer(harm):
    signal, label = rhythms("power")
    signal[label == 1, 0, 20:40] += 1.5
    harm(signal)
    group = respond(segments_of(signal, label, SFREQ), **QUICK, window=1).squeeze("contrast")
    assert (group.p_value == 0.005).all()
    assert group.window_score.idxmax("window").values.tolist() == [0, 1]
    assert (group.electrode_score.argmax("electrode") == 0).all()
    assert group.electrode_p.isnull().any("code").values.tolist() == [False, False, harm is _flat, False]


def test_one_electrode_and_more_features_than_trials_or_samples():
    assert respond(segments(*evoked(electrodes=1)), **WAVEFORM).electrode_p.item() == 0.005
    signal, label = evoked(trials=16, electrodes=50, size=0)
    signal[label == 1, :30] *= 3
    signal[label == 1, 30:38, 20:32] += 1.5
    assert (respond(segments(signal, label), **QUICK, window=0.6).p_value <= 0.05).all()


def test_a_very_narrow_band_is_looked_at_and_a_removed_one_is_not():
    signal, label = rhythms("power")
    assert respond(segments_of(signal, label, SFREQ, band=[9.9, 10.1]), **RHYTHM).p_value.item() == 0.005
    slow = segments(*evoked(), band=[0.5, 10.0])
    group = respond(slow, **QUICK)
    assert group.attrs["rhythm_skipped"] == "the filter removed everything above 10 Hz"
    assert group.p_value.sel(code="rhythm").isnull() and "not looked at" in group.reason.sel(code="rhythm").item()
    assert group.p_corrected.sel(code="waveform") == group.p_value.sel(code="waveform")
    with pytest.raises(UserError, match="rhythms cannot be looked at, because the filter"):
        respond(slow, **RHYTHM)


def test_a_flat_recording_and_too_few_labellings_get_a_reason_and_no_number():
    signal, label = evoked(trials=40)
    group = respond(segments(0 * signal + 1.1, label), permutations=199)
    assert group.p_value.isnull().all() and group.detection_rate.isnull().all()
    assert (group.reason == "the signal is the same in every trial").all()
    for few, runs, words in ((np.arange(40) // 10 % 2, 4, "each run holds one class"), (label[:5], 1, "only 10 ways")):
        with pytest.warns(UserWarning, match="no test is possible"):
            group = respond(segments(signal[: few.size], few, runs=runs))
        assert group.p_value.isnull().all() and words in group.reason.values.ravel()[0]


def test_keys_that_cannot_work_are_refused_or_cautioned():
    data = segments(*evoked(classes=3))
    with pytest.raises(UserError, match="window = 100 is longer than the segments"):
        respond(data, window=100)
    with pytest.raises(UserError, match="needs 19 or more"):
        respond(data, permutations=9)
    design = design_study(
        Study(data="memory", permutation_scheme="trials", response={"permutations": 99}), segments=data
    )
    assert "p-values can be too small" in design.cautions[0] and "permutations to 119 or more" in design.cautions[-1]


def test_many_conditions_get_the_permutations_that_their_pairs_need():
    design = design_study(Study(data="memory", response={}), segments=segments(*evoked(classes=10)))
    assert design.tables["response"].attrs["permutations"] == 3996 and not design.cautions


def test_a_signal_too_large_to_hold_is_tested_on_its_leading_components(monkeypatch):
    signal, label = evoked(electrodes=20)
    signal[:, 1:6] += 2 * signal[:, :1]
    monkeypatch.setattr(jobs, "MOST_HELD_VALUES", 120 * 24 * 4)
    with pytest.warns(UserWarning, match="tested on the electrodes' 4 leading components"):
        reduced = respond(segments(signal, label), **WAVEFORM)
    assert reduced.p_value.item() == 0.005 and significant(reduced.window_p) == [0.2]
    monkeypatch.undo()
    xr.testing.assert_allclose(reduced.electrode_bits, respond(segments(signal, label), **WAVEFORM).electrode_bits)


def cohort(signs, **keys):
    """The first subject lacks the last electrode, and each has its own number of trials."""
    subjects = {
        f"S{at}": segments(*evoked(40 + 10 * at, 2 + (at > 0), seed=at, size=1.5 * sign))
        for at, sign in enumerate(signs)
    }
    return run_in_process(Study(data="memory", response=WAVEFORM | keys), subjects)


def test_a_cohort_says_when_where_in_how_many_and_whether_in_the_same_way():
    result = cohort([1] * 6 + [0], detection=True)
    own, across = (result[name].to_dataset().squeeze() for name in ("response", "cohort/response"))
    assert result["cohort/response"].window_p.dims == ("code", "contrast", "session", "window")
    assert (across.p_value, across.subjects_tested, across.subjects_with_response) == (0.0001, 7, 6)
    assert significant(across.window_p) == [0.2] and significant(across.electrode_p) == ["E1"]
    assert across.consistency_p <= 2 / 64 and across.consistency_floor == 1 / 64
    assert own.electrode_bits.sel(subject="S0", electrode="E3").isnull()
    xr.testing.assert_allclose(across.electrode_bits, own.electrode_bits.mean("subject"))
    assert across.detection_subjects.values.tolist() == [7, 7, 7, 3]
    alone = respond(segments(*evoked(40, 2)), **WAVEFORM).squeeze()
    xr.testing.assert_equal(
        own.window_bits.sel(subject="S0", drop=True), alone.window_bits.assign_coords(session="all")
    )

    opposed = cohort([1, -1] * 3)["cohort/response"].to_dataset().squeeze()
    assert opposed.subjects_with_response == 6 and opposed.consistency_p > 0.5


def test_plan_foresees_the_disk_of_tables_with_one_repeat(tmp_path):
    study = Study(data=store_of(tmp_path / "eeg.zarr", *noise(90, 8)), results=tmp_path / "r.zarr", response={})
    planned = estimate_study(design_study(study)).disk_bytes
    run_in_process(study, on_disk=True)
    assert planned == pytest.approx(sum(f.stat().st_size for f in study.results.rglob("*") if f.is_file()), rel=0.15)


@pytest.mark.slow
def test_a_stored_study_is_planned_extended_and_exported(tmp_path):
    signal, target = noise(90, 2)
    signal[target, 0, 8:12] += 0.4
    store = store_of(tmp_path / "eeg.zarr", signal, target)

    def study(results, **keys):
        return Study(data=store, results=tmp_path / results, response=keys)

    assert all(one.cpu_seconds > 0 and not one.error for one in estimate_study(design_study(study("r.zarr"))).tables)
    run_in_process(study("r.zarr", **QUICK), on_disk=True)
    extended = run_in_process(study("r.zarr", permutations=1999), on_disk=True)
    fresh = run_in_process(study("fresh.zarr", permutations=1999))
    xr.testing.assert_identical(extended["response"].to_dataset(), fresh["response"].to_dataset())
    with pytest.raises(UserError, match=r"response\.window was 0\.1 and is now 0\.2"):
        run_in_process(study("r.zarr", window=0.2), on_disk=True)

    export_results(tmp_path / "r.zarr", tmp_path / "r.csv")
    rows = pd.read_csv(tmp_path / "r.csv", low_memory=False).query("group == 'response' and code == 'waveform'")
    assert rows["p_value"].tolist() == pytest.approx([fresh["response"].p_value.sel(code="waveform").item()])
    assert rows["scheme"].tolist() == ["stretches"]


@pytest.mark.slow
def test_a_cohorts_store_keeps_its_windows_in_place_when_subjects_come_and_go(tmp_path):
    for name, tmin in (("early", -0.2), ("late", 0.0), ("new", 0.0)):
        data = segments_of(*evoked(40), SFREQ, tmin=tmin, format_version=1, ncdcluster_store="segments")
        data.coords["target"] = data.condition == "B"
        data.to_zarr(tmp_path / f"{name}.zarr", zarr_format=2, write_empty_chunks=True)
    for names in (("early", "late"), ("late", "new")):
        study = Study(
            data=[tmp_path / f"{name}.zarr" for name in names], results=tmp_path / "r.zarr", response=WAVEFORM
        )
        bits = run_in_process(study, on_disk=True)["response"].window_bits
    xr.testing.assert_equal(bits.sel(subject="new", drop=True), bits.sel(subject="late", drop=True))


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_a_cohorts_subjects_may_differ_in_sessions_rate_and_band():
    signal, label = evoked(40, 2)
    both = segments(signal, label).assign_coords(session=("segment", np.repeat(["1", "2"], 20)))
    fast = segments_of(signal.repeat(2, axis=2), label, 2 * SFREQ, tmin=-0.1, band=[0.5, 10.0])
    study = Study(data="memory", sessions=["1", "2"], response=QUICK)
    with pytest.warns(UserWarning, match="no session 2|subjects differ"):
        across = run_in_process(study, {"both": both, "fast": fast})["cohort/response"].to_dataset().squeeze()
    assert across.subjects_tested.values.tolist() == [[2, 1], [1, 1]]
    assert significant(across.window_p.sel(code="waveform", session="1")) == [0.2]
    assert across.consistency.notnull().values.tolist() == [[True, False], [False, False]]
