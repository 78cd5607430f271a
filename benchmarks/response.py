"""The response test beside MNE's cluster test and the largest t: how often each finds a response, and its cost.

Not part of ``make bench``. Run ``python -m benchmarks.response PART ...``:

detection NAME=PATTERN... [--svg FILE]   the share of stretches in which each test finds the response of these stores
favoured                                 the same on simulated responses that suit the peers
rhythms STORE...                         the code ``rhythm`` beside the cluster test on log power
speed STORE                              all three tests beside the cluster test, with 999 permutations each
scale ELECTRODES TRIALS...               time and peak memory on white noise, with both codes
"""

import glob
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from pathlib import Path

import mne
import numpy as np
import pandas as pd
import xarray as xr
from scipy.ndimage import gaussian_filter1d
from scipy.signal import welch

from ncdcluster import Study
from ncdcluster.eeg.channels.names import montage
from ncdcluster.eeg.store import StoreWriter, open_segments
from ncdcluster.execution.driver import run_in_process
from ncdcluster.execution.estimate import peak_memory
from ncdcluster.objects.averaging import window_means
from ncdcluster.objects.trials import Trials
from ncdcluster.studies.response.compute import STRETCH_PERMUTATIONS, stretches_of

LENGTHS = (10, 20, 40, 80)
# Of an electrode's segment: 25 ms each in 0.6 s. More would only add tests that the peers must correct for.
PEER_MEANS = 24
OURS, CLUSTER, LARGEST_T = "response", "cluster test", "largest t"


def segments_of(
    signal: np.ndarray,
    label: np.ndarray,
    sfreq: float,
    *,
    tmin: float = 0.0,
    names: Sequence[str] | None = None,
    runs: int = 1,
    **attributes: object,
) -> xr.Dataset:
    """What a segment store of these (trials, electrodes, time) would hold. The classes are A, B and so on."""
    count, electrodes, samples = signal.shape
    classes = [chr(ord("A") + at) for at in range(int(label.max()) + 1)]
    along = {
        "condition": np.array(classes)[label.astype(int)],
        "session": np.full(count, "1"),
        "run": (np.arange(count) * runs // count).astype(str),
        "onset": 2.0 * np.arange(count),
        "code": np.zeros(count, np.int64),
    }
    coords = {"electrode": list(names or (f"E{at + 1}" for at in range(electrodes)))}
    coords |= {"time": tmin + np.arange(samples) / sfreq} | {name: ("segment", one) for name, one in along.items()}
    values = ("electrode", "segment", "time"), signal.swapaxes(0, 1).astype(np.float32)
    return xr.Dataset({"segments": values}, coords, {"sfreq": sfreq, "class_names": classes, **attributes})


def respond(segments: xr.Dataset, **keys: object) -> xr.Dataset:
    """The group ``response`` of a study of these segments, with no dimension ``session``."""
    return run_in_process(Study(data="memory", response=keys), segments)["response"].to_dataset().squeeze("session")


def neighbours(names: Sequence[str]) -> object:
    """Which electrodes are adjacent, by MNE's triangulation of their standard places."""
    info = mne.create_info(list(names), 1.0, "eeg").set_montage(montage())
    with mne.use_log_level("error"):
        return mne.channels.find_ch_adjacency(info, "eeg")[0]


def cluster_p(values: np.ndarray, label: np.ndarray, adjacency: object, permutations: int) -> float:
    """The smallest p of MNE's test on (trials, electrodes, time), with its default F and threshold."""
    groups = [values[label == one].swapaxes(1, 2) for one in np.unique(label)]
    with mne.use_log_level("error"):
        _, _, p, _ = mne.stats.spatio_temporal_cluster_test(
            groups, n_permutations=permutations + 1, tail=1, adjacency=adjacency, seed=0
        )
    return p.min(initial=1)


def largest_t_p(values: np.ndarray, label: np.ndarray, permutations: int) -> float:
    """Two classes' largest |t| over all electrodes and times, which rises with its correlation with the labels."""
    columns = values.reshape(len(values), -1)
    labellings = np.vstack([label, np.random.default_rng(0).permuted(np.tile(label, (permutations, 1)), axis=1)])
    largest = np.abs(labellings @ ((columns - columns.mean(axis=0)) / columns.std(axis=0))).max(axis=1)
    return np.mean(largest >= largest[0] - 1e-9)


def peers_find(means: np.ndarray, label: np.ndarray, adjacency: object) -> dict[str, bool]:
    return {
        CLUSTER: cluster_p(means, label, adjacency, STRETCH_PERMUTATIONS) <= 0.05,
        LARGEST_T: largest_t_p(means, label, STRETCH_PERMUTATIONS) <= 0.05,
    }


def _signal(segments: xr.Dataset) -> np.ndarray:
    return segments["segments"].transpose("segment", "electrode", "time").values


def peer_rates(store: str) -> pd.DataFrame:
    """A row for each length, on the stretches that the study tests."""
    segments = open_segments(store)
    means, label = window_means(_signal(segments), PEER_MEANS), Trials.of(segments).label
    adjacency = neighbours(segments["electrode"].values.tolist())
    found = {
        length: pd.DataFrame([peers_find(means[one], label[one], adjacency) for one in stretches]).mean()
        for length in LENGTHS
        if (stretches := stretches_of(label, length))
    }
    return pd.DataFrame(found).T.rename_axis("trials")


def detection(*arguments: str, peers: Callable[[str], pd.DataFrame] = peer_rates) -> None:
    picture = arguments[-1] if "--svg" in arguments else None
    rows = {}
    for name, pattern in (one.split("=", 1) for one in arguments[: -2 if picture else None]):
        for store in sorted(glob.glob(pattern)):
            ours = respond(open_segments(store), codes=["waveform"])["detection_rate"].squeeze(drop=True).to_series()
            rows[name, store] = peers(store).assign(**{OURS: ours})[[OURS, CLUSTER, LARGEST_T]]
    rates = pd.concat(rows, names=["data", "store"])
    curves = rates.groupby(["data", "trials"], sort=False).mean()
    print(curves.assign(subjects=rates.groupby(["data", "trials"]).size()).round(2), end="\n\n")
    for length in LENGTHS[:2]:
        # On the subjects that have enough targets for both sides.
        twice = rates.xs(2 * length, level="trials")[[CLUSTER, LARGEST_T]]
        means = twice.assign(**{OURS: rates.xs(length, level="trials")[OURS]}).groupby("data").mean().mean()
        print(f"{OURS} at {length}: {means[OURS]:.3f}; at {2 * length}: {means.drop(OURS).round(3).to_dict()}")
    if picture:
        _draw(curves, picture)


def _draw(curves: pd.DataFrame, path: str) -> None:
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    names = curves.index.unique("data")
    figure = Figure(figsize=(2.6 * len(names), 2.7), layout="constrained")
    for name, axes in zip(names, panels := figure.subplots(1, len(names), sharey=True, squeeze=False)[0], strict=True):
        axes.axhline(0.8, color="0.8", linewidth=0.8)
        for test, colour, marker in zip(curves, ("#0072B2", "#D55E00", "0.4"), "os^", strict=True):
            axes.plot(curves.loc[name, test], color=colour, marker=marker, markersize=4, label=test, clip_on=False)
        axes.set_xscale("log")
        axes.set_xticks(LENGTHS, map(str, LENGTHS))
        axes.set(title=name, xlabel="targets in the stretch", ylim=(0, 1))
        axes.minorticks_off()
        axes.spines[["top", "right"]].set_visible(False)
    panels[0].set_ylabel("share with p ≤ 0.05")
    panels[0].legend(frameon=False, loc="lower right")
    with rc_context({"svg.fonttype": "none", "svg.hashsalt": ""}):
        figure.savefig(path, metadata={"Date": None, "Creator": None})


def favoured(recordings: str = "25") -> None:
    """20 targets and 80 non-targets, in noise that is independent between electrodes, so whitening gains nothing."""
    names = mne.channels.make_standard_montage("biosemi32").ch_names
    adjacency, times = neighbours(names), np.arange(144) / 240
    brief, broad = (np.exp(-0.5 * ((times - 0.3125) / width) ** 2) for width in (0.01, 0.08))
    cases = {
        "brief, at one electrode": 1.2 * np.outer(np.array(names) == "Cz", brief),
        "broad, and alike at every electrode": 0.13 * np.outer(np.ones(len(names)), broad),
    }
    for case, response in cases.items():
        found = []
        for seed in range(int(recordings)):
            random = np.random.default_rng(seed)
            label = random.permutation(np.arange(100) < 20).astype(int)
            noise = gaussian_filter1d(random.standard_normal((label.size, *response.shape)), 1.5, mode="wrap")
            signal = noise / noise.std() + np.multiply.outer(label, response)
            ours = respond(segments_of(signal, label, 240), codes=["waveform"], detection=False)
            row = {OURS: ours["p_value"].item() <= 0.05, "its electrodes": ours["electrode_p"].min().item() <= 0.05}
            found.append(row | peers_find(window_means(signal, PEER_MEANS), label, adjacency))
        print(case, pd.DataFrame(found).mean().round(2).to_dict(), flush=True)


def rhythms(*stores: str) -> None:
    """The peer has each electrode's log power in steps of 2 Hz, over the store's band."""
    for store in stores:
        segments = open_segments(store)
        sfreq, (low, high) = segments.attrs["sfreq"], segments.attrs["band"]
        hertz, power = welch(_signal(segments), sfreq, nperseg=round(sfreq / 2))
        logs, names = np.log(power[..., (hertz >= low) & (hertz <= high)]), segments["electrode"].values.tolist()
        peer = cluster_p(logs, Trials.of(segments).label, neighbours(names), 999)
        ours = respond(segments, codes=["rhythm"], window=0.5, detection=False)["p_value"].sel(contrast="all").item()
        print(f"| {Path(store).stem} | {ours:.3f} | {peer:.3f} |", flush=True)


def _seconds(function: Callable[[], object]) -> float:
    started = time.process_time()
    function()
    return time.process_time() - started


def speed(store: str) -> None:
    """Both start from segments in memory. The study's time includes its checksums, means and results."""
    segments = open_segments(store).load()
    label, adjacency = Trials.of(segments).label, neighbours(segments["electrode"].values.tolist())
    respond(segments.isel(electrode=[0]), detection=False)
    three = _seconds(lambda: respond(segments, detection=False))
    peer = _seconds(lambda: cluster_p(window_means(_signal(segments), PEER_MEANS), label, adjacency, 999))
    curve = _seconds(lambda: respond(segments))
    print(f"cluster test {peer:.1f} s; whether, when and where {three:.2f} s, {peer / three:.1f} times faster")
    print(f"with the detection curve {curve:.2f} s, {peer / curve:.1f} times faster")


def scale(electrodes: str, *counts: str) -> None:
    """Segments of 0.6 s at 128 Hz, in a store on disk. The peak is the process's, so give the counts rising."""
    for count in map(int, counts):
        random = np.random.default_rng(0)
        label = random.random(count) < 0.2
        like = segments_of(np.zeros((count, 1, 77)), label, 128.0)
        names = [f"E{at}" for at in range(int(electrodes))]
        coordinates = {name: like[name].values for name in like.coords} | {
            "electrode": np.array(names),
            "target": label,
        }
        with tempfile.TemporaryDirectory() as folder:
            with StoreWriter(path := Path(folder, "eeg.zarr"), overwrite=False) as writer:
                for name in names:
                    writer.append(name, random.standard_normal((count, 77), np.float32))
                writer.finish(coordinates, like.attrs)
            for code in ("waveform", "rhythm"):
                study = Study(data=path, results=Path(folder, "results.zarr"), response={"codes": [code]})
                seconds = _seconds(lambda study=study: run_in_process(study))
                print(
                    f"| {electrodes} × {count} | {code} | {seconds:.1f} s | {peak_memory() / 1e9:.2f} GB |", flush=True
                )


if __name__ == "__main__":
    {one.__name__: one for one in (detection, favoured, rhythms, speed, scale)}[sys.argv[1]](*sys.argv[2:])
