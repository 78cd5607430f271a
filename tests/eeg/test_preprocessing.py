import json
import math

import mne
import numpy as np
import pytest

from ncdcluster import UserError
from tests.eeg.builders import assert_store_is, known


def summary(store):
    return json.loads(store.attrs["summary"])


def test_segments_follow_the_published_method(ingest, truth):
    store = ingest(truth.raw(first_samp=777))
    assert_store_is(store, truth, atol=1e-5)
    assert store.attrs["band"] == [0.5, 10] and store.attrs["simulated"] == 0
    np.testing.assert_allclose(store.time, np.arange(120) / 200)


def test_a_cropped_raw_with_a_date_keeps_its_events_in_place(ingest, truth):
    raw = truth.raw().set_meas_date(1e9).crop(0.5)
    truth.microvolts, truth.samples = truth.microvolts[:, 100:], truth.samples - 100
    assert_store_is(ingest(raw), truth)


def test_the_filter_passes_its_band_with_no_delay(ingest, truth):
    times = np.arange(2400) / 200
    truth.microvolts[:] = np.cos(2 * np.pi * 4 * times) + 5 * np.sin(2 * np.pi * 50 * times) + 1000
    wave = ingest(truth.raw()).segments.values[0, 10]
    np.testing.assert_allclose(wave, math.sqrt(2) * np.cos(2 * np.pi * 4 * times[:120]), atol=0.02)


@pytest.mark.parametrize("scale", [1e-15, 1e12])
def test_units_do_not_matter(ingest, truth, scale):
    raw = truth.raw().apply_function(lambda values: values * scale)
    assert_store_is(ingest(raw), truth)


def test_dead_channels_are_left_out_of_the_whole_store_and_named(ingest, truth):
    second = known(seed=1)
    second.microvolts[0], second.microvolts[1] = 7.0, np.nan
    raw = second.raw()
    raw.info["bads"] = ["Pz"]
    store = ingest([truth.raw(), raw])
    assert store.electrode.values.tolist() == ["Oz"]
    assert summary(store)["channels_left_out"] == {
        "Fz": "flat in recording 2",
        "Cz": "mostly NaN in recording 2",
        "Pz": "marked bad in recording 2",
    }
    np.testing.assert_allclose(store.segments[0, 20:], second.segments()[3], atol=1e-4)
    assert ingest(raw, channels="pz").electrode.values.tolist() == ["Pz"]


def test_a_channel_that_sticks_for_a_while_is_reported(ingest, truth):
    truth.microvolts[1, 400:1000] = 187_500
    assert any("Cz is flat for 3 s" in note for note in summary(ingest(truth.raw()))["notes"])


@pytest.mark.parametrize("reason", ["in a NaN stretch", "in zero or constant padding", "in a span marked bad"])
def test_unusable_samples_drop_their_segments_and_reach_no_other(ingest, truth, reason):
    if "NaN" in reason:
        truth.microvolts[2, 1010:1090] = np.nan
    else:
        truth.microvolts[:, 1010:1090] = 0 if "zero" in reason else 1e6 * truth.microvolts[:, :80]
    raw = truth.raw()
    if "bad" in reason:
        raw.annotations.append(5.05, 0.4, "BAD_blink")
    store = ingest(raw)
    assert summary(store)["dropped"] == {reason: 2}
    assert set(truth.samples / 200) - set(store.onset.values) == {4.5, 5.0}
    assert 0.8 < store.segments.values.std() < 1.2


def test_nothing_is_filtered_or_cut_across_joined_runs(ingest):
    first, second = known(0), known(1)
    second.microvolts += 1e5
    raw = mne.concatenate_raws([first.raw(), second.raw()])
    raw.annotations.append(11.8, 0, "Target")
    store = ingest(raw)
    assert summary(store)["dropped"] == {"across a break in a recording": 1}
    np.testing.assert_allclose(store.segments[:, :20], first.segments(), rtol=0.2, atol=1e-3)


def test_coinciding_and_late_events_are_counted(ingest, truth):
    raw = truth.raw()
    raw.annotations.append([1.0, 1.5, 11.9, 3.3], 0, ["Target", "Target", "Target", "button"])
    store = ingest(raw)
    assert store.sizes["segment"] == 19 and summary(store)["other_events"] == 1
    assert summary(store)["dropped"] == {
        "on the same sample as another of their class": 1,
        "on the same sample as one of the other class": 2,
        "off the end of a recording": 1,
    }


def test_a_segment_may_end_on_the_last_sample(ingest, truth):
    truth.samples[[0, -1]] = 0, 2400 - 120
    assert_store_is(ingest(truth.raw()), truth)


def test_references(ingest, truth):
    raw = truth.raw()
    averaged, single = ingest(raw, reference="average"), ingest(raw, reference="oz")
    one_channel = ingest(raw, reference="average", channels=["Cz"])
    original = truth.microvolts
    truth.microvolts = original - original.mean(axis=0)
    assert_store_is(averaged, truth)
    np.testing.assert_array_equal(one_channel.segments[0], averaged.segments[1])
    truth.microvolts = original[:3] - original[3]
    assert_store_is(single, truth, names=["Fz", "Cz", "Pz"])


def test_a_baseline_may_lie_before_the_stored_window(ingest, truth):
    wide = ingest(truth.raw(), tmin=-0.2).segments.values
    store = ingest(truth.raw(), baseline=(-0.2, 0))
    np.testing.assert_allclose(store.segments, wide[..., 40:] - wide[..., :40].mean(-1, keepdims=True), atol=1e-5)


def test_rejection_drops_the_segment_on_every_electrode(ingest, truth):
    truth.microvolts[0, 1040:1060] += 200
    store = ingest(truth.raw(), reject=5)
    assert summary(store)["dropped"] == {"over the --reject limit": 1} and 5.0 not in store.onset


@pytest.mark.parametrize("rate", [128, 500, 173.61])
def test_resampling_keeps_the_response_at_its_latency(ingest, rate):
    truth = known(sfreq=rate)
    times = np.arange(truth.microvolts.shape[1]) / rate
    for onset in truth.samples / rate:
        truth.microvolts += 2000 * np.exp(-0.5 * ((times - onset - 0.3) / 0.03) ** 2)
    mean = ingest(truth.raw(), sfreq=200).segments.mean(["electrode", "segment"])
    assert mean.idxmax().item() == pytest.approx(0.3, abs=0.0051)


def test_no_filter_at_all(ingest, truth):
    store = ingest(truth.raw(), band=(0, math.inf))
    row = truth.microvolts[0]
    np.testing.assert_allclose(store.segments[0, 0], ((row - row.mean()) / row.std())[200:320], atol=1e-5)
    assert json.loads(store.attrs["preprocessing"])["description"].startswith("Not filtered")


def epochs_of(truth, **options):
    events = np.column_stack([truth.samples, 0 * truth.samples, 1 + truth.target])
    ids = {"standard": 1, "target": 2}
    return mne.Epochs(truth.raw(False), events, ids, -0.2, 0.8, baseline=None, verbose="error", **options)


def test_epochs_are_cropped_and_standardised_but_not_filtered(ingest, truth):
    epochs = epochs_of(truth)
    store = ingest(epochs)
    assert not epochs.preload and "band" not in store.attrs
    assert store.target.values.tolist() == truth.target.tolist()
    np.testing.assert_allclose(store.onset, truth.samples / 200)
    original = truth.microvolts[1, truth.samples[:, None] + np.arange(120)]
    assert np.corrcoef(store.segments.values[1].ravel(), original.ravel())[0, 1] > 0.999999
    assert any("not filtered" in note for note in summary(store)["notes"])
    assert ingest(epochs, target=2, nontarget=1).target.sum() == 7


def test_epochs_are_filtered_one_by_one_when_asked(ingest, truth):
    epochs = epochs_of(truth, preload=True)
    plain = ingest(epochs, band=(0.5, 10))
    epochs.get_data(copy=False)[5] *= -1
    changed = ingest(epochs, band=(0.5, 10))
    assert plain.attrs["band"] == [0, 10]
    assert np.corrcoef(*(each.segments.values[0, [4, 6]].ravel() for each in (plain, changed)))[0, 1] > 0.999999
    assert np.abs(np.diff(plain.segments)).mean() < 0.2


def test_the_movement_preset_spans_the_annotations(ingest):
    truth = known(seconds=30)
    raw = truth.raw(False).set_annotations(mne.Annotations(np.arange(0, 30, 2), 2, ["rest", "movement"] * 7 + ["rest"]))
    store = ingest(raw, preset="movement")
    assert store.attrs["band"] == [0.5, 60] and store.attrs["class_names"] == ["rest", "movement"]
    assert store.time[0] == -0.3 and store.sizes["time"] == 2.6 * 200
    assert summary(store)["dropped"] == {"off the end of a recording": 2}
    with pytest.raises(UserError, match=r"how long a movement lasts.*--tmax"):
        ingest(truth.raw(), preset="movement")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"band": (10, 0.5)}, "--band needs"),
        ({"band": (1, 150)}, "nothing above 100 Hz"),
        ({"band": (1e-9, 10)}, "edge below"),
        ({"band": 5}, "two numbers"),
        ({"tmin": 0.7}, "fewer than 2 samples"),
        ({"tmax": math.nan}, "--tmax must"),
        ({"tmax": 600}, "in seconds"),
        ({"tmax": 13}, "no segment is left"),
        ({"sfreq": 0}, "--sfreq must"),
        ({"reject": 0.1}, "over the --reject limit"),
        ({"baseline": (0, -1)}, "--baseline needs"),
        ({"preset": "movment"}, "Did you mean 'movement'"),
        ({"channels": "Cz,Pzz"}, "Did you mean 'Pz'"),
        ({"exclude": "Czz"}, "--exclude names 'Czz'"),
        ({"exclude": "Fz,Cz,Pz,Oz"}, "no EEG channel is left"),
        ({"reference": "M1"}, "--reference names 'M1'"),
        ({"names": "a,b"}, "--names gives 2"),
        ({"session": "all"}, "cannot be named 'all'"),
        ({"target": ["Target", "Traget"], "nontarget": "NonTarget"}, "'Traget' matches no event"),
        ({"target": "x", "nontarget": "y"}, r"'NonTarget' \(13\), 'Target' \(7\)"),
    ],
)
def test_wrong_settings_name_their_cause_and_leave_nothing(ingest, truth, tmp_path, options, message):
    with pytest.raises(UserError, match=message):
        ingest(truth.raw(), **options)
    assert not list(tmp_path.iterdir())


def test_a_window_outside_the_epochs_is_refused(ingest, truth):
    with pytest.raises(UserError, match=r"epochs last from -0\.2 s"):
        ingest(epochs_of(truth), tmax=2)
