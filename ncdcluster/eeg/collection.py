"""Gather many recordings' segments into one store, checking that they belong together."""

import hashlib
import json
from collections import Counter
from dataclasses import asdict
from typing import Any

import numpy as np

from ncdcluster import __version__
from ncdcluster.eeg.channels.names import find_electrode
from ncdcluster.eeg.describe import describe_preprocessing
from ncdcluster.eeg.events.labels import Labelled, OriginGuard, label_events
from ncdcluster.eeg.events.matching import label_hint, list_labels
from ncdcluster.eeg.preprocessing.filters import Band, Window, choose_window, rate_ratio, require_window_in_epochs
from ncdcluster.eeg.preprocessing.segments import Segments, make_segments
from ncdcluster.eeg.readers.sources import Source, file_checksum
from ncdcluster.eeg.recipe import Request, recipe_json
from ncdcluster.eeg.recording import Recording
from ncdcluster.eeg.speller import SpellerRuns
from ncdcluster.eeg.store import StoreWriter
from ncdcluster.errors import UserError, did_you_mean


class Collection:
    """Takes recordings one at a time, and keeps only their labels and tallies in memory."""

    def __init__(self, writer: StoreWriter, request: Request, event_seconds: float) -> None:
        self._writer, self._request, self._settings = writer, request, request.settings
        self._event_seconds = event_seconds
        are_events_chosen = request.reading.events is not None or "events" in request.arrays
        self._origins = None if are_events_chosen else OriginGuard(request.settings)
        self._recipe = ""
        self._speller_runs = SpellerRuns(request.speller)
        self._window: Window | None = None
        self._first_name = ""
        self._electrodes: list[str] = []
        self._columns: list[dict[str, np.ndarray]] = []
        self._runs: set[tuple[str, str]] = set()
        self._digests: dict[str, str] = {}
        self._sources: list[dict[str, str]] = []
        self._bands: list[Band | None] = []
        self._filters: dict[tuple[Band, bool], None] = {}
        self._simulated = False
        self._events_advice = ""
        self._labels_seen: Counter[str] = Counter()
        self._typed_and_found: set[str] = set()
        self._channels_seen: set[str] = set()
        self._labels: dict[str, set[str]] = {"target": set(), "nontarget": set(), "events": set()}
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
        events = label_events(recording, self._settings.target, self._settings.nontarget)
        if self._origins:
            recording.notes += self._origins.check(recording, events)
        segments = make_segments(recording, events, self._window_for(recording), self._settings)
        stored_names = self._match_electrodes(recording, segments)
        digest = self._require_new(recording, segments)
        # The store is written from the collected values, one electrode at a time.
        self._writer.require_room(4 * (len(segments.rows) + 1) * len(segments.target) * segments.window.length)
        for name in segments.rows:
            self._writer.append(stored_names[name], segments.cut(name))
        session, run = self._name_run(recording)
        self._recipe = self._recipe or recipe_json(recording, self._request)
        self._speller_runs.add(recording, session, run, segments.samples)
        own = {"target": segments.target, "session": session, "run": run}
        own |= {"onset": segments.onset.astype(np.float64), "code": segments.code.astype(np.int64)}
        self._columns.append({name: np.broadcast_to(values, segments.target.shape) for name, values in own.items()})
        for name, reason in segments.dead.items():
            self._dead.setdefault(stored_names[name], f"{reason} in {recording.name}")
        self._tally(recording, events, segments)
        return digest

    def _window_for(self, recording: Recording) -> Window:
        rate = recording.nominal_sfreq or recording.sfreq
        if self._window is None:
            self._window = choose_window(recording, self._settings, self._event_seconds)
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
            raise UserError(
                f"{recording.name}: its channels differ from those of {self._first_name}: it "
                f"{' and '.join(differences) or 'has one twice'}. Keep those that all share with --channels, "
                f'or use --exclude "{",".join(lacking + extra)}".'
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
        self._labels["target"].update(events.target_labels)
        self._labels["nontarget"].update(events.nontarget_labels)
        self._labels["events"].add(events.origin)
        self._ignored += events.ignored
        self._dropped += segments.dropped
        self._not_eeg |= segments.not_eeg
        notes = recording.notes + events.notes + segments.notes
        if breaks := recording.describe_breaks():
            notes.append(f"has breaks that nothing spans: {breaks}")
        if len(set(segments.target)) == 1:
            notes.append("holds segments of one class only")
        for note in notes:
            self._notes.setdefault(note, []).append(recording.name)

    def finish(self) -> None:
        assert self._window is not None
        coordinates = {name: np.concatenate([own[name] for own in self._columns]) for name in self._columns[0]}
        self._require_every_name_found()
        self._require_two_classes(coordinates["target"])
        electrodes = [name for name in self._electrodes if name not in self._dead]
        if not electrodes:
            causes = "; ".join(f"{name} is {reason}" for name, reason in self._dead.items())
            raise UserError(f"no channel can be used in every recording: {causes}.")
        coordinates |= {
            "electrode": np.array(electrodes),
            "time": self._window.times,
        } | self._speller_runs.coordinates()
        self._writer.finish(coordinates, self._attributes(self._window))

    def _require_every_name_found(self) -> None:
        unused = set(self._labels_seen) - self._labels["target"] - self._labels["nontarget"]
        for flag, key in (("--target", "target"), ("--nontarget", "nontarget")):
            for label in getattr(self._settings, key):
                if label not in self._typed_and_found:
                    result = "" if self._labels[key] else ", which leaves only one class"
                    raise UserError(
                        f"{self._where()}: {flag} {label!r} matches no event{result}."
                        f"{label_hint(label, unused)} Labels found: {list_labels(self._labels_seen)}. "
                        f"{self._events_advice}".strip()
                    )
        for name in self._settings.exclude:
            if not any(find_electrode(name, [channel]) for channel in self._channels_seen):
                raise UserError(
                    f"{self._where()}: --exclude names {name!r}, which is not a channel."
                    f"{did_you_mean(name, self._channels_seen)}"
                )

    def _require_two_classes(self, target: np.ndarray) -> None:
        if target.all() or not target.any():
            dropped = "; ".join(f"{count:,} {reason}" for reason, count in self._dropped.items())
            raise UserError(
                f"{self._where()}: all {len(target):,} segments are of one class, "
                f"{self._settings.preset.class_names[int(target[0])]}, and two classes are needed. "
                + (f"Dropped: {dropped}. " if dropped else "")
                + f"Labels found: {list_labels(self._labels_seen)}."
            )

    def _where(self) -> str:
        return self._first_name + (f" and {len(self._runs) - 1} more" if len(self._runs) > 1 else "")

    def _attributes(self, window: Window) -> dict[str, Any]:
        known = [band for band in self._bands if band is not None]
        band = None
        if len(known) == len(self._bands):
            band = [float(min(low for low, _ in known)), float(max(high for _, high in known))]
        tmin = float(window.times[0])
        preprocessing = asdict(self._settings) | {name: sorted(found) for name, found in self._labels.items()}
        preprocessing |= {"preset": preprocessing.pop("preset_name"), "band": band, "sfreq": window.sfreq}
        preprocessing |= {"tmin": tmin, "tmax": round(tmin + len(window.times) / window.sfreq, 9)}
        preprocessing["description"] = describe_preprocessing(preprocessing, list(self._filters))
        summary = {
            "dropped": self._dropped,
            "other_events": self._ignored.total(),
            "other_labels": dict(self._ignored.most_common(10)),
            "channels_left_out": self._not_eeg | self._dead,
            "notes": self._notes,
        }
        return {
            "ncdcluster_version": __version__,
            "sfreq": float(window.sfreq),
            **({"band": band} if band else {}),
            "class_names": list(self._settings.preset.class_names),
            "simulated": int(self._simulated),
            "preprocessing": json.dumps(preprocessing),
            "sources": json.dumps(self._sources),
            "summary": json.dumps(summary),
            "recipe": self._recipe,
            **self._speller_runs.attributes(),
        }
