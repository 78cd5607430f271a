"""Decide which events are targets and which are not, from labels as people type them."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ncdcluster.eeg.events.matching import label_hint, label_key, list_labels, matching_labels, obvious_pair
from ncdcluster.eeg.recording import Events, Recording
from ncdcluster.eeg.settings import Settings
from ncdcluster.errors import UserError


@dataclass(frozen=True)
class Labelled:
    """The events of either class, in recording order, and the labels that chose them."""

    origin: str
    samples: np.ndarray
    target: np.ndarray
    codes: np.ndarray
    durations: np.ndarray
    target_labels: list[str]
    nontarget_labels: list[str]
    typed_and_found: set[str]
    ignored: Counter[str]
    notes: list[str] = field(default_factory=list)


def label_events(recording: Recording, target: Sequence[str], nontarget: Sequence[str]) -> Labelled:
    """Choose the two classes' events, from the origin in which most of the typed labels are found."""
    typed = [*target, *nontarget]
    tiers: dict[tuple[int, bool], list[Events]] = {}
    for events in recording.event_sets:
        tiers.setdefault((-len(_found(typed, events)), events.fallback), []).append(events)
    for _, tier in sorted(tiers.items()):
        classes = ((events, _classes(recording, events, target, nontarget)) for events in tier)
        choices = (_select(recording, events, pair, _found(typed, events)) for events, pair in classes if pair)
        if first := next(choices, None):
            for other in [] if tier[0].fallback else choices:
                _require_agreement(recording, first, other)
            return first
    raise _no_classes(recording, typed)


def agreeing_origins(
    recording: Recording, chosen: Labelled, target: Sequence[str], nontarget: Sequence[str]
) -> set[str]:
    """The origins that give the same events as ``chosen`` for the same labels."""
    origins = {chosen.origin}
    for events in recording.event_sets:
        labels = list(events.counts())
        if target or nontarget:
            targets = _matches(target or chosen.target_labels, nontarget, labels)
            pair = targets, _matches(nontarget or chosen.nontarget_labels, target, labels)
        else:
            pair = obvious_pair(labels) or ([], [])
        if not events.problem and _agree(chosen, _select(recording, events, pair, set())):
            origins.add(events.origin)
    return origins


def _agree(first: Labelled, second: Labelled) -> bool:
    return np.array_equal(first.target, second.target) and np.abs(first.samples - second.samples).max() <= 1


def _require_agreement(recording: Recording, first: Labelled, second: Labelled) -> None:
    if not _agree(first, second):
        raise UserError(
            f"{recording.name}: both {first.origin!r} and {second.origin!r} have these labels, but their events differ "
            f"({len(first.target):,} and {len(second.target):,}). Choose one with --events.{_advice(recording)}"
        )


def _advice(recording: Recording) -> str:
    return f" {recording.events_advice.strip()}" if recording.events_advice else ""


def describe_origin(events: Events) -> str:
    return events.origin + (" (which stimulus was shown, not its class)" if events.are_stimulus_codes else "")


def _found(typed: Sequence[str], events: Events) -> set[str]:
    labels = events.counts()
    return {word for word in typed if matching_labels(word, labels)}


def _classes(
    recording: Recording, events: Events, target: Sequence[str], nontarget: Sequence[str]
) -> tuple[list[str], list[str]] | None:
    name, labels = recording.name, list(events.counts())
    if not target and not nontarget:
        return obvious_pair(labels)
    targets = _matches(target, nontarget, labels)
    nontargets = _matches(nontarget, target, labels)
    if both := sorted(set(targets) & set(nontargets)):
        raise UserError(f"{name}: the label {both[0]!r} matches both --target and --nontarget.")
    if not targets and not nontargets:
        return None
    if target and nontarget:
        return targets, nontargets
    others = [label for label in labels if label not in targets + nontargets]
    pair = obvious_pair(labels)
    if pair and (targets or nontargets) == sorted(pair[0 if target else 1]):
        return pair
    if len(others) != 1:
        if events.are_stimulus_codes:
            return None
        missing = "--nontarget" if target else "--target"
        raise UserError(
            f"{name}: {missing} is needed too. Labels found: {list_labels(events.counts())}.{_advice(recording)}"
        )
    return (targets, others) if target else (others, nontargets)


def _matches(typed: Sequence[str], other_class: Sequence[str], labels: list[str]) -> list[str]:
    """What one class's words match, less any label that the other class spells more exactly."""

    def exactness(label: str, words: Sequence[str]) -> int:
        return (label in words) + (label_key(label) in map(label_key, words))

    matched = {label for word in typed for label in matching_labels(word, labels)}
    kept = {label for label in matched if exactness(label, typed) >= exactness(label, other_class)}
    same_words = set(map(label_key, typed)) & set(map(label_key, other_class))
    return sorted(kept or (matched if same_words else ()))


def _select(recording: Recording, events: Events, pair: tuple[list[str], list[str]], found: set[str]) -> Labelled:
    if events.problem:
        raise UserError(f"{recording.name}: {events.problem}")
    targets, nontargets = pair
    is_target = dict.fromkeys(targets, True) | dict.fromkeys(nontargets, False)
    chosen = np.flatnonzero([label in is_target for label in events.labels])
    chosen = chosen[np.argsort(events.samples[chosen], kind="stable")]
    labels = [events.labels[index] for index in chosen]
    numbers = {label: label_code(label) for label in is_target}
    return Labelled(
        origin=events.origin,
        samples=events.samples[chosen].astype(np.int64),
        target=np.array([is_target[label] for label in labels]),
        codes=np.array([numbers[label] for label in labels]) if events.codes is None else events.codes[chosen],
        durations=np.zeros(len(chosen)) if events.durations is None else events.durations[chosen],
        target_labels=targets,
        nontarget_labels=nontargets,
        typed_and_found=found,
        ignored=Counter(label for label in events.labels if label not in is_target),
        notes=_cautions(events, list(is_target)),
    )


def _cautions(events: Events, chosen: list[str]) -> list[str]:
    """What the user should know about having chosen these labels."""
    notes = [events.note] if events.note else []
    if events.are_stimulus_codes:
        notes.append(f"{events.origin} says which stimulus was shown, not whether it was a target; check the classes")
    numbers = {int(label) for label in chosen if label.isdecimal() and 0 < int(label) < 256}
    raised = {
        label: count
        for label, count in events.counts().items()
        if label.isdecimal() and int(label) % 256 in numbers and (int(label) // 256).bit_count() == 1
    }
    if raised and not raised.keys() & set(chosen):
        notes.append(
            f"not used: {list_labels(raised)}, which are chosen codes with one higher bit set; if another device "
            "set it, add them to --target and --nontarget"
        )
    return notes


def label_code(label: str) -> int:
    """The whole number that a label is or ends in, else 0."""
    found = re.fullmatch(r"(-?\d{1,9})|.*?[^\d.](\d{1,9})", label_key(label))
    return int(found[1] or found[2]) if found else 0


def has_only_stimulus_codes(recording: Recording) -> bool:
    """Whether choosing two of its labels could only compare two stimuli, such as two of a speller's columns."""
    choices = [events for events in recording.event_sets if len(set(events.labels)) > 1]
    return bool(choices) and all(events.are_stimulus_codes for events in choices)


def _no_classes(recording: Recording, typed: Sequence[str]) -> UserError:
    advice = _advice(recording)
    if not recording.event_sets:
        return UserError(f"{recording.name}: has no events, so its segments cannot be labelled.{advice}")
    listed = recording.distinct_event_sets()
    found = "; ".join(f"in {describe_origin(each)}: {list_labels(each.counts())}" for each in listed)
    if problems := [each.problem for each in listed if each.problem]:
        advice += f" Also, {problems[0]}"
    if has_only_stimulus_codes(recording) and (not typed or any(_found(typed, each) for each in listed)):
        problem = f"its codes do not say which stimuli were targets.{advice} Found"
    elif typed:
        hint = label_hint(typed[0], recording.event_sets[0].counts())
        problem = f"no event is labelled {' or '.join(map(repr, typed))}.{hint}{advice} Labels found"
    elif len({label for each in recording.distinct_event_sets() for label in each.labels}) == 1:
        problem = f"has events of only one class, and --target and --nontarget need two.{advice} Labels found"
    else:
        problem = f"has no obvious pair of classes.{advice} --target and --nontarget choose from the labels"
    return UserError(f"{recording.name}: {problem} {found}.")


@dataclass(frozen=True)
class _Choice:
    """Where one recording's events came from."""

    recording: str
    origin: str
    kind: tuple[str, bool]  # the format, and whether it is epoched
    available: set[str]  # every origin that it has, with events or without


def _key(origin: str) -> str:
    """One trigger channel is one origin, whichever of its bits idle high."""
    return "".join(origin.split(" less ")[0].split()).casefold()


class OriginGuard:
    """A run whose markers were not recorded must not have its button presses taken in their place."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._choices: dict[tuple[str, tuple[str, bool]], _Choice] = {}
        self._equivalent: list[set[str]] = []  # origins that some recording showed to hold the same events

    def check(self, recording: Recording, events: Labelled) -> list[str]:
        """Refuse a change of origin, or return a note where a change of format explains it."""
        names = [*recording.channels, *(each.origin for each in recording.event_sets + recording.unused_event_sets)]
        kind = recording.format_name, recording.epochs is not None
        new = _Choice(recording.name, events.origin, kind, set(map(_key, names)))
        agreeing = agreeing_origins(recording, events, self._settings.target, self._settings.nontarget)
        self._equivalent.append(set(map(_key, agreeing)))
        notes = []
        for old in self._choices.values():
            first, second = _key(old.origin), _key(new.origin)
            if any({first, second} <= group for group in self._equivalent):
                continue
            had_the_choice = first in new.available or second in old.available
            is_respelt = first.removesuffix("0") == second.removesuffix("0")  # muse-lsl's Marker and Marker0
            if had_the_choice or (old.kind == new.kind and not is_respelt):
                raise UserError(
                    f"{new.recording}: has these labels in {new.origin!r}, but the events of {old.recording} come "
                    f"from {old.origin!r}. Leave out the recording whose events are missing. If both really hold "
                    f'the stimuli, allow both with --events "{old.origin},{new.origin}".'
                )
            notes = [f"its events come from {new.origin}, and those of {old.recording} from {old.origin}"]
        self._choices.setdefault((_key(new.origin), kind), new)
        return notes
