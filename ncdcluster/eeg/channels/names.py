"""Electrode names in their standard spelling, and where the electrodes sit."""

import re
from collections.abc import Iterable
from functools import cache

import mne
import numpy as np

# The order of the Wadsworth Center's 64-electrode cap, which the BCI Competition files use but do not state.
_WADSWORTH_CAP = """
    FC5 FC3 FC1 FCz FC2 FC4 FC6 C5 C3 C1 Cz C2 C4 C6 CP5 CP3 CP1 CPz CP2 CP4 CP6 Fp1 Fpz Fp2 AF7 AF3 AFz AF4
    AF8 F7 F5 F3 F1 Fz F2 F4 F6 F8 FT7 FT8 T7 T8 T9 T10 TP7 TP8 P7 P5 P3 P1 Pz P2 P4 P6 P8 PO7 PO3 POz PO4 PO8
    O1 Oz O2 Iz
"""
SPELLER_ELECTRODES = tuple(_WADSWORTH_CAP.split())

_RENAMED_SINCE_10_20 = {"T3": "T7", "T4": "T8", "T5": "P7", "T6": "P8"}
_PREFIX = re.compile(r"^(eeg|raw)[\s_.:-]*", re.IGNORECASE)
_UNIT = re.compile(r"[\s_]*[(\[]\s*(in )?([uµμm]?v|microvolts?)\s*[)\]]$|[\s_][uµμm]v$", re.IGNORECASE)
# A common reference after the name. Any other pair, such as Fp1-F7, is bipolar and has no one position.
_REFERENCE = re.compile(r"\s*[-_:]\s*(ref\d?|le|re|ar|avg?|car|[am][12]|a1\+?a2|m1\+?m2)$", re.IGNORECASE)


@cache
def _standard_montage() -> mne.channels.DigMontage:
    # MNE renamed this montage in version 1.13.
    renamed = "colin27_1005" in mne.channels.get_builtin_montages()
    return mne.channels.make_standard_montage("colin27_1005" if renamed else "standard_1005")


@cache
def _spellings() -> dict[str, str]:
    return {name.lower(): name for name in _standard_montage().ch_names}


def montage() -> mne.channels.DigMontage:
    """MNE's montage of the 10-05 system."""
    return _standard_montage().copy()


def standard_name(name: str) -> str:
    """The 10-05 spelling of a name; an unknown name is only trimmed.

    >>> [standard_name(name) for name in ("Fc5.", "FPZ", "EEG Cz-Ref", "T3", "Fp1-F7", " Left ")]
    ['FC5', 'Fpz', 'Cz', 'T3', 'Fp1-F7', 'Left']
    """
    bare = _PREFIX.sub("", _UNIT.sub("", name.strip())).strip(". ")
    return _spellings().get(_REFERENCE.sub("", bare).strip(". ").lower(), name.strip())


def standard_names(names: Iterable[str]) -> list[str]:
    """``standard_name`` of each, but names that would become one (``C3-A1``, ``C3-A2``) stay apart."""
    given = [name.strip() for name in names]
    standard = _without_shared_reference([standard_name(name) for name in given])
    return [new if standard.count(new) == 1 else old for old, new in zip(given, standard, strict=True)]


def _without_shared_reference(names: list[str]) -> list[str]:
    """``Fp1-CPz`` and ``Cz-CPz`` are Fp1 and Cz against one reference, if no electrode has another.

    >>> _without_shared_reference(["EEG Fp1-CPz", "EEG Cz-CPz", "ECG"]), _without_shared_reference(["F3-Cz", "P3-Pz"])
    (['Fp1', 'Cz', 'ECG'], ['F3-Cz', 'P3-Pz'])
    """
    parts = {name: _UNIT.sub("", name).partition("-") for name in names}
    pairs = {name: (site, other) for name, (site, _, other) in parts.items() if has_position(site)}
    references = {other.strip(". ").lower() for _, other in pairs.values()}
    # The reference electrode itself may be stored under its bare name.
    references = {
        other.strip(". ").lower() for site, other in pairs.values() if other or site.lower() not in references
    }
    if len(pairs) < 2 or len(references) > 1:
        return names
    return [standard_name(pairs[name][0]) if name in pairs else name for name in names]


def find_electrode(name: str, available: Iterable[str]) -> str | None:
    """The one of ``available`` that ``name`` means, in any case or spelling.

    >>> find_electrode("cz", ["Pz", "Cz"]), find_electrode("T3", ["T7"]), find_electrode("Oz", ["Cz"])
    ('Cz', 'T7', None)
    """
    choices = [str(choice) for choice in available]
    for key in (str, str.casefold, standard_name, _site):
        matches = [choice for choice in choices if key(choice) == key(name)]
        if matches:
            return matches[0] if len(matches) == 1 else None
    return None


def _site(name: str) -> str:
    standard = standard_name(name)
    return "".join(_RENAMED_SINCE_10_20.get(standard, standard).split()).casefold()


def has_position(name: str) -> bool:
    return standard_name(name).lower() in _spellings()


def is_biosemi_cap(names: Iterable[str]) -> bool:
    """BioSemi's large caps count A1 to A32, B1 and so on, and their C3 is not the C3 of the 10-20 system."""
    return {"A3", "B1", "B2"} <= set(names)


def positions(names: Iterable[str]) -> dict[str, np.ndarray]:
    """The (x, y, z) position in metres of each name that has one, keyed by the name as given."""
    known = _standard_montage().get_positions()["ch_pos"]
    given = [str(name) for name in names]
    if is_biosemi_cap(given):
        return {}
    return {name: known[standard_name(name)].copy() for name in given if has_position(name)}
