"""How a store's recordings were read and preprocessed, kept so that further ones can be treated alike."""

import json
import os
import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from numbers import Integral
from typing import Any

import numpy as np
import xarray as xr

from ncdcluster.eeg.channels.names import find_electrode
from ncdcluster.eeg.events.labels import Labelled
from ncdcluster.eeg.preprocessing.filters import choose_window
from ncdcluster.eeg.preprocessing.segments import Segments, make_segments
from ncdcluster.eeg.preprocessing.signals import MARKED_BAD
from ncdcluster.eeg.readers.choice import named_file
from ncdcluster.eeg.readers.sources import Source, list_sources
from ncdcluster.eeg.recording import NoSuchEvents, ReadOptions, Recording
from ncdcluster.eeg.settings import Settings, condition_labels, label_list, name_list
from ncdcluster.eeg.speller import Flashes, SpellerLayout
from ncdcluster.errors import UserError
from ncdcluster.wording import listed


@dataclass(frozen=True)
class Request:
    """The keywords of ``ingest``, checked and sorted by the step that they steer."""

    settings: Settings
    reading: ReadOptions
    speller: SpellerLayout
    arrays: dict[str, Any]  # ``events`` and ``onsets``, where they are values and not names
    cohort_channels: Sequence[str] = ()  # those to exclude that other subjects have

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> "Request":
        values: dict[str, Any] = {key: label_list(given[key]) for key in ("target", "nontarget")}
        values |= {key: name_list(given[key]) for key in ("channels", "exclude", "reference")}
        values |= {key: _numbers(key, given[key]) for key in ("tmin", "tmax", "band", "sfreq", "baseline", "reject")}
        values |= {"conditions": condition_labels(given["conditions"]), "whole_epochs": given["whole_epochs"]}
        has_labels = values["target"] or values["nontarget"] or values["conditions"]
        settings = Settings(given["preset"], **values, all_conditions=given["all_conditions"] and not has_labels)
        origins = {key: given[key] for key in ("events", "onsets") if given[key] is not None}
        named = {key: str(value) for key, value in origins.items() if isinstance(value, str | Integral | os.PathLike)}
        names = name_list(given["names"]) or None
        reading = ReadOptions(
            settings.sfreq, given["signal"], names=names, tmin=settings.tmin, task=name_list(given["task"]), **named
        )
        speller = SpellerLayout.asked(given["matrix"], given["matrix_codes"], given["sequences"])
        arrays = {key: value for key, value in origins.items() if key not in named}
        return cls(settings, reading, speller, arrays, given["cohort_channels"])

    def as_stored(self) -> dict[str, Any]:
        return {part: asdict(getattr(self, part)) for part in ("settings", "reading", "speller")}

    def has(self, origin: str) -> bool:
        """Whether "events" or "onsets" was given."""
        return origin in self.arrays or getattr(self.reading, origin) is not None


def _numbers(key: str, value: Any) -> float | tuple[float, float] | None:
    is_pair = key in ("band", "baseline")
    try:
        if value is None or not is_pair:
            return None if value is None else float(value)
        first, second = value
        return float(first), float(second)
    except (TypeError, ValueError):
        raise UserError(f"{key} must be {'two numbers' if is_pair else 'a number'}, not {value!r}.") from None


def recipe_json(first: Recording, request: Request, sources: list[Source]) -> str:
    """The store's ``recipe`` attribute: what the user asked for, and the recordings that it was applied to."""
    kind = {"cap": _cap(first, request.settings), "epoched": first.epochs is not None}
    return json.dumps(request.as_stored() | kind | {"named": given_names(sources)})


def given_names(sources: list[Source]) -> list[list[str]]:
    """Each source's name, with the session and the run that the user gave it."""
    return sorted([one.path.name if one.path else one.name, one.session or "", one.run or ""] for one in sources)


def _cap(recording: Recording, settings: Settings) -> list[str]:
    """The channels that are surely EEG and are not excluded, which are those of an average reference."""
    others = {*recording.not_eeg, *recording.channels_in_doubt(), *map(recording.find_channel, settings.exclude)}
    return [name for index, name in enumerate(recording.channels) if index not in others]


class Recipe:
    """Reads recordings, and cuts a segment at each flash, as ingest did for a store."""

    def __init__(self, store: xr.Dataset, name: str) -> None:
        if "recipe" not in store.attrs:
            raise UserError(
                f"{name}: was made before stores kept what spelling needs. Ingest its recordings again, with "
                "--overwrite; existing results stay valid."
            )
        stored = json.loads(store.attrs["recipe"])
        if stored["epoched"]:
            raise UserError(
                f"{name}: was made from epochs, whose preprocessing cannot be repeated on other recordings. Ingest "
                "the continuous recordings."
            )
        if len(names := store.attrs["class_names"]) > 2:
            raise UserError(
                f"{name}: has the conditions {listed(names)}, and spelling needs just two. Ingest the flashes with "
                "--target and --nontarget."
            )
        used = json.loads(store.attrs["preprocessing"])
        self._settings = Settings(**stored["settings"] | {key: used[key] for key in ("sfreq", "tmin", "tmax")})
        self._name, self._cap, self._options = name, stored["cap"], ReadOptions(**stored["reading"])
        self.speller = SpellerLayout.from_json(stored["speller"])

    def recordings(self, given: Any, events: Any = None) -> Iterator[tuple[Source, list[Recording]]]:
        """Each source with its runs, whose events come from ``events``, or else from where the store's did."""
        is_named = isinstance(events, str | Integral | os.PathLike)
        arrays = {} if is_named or events is None else {"events": events}
        stored = self._options.onsets or self._options.events
        # A table of events belongs to one recording, and an unlabelled recording may lack the store's origin.
        has_table = named_file(self._options.events) is not None
        origins = [str(events)] if is_named else [None] if arrays or has_table else [stored, None]
        options = [replace(self._options, events=one, onsets=None) for one in origins]
        if is_named and has_table and named_file(str(events)) and self._options.onsets:
            options.insert(0, replace(self._options, events=str(events)))  # its columns may be those of the store's
        readings = [list_sources(given, [], each, arrays) for each in options]
        for sources in zip(*readings, strict=True):
            try:
                recordings = list(sources[0].recordings())
            except NoSuchEvents:
                recordings = list(sources[-1].recordings())
            for recording in recordings:
                # The row of classes is no electrode here either, though it is not read.
                if self._options.events and (index := recording.find_channel(self._options.events)) is not None:
                    recording.not_eeg[index] = "not EEG"
            yield sources[0], recordings

    def segments(self, recording: Recording, flashes: Flashes, electrodes: list[str]) -> Segments:
        """The flashes' segments, whose ``rows`` are ``electrodes`` under the store's names and in their order."""
        names = self._match(recording, electrodes)
        # Rejection looks at every electrode that ingest would have stored, and not only at those that are used.
        settings = self._settings if self._settings.reject else replace(self._settings, channels=names)
        blank = np.zeros(len(flashes.samples), dtype=int)
        events = Labelled("flashes", flashes.samples, {"flash": []}, blank, flashes.code, blank, set(), Counter())
        segments = make_segments(recording, events, choose_window(recording, settings), settings)
        # As at ingest, only --channels overrules a file that calls a channel bad.
        marked = [] if self._settings.channels else [recording.channels[index] for index in recording.marked_bad]
        dead = segments.dead | dict.fromkeys(marked, MARKED_BAD)
        if lost := [name for name in names if name in dead or name not in segments.rows]:
            raise UserError(
                f"{recording.name}: electrode {lost[0]} is {dead.get(lost[0], 'not EEG')}. Name the other "
                "electrodes to use with --channels."
            )
        return replace(segments, rows={ours: segments.rows[name] for ours, name in zip(electrodes, names, strict=True)})

    def _match(self, recording: Recording, electrodes: list[str]) -> list[str]:
        """The recording's names for the store's electrodes."""
        found = {name: find_electrode(name, recording.channels) for name in electrodes}
        if lacking := [name for name, match in found.items() if match is None]:
            raise UserError(
                f"{recording.name}: has other electrodes than {self._name}: it lacks {listed(lacking, 8)}, and has "
                f"{listed(recording.channels, 8)}. Name those that both have with --channels, or train on recordings "
                "with its electrodes."
            )
        cap = _cap(recording, self._settings)
        is_same_cap = len(cap) == len(self._cap) and all(find_electrode(name, cap) for name in self._cap)
        are_numbered = any(re.fullmatch(r"Ch\d+", name) for name in electrodes)
        if not is_same_cap and (are_numbered or self._settings.average_reference):
            risk = "numbered channels need not be the same" if are_numbered else "its average reference would differ"
            raise UserError(
                f"{recording.name}: has other electrodes ({len(cap)}) than the recordings of {self._name} "
                f"({len(self._cap)}), so {risk}. Train on recordings with its electrodes, or ingest with --exclude "
                "for those that are not in both."
            )
        return [match for match in found.values() if match]
