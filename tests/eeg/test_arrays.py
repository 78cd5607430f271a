import io
import zipfile

import h5py
import numpy as np
import pytest
import scipy.io

from ncdcluster import UserError
from ncdcluster.eeg.channels.names import SPELLER_ELECTRODES
from tests.eeg.builders import assert_recording_is, assert_store_is, known, numbered, read_one

LABELS = {"target": 2, "nontarget": 1}


def save_v73(path, variables):
    """MATLAB's HDF5 layout: a 512-byte header, arrays transposed, and a class on every node."""

    def write(group, contents):
        for name, value in contents.items():
            if isinstance(value, dict):
                write(group.create_group(name), value)
            else:
                group[name] = np.atleast_2d(value).astype(float).T
            group[name].attrs["MATLAB_class"] = np.bytes_("struct" if isinstance(value, dict) else "double")

    with h5py.File(path, "w", userblock_size=512) as file:
        write(file, variables)
    with open(path, "r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


def save_npz(path, variables):
    np.savez(path, **variables)


@pytest.mark.parametrize("orient", [np.asarray, np.transpose])
@pytest.mark.parametrize(("name", "save"), [("a.mat", scipy.io.savemat), ("b.mat", save_v73), ("c.npz", save_npz)])
def test_a_vector_of_events_or_a_row_of_the_signal(tmp_path, truth, orient, name, save):
    path, names = tmp_path / name, numbered(4)
    save(
        path,
        {
            "y": orient(truth.microvolts),
            "trig": truth.markers[:, None],
            "other": np.ones((300, 2)).cumsum(0) / 7,
        },
    )
    assert_recording_is(read_one(path, signal="y", events="trig", sfreq=200), truth, names=names)
    with pytest.raises(UserError, match=r"several variables may be the signal.*y \("):
        read_one(path)
    save(path, {"y": orient(np.vstack([truth.microvolts, truth.markers])), "fs": 200})
    for events in (None, "5", "-1", "Ch5", "y"):
        assert_recording_is(read_one(path, signal="y", events=events), truth, names=names)
    with pytest.raises(UserError, match=r"count from 1\. Markers were found in: Ch5"):
        read_one(path, events="3")


@pytest.mark.parametrize("save", [scipy.io.savemat, save_v73])
def test_nested_structs_keep_to_their_own_fields(tmp_path, truth, save):
    other = known(seed=1)
    other.target = ~other.target
    parts = {key: {"X": each.microvolts.T, "y": each.markers} for key, each in (("test", other), ("train", truth))}
    save(tmp_path / "a.mat", {"s1": {**parts, "info": {"srate": 200}}})
    for options in (
        {"signal": "s1.train.X", "events": "s1.train.y"},
        {"signal": "train/X", "events": "y"},
        {"signal": "train.X"},
    ):
        assert_recording_is(read_one(tmp_path / "a.mat", **options), truth, names=numbered(4))
    with pytest.raises(UserError, match="names several variables"):
        read_one(tmp_path / "a.mat", signal="X")
    with pytest.raises(UserError, match=r"names no array.*s1\.test\.X \(2400×4\)"):
        read_one(tmp_path / "a.mat", signal="Z")


def test_a_cell_of_runs_with_trial_positions_and_class_names(tmp_path, ingest):
    runs = [known(0), known(1)]
    described = {
        "fs": 200,
        "channels": np.array(runs[0].names, object),
        "classes": np.array(["NonTarget", "Target"], object),
    }
    cells = [{"X": run.microvolts.T, "trial": run.samples + 1, "y": run.target + 1, **described} for run in runs]
    calibration = {"X": known(2).microvolts.T, "trial": [], "y": [], **described}
    scipy.io.savemat(tmp_path / "a.mat", {"data": np.array([*cells, calibration], object)})
    store = ingest(tmp_path / "a.mat")
    assert "run 3 of the file has no events" in store.attrs["summary"]
    assert store.run.values[::20].tolist() == ["a-1", "a-2"]
    assert_store_is(store.isel(segment=slice(20)), runs[0])
    assert_store_is(ingest(tmp_path / "a.mat", signal="data{2}.X", events="y", **LABELS), runs[1])


def test_time_and_marker_rows_are_never_electrodes(tmp_path, truth):
    held = np.convolve(truth.markers > 0, np.ones(8))[:2400] * 7
    scipy.io.savemat(
        tmp_path / "a.mat", {"y": np.vstack([np.arange(2400) / 200, truth.microvolts, held, truth.markers])}
    )
    assert_recording_is(read_one(tmp_path / "a.mat", names=truth.names), truth)


def test_negative_labels_from_the_command_line(tmp_path, truth, cli):
    np.savez(
        tmp_path / "a.npz",
        y=truth.microvolts.T,
        trig=np.array([0, -1, 1])[truth.markers],
        ch_names=truth.names,
    )
    arguments = [
        "ingest",
        tmp_path / "a.npz",
        "--target",
        "1",
        "--nontarget",
        "-1",
        "--out",
        tmp_path / "a.zarr",
    ]
    assert "--sfreq" in cli(*arguments).stderr
    assert "not stated; give it with --sfreq length 2400 samples" in " ".join(
        cli("inspect", arguments[1]).stdout.split()
    )
    assert "7 target, 13 non-target" in cli(*arguments, "--sfreq", 200).stdout


def test_python_arrays(ingest, truth):
    table = np.column_stack([truth.samples, 0 * truth.samples, 1 + truth.target])
    options = {"sfreq": 200, "names": truth.names, **LABELS}
    for events in (truth.markers, table, table[:, ::2].tolist()):
        assert_store_is(ingest(truth.microvolts, events=events, **options), truth)
    assert_store_is(
        ingest(
            truth.microvolts.T,
            events=list(zip(truth.samples, truth.labels, strict=True)),
            sfreq=200,
            names=truth.names,
        ),
        truth,
    )
    assert ingest([truth.microvolts, known(1).microvolts], events=[table, table], **options).sizes["segment"] == 40
    assert_store_is(ingest(truth.raw(False, first_samp=50), events=table + np.array([50, 0, 0]), **LABELS), truth)
    for events, message in (
        (truth.markers[:-1], "a value for each of the 2,400"),
        (table * 9, "past its end"),
        (None, "no events"),
    ):
        with pytest.raises(UserError, match=message):
            ingest(truth.microvolts, events=events, **options)


@pytest.mark.parametrize("axes", [(0, 1, 2), (1, 2, 0), (2, 1, 0), (0, 2, 1)])
def test_epochs_in_any_order_of_axes(ingest, axes):
    epochs, labels = np.random.default_rng(0).normal(size=(10, 3, 100)), np.arange(10) % 2
    store = ingest(epochs.transpose(axes), events=labels, sfreq=100, tmin=-0.2, target=1, nontarget=0)
    assert store.time[0] == -0.2 and store.target.values.tolist() == (labels == 1).tolist()
    assert np.corrcoef(store.segments[2].values.ravel(), epochs[:, 2, :80].ravel())[0, 1] > 0.999999


def test_epochs_in_a_file_take_their_times_from_it(ingest, tmp_path):
    epochs = np.random.default_rng(0).normal(size=(10, 3, 100))
    np.savez(tmp_path / "a.npz", X=epochs, y=["Target", "NonTarget"] * 5, times=np.arange(-20, 80) * 10, sfreq=100)
    assert (
        np.corrcoef(ingest(tmp_path / "a.npz").segments[0].values.ravel(), epochs[:, 0, 20:80].ravel())[0, 1] > 0.999999
    )


def test_competition_iii_blocks_are_filtered_alone(ingest, tmp_path):
    signal = np.random.default_rng(0).normal(size=(3, 600, 64)).astype("f4")
    flashing = np.tile(np.arange(600) % 42 < 24, (3, 1)) & (np.arange(600) < 420)
    flashing[0, -10:] = True
    code = flashing * np.where(np.arange(600) < 420, 1 + np.arange(600) // 42, 1)
    variables = {
        "Signal": signal,
        "Flashing": flashing * 1.0,
        "StimulusCode": code * 1.0,
        "TargetChar": "ABC",
    }
    scipy.io.savemat(tmp_path / "Subject_A_Test.mat", variables)
    with pytest.raises(UserError, match="unlabelled"):
        ingest(tmp_path / "Subject_A_Test.mat")
    signal[1] += 1e4
    scipy.io.savemat(tmp_path / "Subject_A_Train.mat", variables | {"StimulusType": (code == 3) * 1.0})
    store = ingest(tmp_path / "Subject_A_Train.mat")
    assert store.electrode.values.tolist() == list(SPELLER_ELECTRODES) and store.session[0] == "A"
    assert store.code.values.tolist() == list(range(1, 11)) * 3 and store.target.sum() == 3
    assert store.segments.values.std(axis=(0, 2)).min() > 0.7


def test_damaged_and_unsafe_files(ingest, tmp_path, truth):
    for name, save in (("a.mat", scipy.io.savemat), ("b.mat", save_v73), ("c.npz", save_npz)):
        save(tmp_path / name, {"X": truth.microvolts})
        (tmp_path / name).write_bytes((tmp_path / name).read_bytes()[:30_000])
        with pytest.raises(UserError, match=f"{name}: .*truncated"):
            ingest(tmp_path / name)
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(header, {"descr": "<f8", "fortran_order": False, "shape": (64, 10**10)})
    with zipfile.ZipFile(tmp_path / "huge.npz", "w") as archive:
        archive.writestr("X.npy", header.getvalue())
    with pytest.raises(UserError, match="claims 5,120,000,000,000 bytes"):
        ingest(tmp_path / "huge.npz")
    np.savez(tmp_path / "pickled.npz", X=truth.microvolts, y=np.array([{}]))
    with pytest.raises(UserError, match="pickled"):
        ingest(tmp_path / "pickled.npz", events="y")
