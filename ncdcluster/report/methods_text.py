"""The methods as a paper would state them, from the settings in the result store."""

import json
from typing import Any

import xarray as xr

from ncdcluster.compression.timelocked import STEPS_PER_DEVIATION
from ncdcluster.objects.conditioning import CLIP_DEVIATIONS
from ncdcluster.report.selection import class_names, method_settings, session_words
from ncdcluster.report.style import lower_first
from ncdcluster.report.wording import counted, listed, sizes
from ncdcluster.studies.ranking import RESAMPLES

SOURCE = (
    "Sarasa, Granados and Rodríguez (2019, Computer Methods and Programs in Biomedicine, "
    "doi:10.1016/j.cmpb.2019.03.009)"
)
ENCODINGS = {
    "text": "written as text, one value a line with {decimals} decimals",
    "levels": "quantised to {levels} levels, one character a value",
    "turtle": "fitted with polynomials of degree {degree} and written as the heading of each step",
}
DISTANCES = {
    "ncd": "objects were {encoded}, and compared by NCD under the compressor {compressor}",
    "lz": "objects were {encoded}, and their distance was 1 minus the share of Lempel-Ziv phrases in common",
    "euclidean": "objects were compared by the Euclidean distance of their mean waveforms, uncompressed",
    "timelocked": (
        "segments were decimated to twice the band's upper edge where that was known, centred at each "
        f"latency and clipped at {CLIP_DEVIATIONS:g} robust standard deviations; averages were quantised in "
        f"steps of 1/{STEPS_PER_DEVIATION:g} of their standard error, and compared by NCD under an adaptive "
        "Gaussian code for each latency"
    ),
}
COMBINATIONS = {
    "pool": "The segments of a subset's electrodes were pooled",
    "stack": "A subset's electrodes were put side by side, trial by trial",
    "mean": "A subset's electrodes were averaged, trial by trial",
}


def data_text(result: xr.DataTree) -> str:
    attrs = result.attrs
    counts = json.loads(attrs["class_counts"])
    nontarget, target = class_names(result)
    electrodes = len(json.loads(attrs["data_checksums"])["electrodes"])
    text = (
        f"The {'simulated ' if attrs.get('simulated') else ''}data had {counts['all'][0]:,} {target} and "
        f"{counts['all'][1]:,} {nontarget} segments from {counted(electrodes, 'electrode')} at "
        f"{attrs['sfreq']:g} Hz, in {counted(len(counts) - 1, 'session')}."
    )
    if description := json.loads(attrs.get("preprocessing", "{}")).get("description"):
        text += f" Preprocessing: {lower_first(description)}"
    return text


def draw_text(result: xr.DataTree) -> list[str]:
    """Empty for results that hold no clustering."""
    groups = [result[name].to_dataset() for name in ("electrodes", "grid") if name in result.children]
    if not groups:
        return []
    settings = json.loads(result.attrs["settings"])
    names = dict.fromkeys(name for group in groups for name in group["method"].values.tolist())
    methods = {name: method_settings(result, name) for name in names}
    distances = [f"For the method {name}, {_distance_text(one)}." for name, one in methods.items()]
    if any(one["distance"] in ("ncd", "timelocked") for one in methods.values()):
        distances.append(
            "The normalised compression distance (NCD) of objects x and y was max(L(xy) − L(x), L(yx) − "
            "L(y)) / max(L(x), L(y)), with L the compressed length."
        )
    return [
        f"Clustering followed {SOURCE}. An object joined C averages of M segments each, all of one class. A "
        f"draw took {settings['objects']} objects, half from each class, at random (seed {settings['seed']}) "
        f"and with no segment used twice. {' '.join(distances)}",
        "Each draw's distance matrix was clustered into an unrooted minimum quartet tree, and projected "
        "into the plane by nearest-neighbour projection and the force scheme. A draw's score was the "
        "classes' silhouette on the tree, with the number of internal nodes between two leaves as their "
        "distance, and each object counted in its own cluster; by chance it lies above zero. Draws share "
        "one recording, so they were not treated as independent samples.",
    ]


def _distance_text(settings: dict[str, Any]) -> str:
    encoded = ENCODINGS[settings["encoding"]].format(**settings) if "encoding" in settings else ""
    return DISTANCES[settings["distance"]].format(encoded=encoded, **settings)


def electrode_study_text(group: xr.Dataset) -> str:
    return (
        f"Single electrodes ({group.sizes['electrode']}) were scored at M = {group.attrs['m']} and C = "
        f"{group.attrs['c']}, with {counted(group.sizes['repeat'], 'draw')} each, in {_sessions(group)}. "
        "They were ranked by their median silhouette; those whose trees mostly parted the classes with one "
        "edge came first, in the order of their silhouette on the matrix. Rank ranges come from "
        f"{RESAMPLES} resamples of the draws. {_test_text(group, 'electrodes')}"
    )


def grid_text(group: xr.Dataset) -> str:
    subsets = counted(group.sizes["subset"], "subset")
    if not group.attrs["ranked"]:
        chosen = f"{subsets} of electrodes named in the study"
    else:
        ranked_on = session_words(group.attrs["rank_session"]) if group.attrs["rank_session"] else "the same data"
        size = counted(group.sizes["slot"], "electrode")
        chosen = f"{subsets} of {size}, taken in order from the ranking on {ranked_on}"
    return (
        f"The grid scored {chosen}, at M = {sizes(group['m'].values.tolist())} and C = "
        f"{sizes(group['c'].values.tolist())}, with {counted(group.sizes['repeat'], 'draw')} a cell, in "
        f"{_sessions(group)}. {COMBINATIONS[group.attrs['combine']]}. {_test_text(group, 'cells')}"
    )


def _sessions(group: xr.Dataset) -> str:
    names = group["session"].values.tolist()
    return listed("all sessions together" if name == "all" else session_words(name) for name in names)


def _test_text(group: xr.Dataset, cells: str) -> str:
    permutations = int(group.attrs.get("permutations", 0))
    if not permutations:
        return "No permutation test was run; chance was estimated by labelling each tree's leaves at random."
    return (
        "For significance, the labels of whole trials were permuted within runs, alike for all electrodes "
        f"({counted(permutations, 'permutation')}). On both sides the statistic was the median silhouette "
        f"of the first {counted(int(group.attrs['null_repeats']), 'draw')}. p-values were (1 + b) / "
        f"{permutations + 1}, with b the permutations that scored at least as high, and were corrected over "
        f"the {cells} of each method and session by the maximum statistic."
    )
