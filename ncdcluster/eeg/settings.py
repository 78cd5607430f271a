"""The settings of an ingest: their defaults, presets and checks."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from ncdcluster.errors import UserError, unknown_choice

# Below this, in Hz, a filter's poles are too close to 1 for double precision at high rates.
LOWEST_EDGE = 0.001


@dataclass(frozen=True)
class Preset:
    band: tuple[float, float]
    tmin: float
    tmax: float  # from the event's start, or from its end if ``spans_event``
    spans_event: bool
    class_names: tuple[str, str]


PRESETS = {
    # Sarasa et al. 2019
    "p300": Preset((0.5, 10.0), 0.0, 0.6, False, ("non-target", "target")),
    # Prílepok et al. 2014; Jahan et al. 2014
    "movement": Preset((0.5, 60.0), -0.3, 0.3, True, ("rest", "movement")),
}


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

    def __post_init__(self) -> None:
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
    def average_reference(self) -> bool:
        return [name.lower() for name in self.reference] == ["average"]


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
