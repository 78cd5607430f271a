"""The table of classifiers, and what a result store's layout shares with them. It does not import scikit-learn."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pkgutil import resolve_name
from typing import Any

# Similarities are tallied, and bands chosen, in steps of one over this.
SIMILARITY_STEPS = 20
MAP_SIDE = 5
JOINT_PARTS = {"waveform": "the waveform", "power": "band power", "rhythm": "rhythms"}
_WAVEFORM = "each electrode's means over 16 equal windows"
_POWER = "each electrode's log power from 8 to 13 and from 13 to 30 Hz"
LDA_FEATURES = {
    "auto": f"{_WAVEFORM}, or {_POWER}, whichever cross-validated better on the training trials",
    "waveform": _WAVEFORM,
    "power": _POWER,
}


@dataclass(frozen=True)
class ClassifierKind:
    """All that differs between classifiers. One that changes its numbers gets a new entry, and the old one stays."""

    #: Its class in ``ncdcluster.classify``. By name, so that planning a study does not load scikit-learn.
    estimator: str
    #: Its method, as a paper would state it. ``{features}`` stands for the words of ``LDA_FEATURES``.
    description: str
    #: For each parameter of the estimator, the setting of a study that gives it.
    parameters: Mapping[str, str] = field(default_factory=dict)
    #: What a study keeps of a fitted estimator, each in the variable ``<classifier>_<key>``.
    learnt: Callable[[Any], dict[str, Any]] = lambda model: {}
    #: Whether its scores are graded finely enough to sum over a speller's flashes.
    spells: bool = False
    #: Whether it takes only two classes. If not, its ``decision_function`` has a column for each of three or more.
    two_classes: bool = True
    #: Whether it takes trials that are flat at an electrode.
    allows_flat: bool = False
    #: Whether a study fits it on ``TrialStatistics``, for which the whole signal is never in memory.
    streams: bool = False

    def make(self, **settings: Any) -> Any:
        """An unfitted estimator. It keeps its own default for a setting that is not given."""
        given = {name: settings[key] for name, key in self.parameters.items() if key in settings}
        return resolve_name(f"ncdcluster.classify:{self.estimator}")(**given)


# In the order of the default lists, which only gain at their end.
CLASSIFIERS = {
    "band": ClassifierKind(
        "BandClassifier",
        "For band (Prílepok, Platoš and Snášel 2014), the training trials within a band of similarity voted at "
        "each electrode, and the electrodes' majority decided.",
        {"degree": "degree"},
    ),
    "som": ClassifierKind(
        "SOMClassifier",
        "For som (Jahan, Prílepok, Snášel and Penhaker 2014), a 5×5 self-organising map learnt one vote for "
        "each electrode, by the training trials within a band of similarity; unlike in that paper, its vectors "
        "did not hold the class. A trial took the majority class of its nearest node.",
        {"degree": "degree", "random_state": "seed"},
        lambda model: {
            "quantisation_error": model.quantisation_error_,
            "topographic_error": model.topographic_error_,
            "u_matrix": model.u_matrix_,
            "hits": model.hits_,
            "target_share": model.shares_,
        },
    ),
    "codelength": ClassifierKind(
        "CodeLengthClassifier",
        "For codelength, each class had a Gaussian code for a trial's power in each octave and for its cosine "
        "coefficients, whitened across electrodes; a trial went to the class that coded it in fewer bits.",
        spells=True,
    ),
    "lda": ClassifierKind(
        "LDAClassifier",
        "For lda, linear discriminant analysis with Ledoit-Wolf shrinkage used {features}.",
        {"features": "lda_features", "sfreq": "sfreq"},
        lambda model: {"on_power": model.features_ == "power"},
        spells=True,
        two_classes=False,
    ),
    "jointcode": ClassifierKind(
        "JointCodeClassifier",
        "For jointcode, each class had one robust code over all electrodes and times, with parts for the waveform, "
        "for the power in each octave, and for rhythms, whose samples were predicted from earlier ones. A "
        "cross-validation of the training trials weighed the parts, and a trial went to the class that coded it in "
        "the fewest bits.",
        learnt=lambda model: {f"{part}_share": share for part, share in model.part_shares_.items()},
        spells=True,
        two_classes=False,
        allows_flat=True,
        streams=True,
    ),
}
RECOMMENDED = "jointcode"
SPELLERS = [name for name, kind in CLASSIFIERS.items() if kind.spells]
