"""Tell electrodes from the other channels that amplifiers record, by their names, types and values."""

import re
from collections.abc import Sequence

import numpy as np

from ncdcluster.eeg.channels.names import has_position, is_biosemi_cap

# Found anywhere in a name, as whole words of ``_words``. A name that has a scalp position is never matched.
_OTHER_SENSORS = {
    "eyes": r"\w*eog\w*|[hv]eo[lru]?|loc|roc|eye|gaze|pupil",
    "body": r"\w*(e[ck]g|emg)\w*|gsr|eda|ppg|pleth?|resp(iration)?|temp(erature)?|sp ?o 2|sa ?o 2|pulse|heart ?rate",
    "spare inputs": r"aux(iliary)?|analog|digital|misc|dc \d+|photo(diode|cell|sensor)?|photic",
    "BioSemi": r"ergo?|ana \d+",
}
_HOUSEKEEPING = {
    "events": r"\w*trig\w*|trg|status|sti(m(ulus)?)?|mark(er)?s?|events?|annotations?|sync",
    "motion": r"acc(el|elerometer)?[xyz]?|gyro?(scope)?[xyz]?|mag(netometer|[xyz])|motion|quat(ernion)?|imu",
    "clocks": r"time ?stamps?|^times?|counter|^(sample|packet|package|frame) ?(index|num|number|count|id)|sequence",
    "device": r"batt?(ery)?|impedance|resistance|quality|rssi",
    "Brain Products": r"[xyz] dir",
    "Emotiv": r"(raw)?cq|^(eq|mot|pow|pm|mc|fe|fw) [a-z]+|interpolated|high ?bit ?flex|saturation ?flag",
    "g.tec": r"validation|^valid$|^cnt$|^dt$",
    "Muse": r"hsi|head ?band ?on|is ?good|optics|drl|^(delta|theta|alpha|beta|gamma) (tp|af) \d+",
}
_NUMBERED = re.compile(r"((eeg|exg|raw) )?(e|ch|chn|chan|channel|electrode|elec|eeg|exg|cb)? ?\d+")
_BIOSEMI_NUMBER = re.compile(r"(\d )?[a-z] \d+")
_OTHER_UNITS = re.compile(
    r"m?g|m/s(/s|\^?2|²)|(deg|°|rad)(rees)?/s|dps|%|bpm|[km]?ohms?|(deg|°) ?c|m?s|hz|mmhg|[uµμ]s|bool(ean)?",
    re.IGNORECASE,
)


def _words(name: str) -> str:
    """
    >>> _words("EEG.RawCq"), _words("CQ_AF3"), _words("GYROX")
    ('eeg raw cq', 'cq af 3', 'gyrox')
    """
    return " ".join(re.findall(r"[^\W\d_]+|\d+", re.sub("(?<=[a-z])(?=[A-Z])", " ", name))).lower()


def _is_listed(name: str, table: dict[str, str]) -> bool:
    pattern = rf"\b({'|'.join(table.values())})\b"
    spellings = (_words(name).removeprefix("eeg "), _words(name.lower()))
    return not has_position(name) and any(re.search(pattern, each) for each in spellings)


def is_housekeeping(name: str) -> bool:
    """Whether a name says that its channel is no biosignal at all: a marker, a clock, motion or contact quality."""
    return _is_listed(name, _HOUSEKEEPING)


def named_as_not_eeg(name: str) -> bool:
    """Whether a channel's name says that it records something else.

    >>> [named_as_not_eeg(name) for name in ("Right AUX", "EOG1", "CQ_AF3", "EXG Channel 0", "Cz")]
    [True, True, True, False, False]
    """
    return is_housekeeping(name) or _is_listed(name, _OTHER_SENSORS)


def described_as_not_eeg(name: str, kind: str = "", unit: str = "") -> bool:
    """Whether the type or the unit that a file gives a channel is that of another sensor.

    >>> described_as_not_eeg("X", unit="deg/s"), described_as_not_eeg("X", kind="Impedance")
    (True, True)
    """
    return named_as_not_eeg(kind) or (not has_position(name) and _OTHER_UNITS.fullmatch(unit.strip()) is not None)


def external_inputs(names: Sequence[str]) -> list[int]:
    """The indices of BioSemi's EXG1 to EXG8, which are extras only beside a cap.

    >>> external_inputs(["Cz", "EXG1"]), external_inputs(["EXG1", "EXG2"])
    ([1], [])
    """
    has_cap = any(map(has_position, names))
    return [index for index, name in enumerate(names) if has_cap and re.search(r"exg[1-8]$", name, re.IGNORECASE)]


def unlike_electrodes(names: Sequence[str]) -> list[str]:
    """The names that are neither scalp positions nor the cap's numbers, where other names are.

    >>> unlike_electrodes(["Fz", "Cz", "X1"]), unlike_electrodes(["E1", "E2", "Cz"]), unlike_electrodes(["a", "b"])
    (['X1'], [], [])
    """
    placed = set(filter(has_position, names))
    numbering = _BIOSEMI_NUMBER if is_biosemi_cap(names) else _NUMBERED
    numbered = {name for name in names if numbering.fullmatch(_words(name))} - placed
    electrodes = placed | numbered if len(numbered) >= len(placed) else placed
    return [name for name in names if name not in electrodes] if electrodes else []


def counts_up(values: np.ndarray) -> bool:
    """Whether values rise at a steady pace, perhaps wrapping round, as a counter or a clock does."""
    with np.errstate(invalid="ignore"):
        steps = np.diff(values[:20_000].astype(float))
    if len(steps) < 16 or np.mean(steps >= 0) < 0.97 or not (steps > 0).any():
        return False
    # An amplifier that is settling drifts one way too, but not at a steady pace.
    quarters = np.array([part.mean() for part in np.array_split(steps[steps >= 0], 4)])
    return bool(np.ptp(quarters) < 0.2 * quarters.mean())
