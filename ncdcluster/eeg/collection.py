"""Gather many recordings' segments into one store, checking that they belong together."""

import hashlib
import json
import re
from collections import Counter, defaultdict
from dataclasses import asdict
from pathlib import Path
from statistics import median_low
from typing import Any

import numpy as np
import xarray as xr

from ncdcluster import __version__
from ncdcluster.eeg.channels.names import find_electrode
from ncdcluster.eeg.copies import CopyGuard
from ncdcluster.eeg.describe import describe_preprocessing, store_warnings
from ncdcluster.eeg.events.labels import PAIR, Labelled, OriginGuard, label_events
from ncdcluster.eeg.events.matching import is_target_label, label_hint, list_labels
from ncdcluster.eeg.preprocessing.filters import Band, Window, choose_window, rate_ratio, require_window_in_epochs
from ncdcluster.eeg.preprocessing.segments import Segments, make_segments
from ncdcluster.eeg.readers.sources import Source, file_checksum
from ncdcluster.eeg.recipe import Request, recipe_json
from ncdcluster.eeg.recording import Recording
from ncdcluster.eeg.speller import SpellerRuns
from ncdcluster.eeg.store import MemoryWriter, StoreWriter
from ncdcluster.errors import UserError, did_you_mean
from ncdcluster.io.paths import natural_order

# In seconds. A trigger pulse has a width too, but it is not the length of a movement.
_LONGEST_PULSE = 0.2


class Collection:
    """Takes recordings one at a time, and keeps only their labels and tallies in memory."""

    def __init__(self, writer: StoreWriter | MemoryWriter, request: Request, sources: list[Source]) -> None:
        self._writer, self._request, self._settings, self._given = writer, request, request.settings, sources
        self._origins = None if request.has("events") else OriginGuard(request.settings)
        self._recipe = ""
        self._speller_runs = SpellerRuns(request.speller)
        self._window: Window | None = None
        self._first_name = ""
        self._electrodes: list[str] = []
        self._columns: list[dict[str, np.ndarray]] = []
        self._runs: set[tuple[str, str]] = set()
        self._copies = CopyGuard()
        self._digests: dict[str, str] = {}
        self._sources: list[dict[str, str]] = []
        self._bands: list[Band | None] = []
        self._filters: dict[tuple[Band, bool], None] = {}
        self._simulated = False
        self._events_advice = ""
        self._labels_seen: Counter[str] = Counter()
        self._typed_and_found: set[str] = set()
        self._channels_seen = set(request.cohort_channels)
        self._labels: dict[str, set[str]] = {}  # of each class
        self._event_origins: set[str] = set()
        self._ignored: Counter[str] = Counter()
        self._dropped: Counter[str] = Counter()
        self._dead: dict[str, str] = {}
        self._not_eeg: dict[str, str] = {}
        self._notes: dict[str, list[str]] = {}

    def add_source(self, source: Source) -> None:
        files = [source.path] if source.path else []
        for recording in source.recordings():
            digest = self._add_recording(recording)
            files += recording.companions
            if source.path is None:
                self._sources.append({"name": recording.name, "sha256": digest})
        self._sources += [{"name": file.name, "sha256": file_checksum(file)} for file in dict.fromkeys(files)]

    def _add_recording(self, recording: Recording) -> str:
        events = self._label(recording)
        if self._origins:
            recording.notes += self._origins.check(recording, events)
        segments = make_segments(recording, events, self._window_for(recording), self._settings)
        stored_names = self._match_electrodes(recording, segments)
        digest = self._require_new(recording, segments)
        # The store is written from the collected values, one electrode at a time.
        self._writer.require_room(4 * (len(segments.rows) + 1) * len(segments.condition) * segments.window.length)
        for name in segments.rows:
            self._writer.append(stored_names[name], segments.cut(name))
        self._copies.add(recording.name, recording.sfreq, segments, stored_names)
        session, run = self._name_run(recording)
        self._recipe = self._recipe or recipe_json(recording, self._request, self._given)
        self._speller_runs.add(recording, session, run, segments.samples, segments.condition)
        own: dict[str, Any] = {"condition": segments.condition, "session": session, "run": run}
        own |= {"onset": segments.onset.astype(np.float64), "code": segments.code.astype(np.int64)}
        self._columns.append({name: np.broadcast_to(values, segments.condition.shape) for name, values in own.items()})
        for name, reason in segments.dead.items():
            self._dead.setdefault(stored_names[name], f"{reason} in {recording.name}")
        self._tally(recording, events, segments)
        return digest

    def _label(self, recording: Recording) -> Labelled:
        advised = set(re.findall(r"--(events|onsets)\b", recording.events_advice))
        if advised and all(map(self._request.has, advised)):
            recording.events_advice = ""
        return label_events(recording, self._settings, self._request.has("onsets"))

    def _event_seconds(self) -> float:
        """How long a trial's event lasts in all the sources, if the window is to span it.

        That is the median length of the targets. Among conditions it is the middle one of all the kinds of event,
        stored or not, so that no segment depends on which other conditions were chosen.
        """
        if not self._settings.preset.spans_event or self._settings.tmax is not None:
            return 0.0
        durations: defaultdict[str, list[float]] = defaultdict(list)
        for recording in (each for source in self._given for each in source.recordings() if each.epochs is None):
            events = self._label(recording)
            lengths = events.durations[events.condition == "target"] if self._settings.is_pair else events.durations
            if len(lengths) and np.median(lengths) < _LONGEST_PULSE:
                raise UserError(
                    f"{recording.name}: its events do not say how long a movement lasts. "
                    "Give the end of a trial with --tmax, in seconds from the movement's start."
                )
            if self._settings.is_pair:
                durations["target"].extend(lengths)
                continue
            origin = next(each for each in recording.event_sets if each.origin == events.origin)
            for label, seconds in zip(
                origin.labels, () if origin.durations is None else origin.durations, strict=False
            ):
                durations[label].append(seconds)
        usual = [float(np.median(own)) for own in durations.values() if own]
        return median_low([seconds for seconds in usual if seconds >= _LONGEST_PULSE] or [0.0])

    def _window_for(self, recording: Recording) -> Window:
        rate = recording.nominal_sfreq or recording.sfreq
        if self._window is None:
            self._window = choose_window(recording, self._settings, self._event_seconds())
            self._first_name = recording.name
        elif self._settings.sfreq is None and rate_ratio(rate, self._window.sfreq) != 1:
            raise UserError(
                f"{recording.name}: its sampling rate is {rate:g} Hz, but that of {self._first_name} is "
                f"{self._window.sfreq:g} Hz. Use --sfreq {min(rate, self._window.sfreq):g} to resample "
                "them to one rate."
            )
        require_window_in_epochs(recording, self._window)
        return self._window

    def _match_electrodes(self, recording: Recording, segments: Segments) -> dict[str, str]:
        """The store's name for each of the recording's electrodes, whatever their order and spelling."""
        names = [*segments.rows, *segments.dead]
        self._electrodes = self._electrodes or names
        matched = {name: find_electrode(name, self._electrodes) or name for name in names}
        lacking = [name for name in self._electrodes if name not in matched.values()]
        extra = [name for name in names if matched[name] not in self._electrodes]
        if lacking or extra or len(names) != len(self._electrodes):
            differences = [f"{how} {', '.join(odd)}" for how, odd in (("lacks", lacking), ("also has", extra)) if odd]
            unshared = ",".join(lacking + extra)
            fix = f'Keep those that all share with --channels, or use --exclude "{unshared}".'
            fix = f"Exclude {unshared} too." if self._settings.exclude else fix
            raise UserError(
                f"{recording.name}: its channels differ from those of {self._first_name}: it "
                f"{' and '.join(differences) or 'has one twice'}. {fix}"
            )
        return matched

    def _require_new(self, recording: Recording, segments: Segments) -> str:
        """The digest of the preprocessed samples, which a copy under another name would share."""
        hasher = hashlib.sha256()
        for row in segments.rows.values():
            hasher.update(row.data)
        digest = hasher.hexdigest()
        if digest in self._digests:
            raise UserError(
                f"{recording.name}: holds the same samples as {self._digests[digest]}, so one recording is "
                "given twice. Leave out the duplicate."
            )
        self._digests[digest] = recording.name
        return digest

    def _name_run(self, recording: Recording) -> tuple[str, str]:
        session = str(recording.session)
        if session.lower() == "all":
            raise UserError(
                f"{recording.name}: a session cannot be named 'all', which a study uses for all sessions "
                "together. Give another name with --session."
            )
        run = wanted = recording.run or str(1 + sum(session == other for other, _ in self._runs))
        copies = 1
        while (session, run) in self._runs:
            copies += 1
            run = f"{wanted} ({copies})"
        self._runs.add((session, run))
        return session, run

    def _tally(self, recording: Recording, events: Labelled, segments: Segments) -> None:
        self._bands.append(segments.band)
        self._filters[segments.filtered_to, recording.epochs is not None] = None
        self._simulated |= recording.simulated
        for event_set in recording.event_sets:
            # Stimulus codes are not offered as classes to someone who has not chosen them.
            if event_set.origin == events.origin or not event_set.are_stimulus_codes:
                self._labels_seen += event_set.counts()
        self._events_advice = self._events_advice or recording.events_advice.strip()
        self._typed_and_found |= events.typed_and_found
        self._channels_seen.update(recording.channels + recording.file_channels)
        for name, labels in events.classes.items():
            self._labels.setdefault(name, set()).update(labels)
        self._event_origins.add(events.origin)
        self._ignored += events.ignored
        self._dropped += segments.dropped
        self._not_eeg |= segments.not_eeg
        notes = recording.notes + events.notes + segments.notes
        if breaks := recording.describe_breaks():
            notes.append(f"has breaks that nothing spans: {breaks}")
        if self._settings.preset.spans_event and self._settings.tmax is None and not self._settings.is_pair:
            notes += _short_events(events, segments.window.times[-1] - self._settings.preset.tmax)
        if len(set(segments.condition)) == 1:
            notes.append("holds segments of one class only")
        for note in notes:
            self._notes.setdefault(note, []).append(recording.name)

    def finish(self, people: list[str]) -> xr.Dataset:
        """Check the whole, and write it. ``people`` are those that the recordings seem to be of, if several."""
        assert self._window is not None
        coordinates = {name: np.concatenate([own[name] for own in self._columns]) for name in self._columns[0]}
        self._require_every_name_found()
        names = self._class_names(coordinates["condition"], coordinates["code"])
        self._require_every_class(names, coordinates["condition"])
        self._copies.require_none()
        keys, places = np.unique(coordinates["condition"], return_inverse=True)
        coordinates["condition"] = np.array([names[key] for key in keys])[places]
        if len(names) == 2:
            coordinates["target"] = coordinates["condition"] == list(names.values())[1]
        electrodes = [name for name in self._electrodes if name not in self._dead]
        if not electrodes:
            causes = "; ".join(f"{name} is {reason}" for name, reason in self._dead.items())
            raise UserError(f"no channel can be used in every recording: {causes}.")
        coordinates |= {
            "electrode": np.array(electrodes),
            "time": self._window.times,
        } | self._speller_runs.coordinates()
        return self._writer.finish(coordinates, self._attributes(self._window, list(names.values()), people))

    def _class_names(self, condition: np.ndarray, code: np.ndarray) -> dict[str, str]:
        """The store's name for each class, in their order."""
        if self._settings.conditions:
            return {name: name for name in self._settings.conditions}
        if self._settings.is_pair:
            names = self._settings.preset.class_names or ["+".join(sorted(self._labels[key])) or key for key in PAIR]
            return dict(zip(PAIR, names, strict=True))

        def place(name: str) -> tuple[bool, int, list[str]]:
            codes = set(code[condition == name].tolist())
            return is_target_label(name), codes.pop() if len(codes) == 1 else 0, natural_order(Path(name))

        return {name: name for name in sorted(dict.fromkeys(condition.tolist()), key=place)}

    def _require_every_name_found(self) -> None:
        settings, unused = self._settings, set(self._labels_seen).difference(*self._labels.values())
        for key, labels in (
            settings.conditions or {"target": settings.target, "nontarget": settings.nontarget}
        ).items():
            for label in (label for label in labels if label not in self._typed_and_found):
                if settings.conditions:
                    problem = f"--condition {key!r}{f': its label {label!r}' * (label != key)} matches no event"
                    problem += "" if self._labels[key] else ", so it has no trials"
                else:
                    problem = f"--{key} {label!r} matches no event"
                    problem += "" if self._labels[key] else ", which leaves only one class"
                raise UserError(
                    f"{self._where()}: {problem}.{label_hint(label, unused, settings, self._request.has('onsets'))} "
                    f"Labels found: {list_labels(self._labels_seen)}. {self._events_advice}".strip()
                )
        for name in self._settings.exclude:
            if not any(find_electrode(name, [channel]) for channel in self._channels_seen):
                raise UserError(
                    f"{self._where()}: --exclude names {name!r}, which is not a channel."
                    f"{did_you_mean(name, self._channels_seen)}"
                )

    def _require_every_class(self, names: dict[str, str], condition: np.ndarray) -> None:
        present = set(condition.tolist())
        if self._settings.conditions and (empty := [name for name in names if name not in present]):
            problem = f"the condition {empty[0]!r} has no trials left. Leave it out, or keep its segments"
        elif len(present) == 1:
            problem = (
                f"all {len(condition):,} segments are of one class, {names[condition[0]]}, and two classes are needed"
            )
        else:
            return
        dropped = "; ".join(f"{count:,} {reason}" for reason, count in self._dropped.items())
        raise UserError(
            f"{self._where()}: {problem}. "
            + (f"Dropped: {dropped}. " if dropped else "")
            + f"Labels found: {list_labels(self._labels_seen)}."
        )

    def _where(self) -> str:
        return self._first_name + (f" and {len(self._runs) - 1} more" if len(self._runs) > 1 else "")

    def _attributes(self, window: Window, class_names: list[str], people: list[str]) -> dict[str, Any]:
        known = [band for band in self._bands if band is not None]
        band = None
        if len(known) == len(self._bands):
            band = [float(min(low for low, _ in known)), float(max(high for _, high in known))]
        tmin = float(window.times[0])
        labels = {name: sorted(self._labels[name]) for name in (PAIR if self._settings.is_pair else class_names)}
        preprocessing = asdict(self._settings)
        del preprocessing["conditions"], preprocessing["all_conditions"], preprocessing["whole_epochs"]
        preprocessing |= labels if self._settings.is_pair else {"conditions": labels}
        preprocessing["events"] = sorted(self._event_origins)
        preprocessing |= {"preset": preprocessing.pop("preset_name"), "band": band, "sfreq": window.sfreq}
        preprocessing |= {"tmin": tmin, "tmax": round(tmin + len(window.times) / window.sfreq, 9)}
        preprocessing["description"] = describe_preprocessing(preprocessing, list(self._filters))
        summary = {
            "dropped": self._dropped,
            "other_events": self._ignored.total(),
            "other_labels": dict(self._ignored.most_common(10)),
            "channels_left_out": self._not_eeg | self._dead,
            "notes": self._notes,
            **({"people": people} if people else {}),
        }
        attributes = {
            "ncdcluster_version": __version__,
            "sfreq": float(window.sfreq),
            **({"band": band} if band else {}),
            "class_names": class_names,
            "simulated": int(self._simulated),
            "preprocessing": json.dumps(preprocessing),
            "sources": json.dumps(self._sources),
            "summary": json.dumps(summary),
            "recipe": self._recipe,
            **self._speller_runs.attributes(),
        }
        warnings = list(map(str, store_warnings(attributes)))
        return attributes | ({"warnings": json.dumps(warnings)} if warnings else {})


def _short_events(events: Labelled, seconds: float) -> list[str]:
    """Notes on the conditions whose events end well before the segments' event of ``seconds`` does."""
    usual = {name: np.median(events.durations[events.condition == name]) for name in dict.fromkeys(events.condition)}
    return [
        f"the events of {name} are shorter than the {seconds:.1f} s that its segments span; --tmax sets their end"
        for name, own in usual.items()
        if _LONGEST_PULSE <= own < 0.9 * seconds
    ]
