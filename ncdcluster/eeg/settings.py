"""The settings of an ingest: their defaults, presets and checks."""

import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from ncdcluster.errors import UserError, unknown_choice

# Below this, in Hz, a filter's poles are too close to 1 for double precision at high rates.
LOWEST_EDGE = 0.001


@dataclass(frozen=True)
class Preset:
    band: tuple[float, float]
    tmin: float
    tmax: float  # from the event's start, or from its end if ``spans_event``
    spans_event: bool
    class_names: Sequence[str]  # of --nontarget and --target; with none, their labels name them
    is_rhythm: bool = True  # whether the classes are expected to differ in a rhythm, and not in a waveform


PRESETS = {
    # Sarasa et al. 2019
    "p300": Preset((0.5, 10.0), 0.0, 0.6, False, ("non-target", "target"), is_rhythm=False),
    # Prílepok et al. 2014; Jahan et al. 2014
    "movement": Preset((0.5, 60.0), -0.3, 0.3, True, ("rest", "movement")),
    # The mu and beta rhythms, once the response to the cue is over.
    "imagery": Preset((8.0, 30.0), 0.5, 3.5, False, ()),
    # The usual rates of flicker and their lower harmonics, below the mains, once the gaze has settled.
    "ssvep": Preset((5.0, 45.0), 1.0, 4.0, False, ()),
}


def is_rhythm_store(attributes: Mapping[Any, Any]) -> bool:
    """Whether the segment store that has these attributes was made with a preset for rhythms."""
    preset = PRESETS.get(json.loads(attributes.get("preprocessing", "{}")).get("preset"))
    return preset is not None and preset.is_rhythm


@dataclass(frozen=True)
class Settings:
    """What the user asked for. None leaves the choice to the preset or to the recording."""

    preset_name: str = "p300"
    target: Sequence[str] = ()
    nontarget: Sequence[str] = ()
    channels: Sequence[str] = ()
    exclude: Sequence[str] = ()
    reference: Sequence[str] = ()
    tmin: float | None = None
    tmax: float | None = None
    band: tuple[float, float] | None = None
    sfreq: float | None = None
    baseline: tuple[float, float] | None = None
    reject: float | None = None
    conditions: Mapping[str, Sequence[str]] = field(default_factory=dict)  # name -> labels, in their order
    all_conditions: bool = False  # with no label given, take every kind of event where that leaves no doubt
    whole_epochs: bool = False  # do not crop epochs to the default window

    def __post_init__(self) -> None:
        if self.conditions and (self.target or self.nontarget):
            raise UserError(
                "--condition takes the place of --target and --nontarget, so give only one kind. Of two conditions, "
                "the second is the target."
            )
        if len(self.conditions) == 1:
            raise UserError(
                f"two or more conditions are needed, and only {next(iter(self.conditions))!r} is given. Name the "
                "others too, each by itself."
            )
        if self.preset_name not in PRESETS:
            raise unknown_choice("preset", self.preset_name, PRESETS)
        for flag, value in (("--tmin", self.tmin), ("--tmax", self.tmax)):
            if value is not None and not abs(value) < 1e6:
                raise UserError(f"{flag} must be a number of seconds, not {value}.")
        for flag, value in (("--sfreq", self.sfreq), ("--reject", self.reject)):
            if value is not None and not 0 < value < 1e7:
                raise UserError(f"{flag} must be a positive number below 10,000,000, not {value}.")
        if self.band is not None and not 0 <= self.band[0] < self.band[1]:
            raise UserError("--band needs two frequencies in Hz with 0 <= LO < HI, such as 0.5 10.")
        if self.band is not None and any(0 < edge < LOWEST_EDGE for edge in self.band):
            raise UserError(f"--band cannot have an edge below {LOWEST_EDGE:g} Hz, except 0 for no high-pass.")
        if self.baseline is not None and not -1e6 < self.baseline[0] < self.baseline[1] < 1e6:
            raise UserError("--baseline needs two times in seconds, the earlier first, such as -0.1 0.")

    @property
    def preset(self) -> Preset:
        return PRESETS[self.preset_name]

    @property
    def typed_labels(self) -> list[str]:
        return [*self.target, *self.nontarget, *(label for labels in self.conditions.values() for label in labels)]

    @property
    def is_pair(self) -> bool:
        """Whether the classes are those of --target and --nontarget, given or obvious."""
        return not (self.conditions or self.all_conditions)

    @property
    def average_reference(self) -> bool:
        return [name.lower() for name in self.reference] == ["average"]


def condition_labels(conditions: object) -> dict[str, list[str]]:
    """Each condition's labels, from a dictionary, or from a list of labels and of (name, labels) pairs.

    >>> condition_labels({"face": ["S 1", "S 2"], "house": 3}), condition_labels([1, ("b", "2")])
    ({'face': ['S 1', 'S 2'], 'house': ['3']}, {'1': ['1'], 'b': ['2']})
    """
    if conditions is None:
        return {}
    if isinstance(conditions, str) or not isinstance(conditions, Iterable):
        conditions = [conditions]
    entries = list(conditions.items() if isinstance(conditions, Mapping) else conditions)
    named: dict[str, list[str]] = {}
    for entry in sorted(entries, key=str) if isinstance(conditions, set | frozenset) else entries:
        if isinstance(entry, list) or (isinstance(entry, tuple) and len(entry) != 2):
            raise UserError(f"conditions: {entry!r} has no name. Give a dictionary, as in {{'name': {entry!r}}}.")
        name, given = entry if isinstance(entry, tuple) else (entry, entry)
        name, labels = str(name).strip(), label_list(given)
        if not name or not labels or not all(label.strip() for label in labels):
            raise UserError(f"the condition {name!r} lacks a name or a label. Write it as LABEL, or NAME=LABEL,LABEL.")
        if name in named:
            raise UserError(f"two conditions are named {name!r}. Give each once, with all its labels.")
        for other, taken in named.items():
            if shared := [label for label in labels if label in taken]:
                raise UserError(
                    f"the label {shared[0]!r} is given to two conditions, {other!r} and {name!r}. A trial can be in "
                    "only one, so remove it from the other."
                )
        named[name] = labels
    if not named:
        raise UserError("conditions is empty, and two or more conditions are needed. Name them, or leave it out.")
    return named


def label_list(labels: object) -> list[str]:
    """One label or several, as text. A comma is part of a label."""
    if labels is None:
        return []
    if isinstance(labels, str) or not isinstance(labels, Iterable):
        return [str(labels)]
    return [str(label) for label in labels]


def name_list(names: object) -> list[str]:
    """
    >>> name_list("Cz, Pz"), name_list(["Cz,Pz", "Oz"]), name_list(None)
    (['Cz', 'Pz'], ['Cz', 'Pz', 'Oz'], [])
    """
    return [name.strip() for group in label_list(names) for name in group.split(",") if name.strip()]
