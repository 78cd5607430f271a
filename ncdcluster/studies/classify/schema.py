"""The variables of a result store's ``classify`` group."""

from typing import Any

from ncdcluster.classify.constants import MAP_SIDE, SIMILARITY_STEPS
from ncdcluster.studies.table import Variable

PAIRS = ["targets", "nontargets", "mixed"]

_RATES = {
    "accuracy": "share of the test trials that were classified correctly",
    "balanced_accuracy": "mean of the two classes' rates; chance is 0.5",
    "rate_target": "share of the targets that were classified correctly",
    "rate_nontarget": "share of the non-targets that were classified correctly",
}
_SCORES = _RATES | {
    "auc": "area under the ROC curve; chance is 0.5",
    "chance_accuracy": "accuracy of always answering the larger class",
    "test_targets": "targets that were tested",
    "test_nontargets": "non-targets that were tested",
    "training_trials": "trials that trained, without those that overlap a test trial",
}
_BAND = {
    "band_tmin": "lowest similarity that votes",
    "band_tmax": "highest similarity that votes",
    **{f"band_{name}": f"by this electrode's vote: {what}" for name, what in _RATES.items()},
    "band_empty": "share of the test trials with no training trial in the band",
}
_MAP_ERRORS = {
    "som_quantisation_error": "mean distance from a training trial to its nearest node",
    "som_topographic_error": "share of the training trials whose two nearest nodes are not adjacent",
}
_MAP_NODES = {
    "som_u_matrix": "mean distance to the adjacent nodes",
    "som_hits": "training trials that the node won",
    "som_target_share": "targets' share of the node, classes weighed equally; 0.5 or more labels it target",
}


def _over(descriptions: dict[str, str], *dims: str) -> dict[str, Variable]:
    return {name: Variable((*dims, "fold"), what, filled_by=_filled_by(name)) for name, what in descriptions.items()}


def _filled_by(name: str) -> tuple[tuple[str, str], ...]:
    """A variable of one classifier alone starts with its name."""
    return () if name in _SCORES else (("classifier", name.split("_")[0]),)


def schema(classifiers: list[str], electrodes: list[str]) -> tuple[dict[str, Variable], dict[str, list[Any]]]:
    """The variables that these classifiers fill, and the coordinates beyond classifier, session and fold."""
    variables = _over(_SCORES, "classifier", "session")
    coords: dict[str, list[Any]] = {"electrode": electrodes}
    if "band" in classifiers:
        pairs = {"band_pairs": "pairs of a test and a training trial, in bins from `similarity` up"}
        variables |= _over(_BAND, "session", "electrode")
        variables |= _over(pairs, "session", "electrode", "pair", "similarity")
        coords |= {"pair": PAIRS, "similarity": [step / SIMILARITY_STEPS for step in range(SIMILARITY_STEPS)]}
    if "som" in classifiers:
        variables |= _over(_MAP_ERRORS, "session") | _over(_MAP_NODES, "session", "node_row", "node_column")
        coords |= {"node_row": list(range(MAP_SIDE)), "node_column": list(range(MAP_SIDE))}
    if "lda" in classifiers:
        variables |= _over({"lda_on_power": "1 where LDA used band power, 0 where the waveform"}, "session")
    return variables, coords
