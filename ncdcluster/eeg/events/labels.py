"""Decide which events belong to which class, from labels as people type them."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import combinations

import numpy as np

from ncdcluster.eeg.events.matching import (
    condition_flags,
    label_hint,
    label_key,
    list_labels,
    lookalikes,
    matching_labels,
    obvious_pair,
)
from ncdcluster.eeg.recording import Events, Recording
from ncdcluster.eeg.settings import PRESETS, Settings
from ncdcluster.errors import UserError
from ncdcluster.wording import listed

Classes = dict[str, list[str]]
"""Each class's labels, as one recording spells them."""

PAIR = ("nontarget", "target")  # the keys of the classes that --nontarget and --target choose
# Events of more kinds than this, or of a kind that is rarer, are unlikely to be all of them conditions.
_MOST_CONDITIONS, _FEWEST_EVENTS = 12, 3


class NoClasses(UserError):
    """None of a recording's events are of the classes."""


@dataclass(frozen=True)
class Labelled:
    """The events of any class, in recording order, and the labels that chose them."""

    origin: str
    samples: np.ndarray
    classes: Classes
    label: np.ndarray  # each event's place in ``classes``
    codes: np.ndarray
    durations: np.ndarray
    typed_and_found: set[str]
    ignored: Counter[str]
    notes: list[str] = field(default_factory=list)

    @property
    def condition(self) -> np.ndarray:
        return np.array(list(self.classes))[self.label]


def label_events(recording: Recording, settings: Settings, has_onsets: bool = False) -> Labelled:
    """Choose the classes' events, from the origin in which most of the typed labels are found."""
    typed = settings.typed_labels
    tiers: dict[tuple[int, bool, bool], list[Events]] = {}
    for events in recording.event_sets:
        is_vague = settings.all_conditions and not obvious_pair(events.counts())
        tiers.setdefault((-len(_found(typed, events)), events.fallback, is_vague), []).append(events)
    for _, tier in sorted(tiers.items()):
        candidates = ((events, _classes(recording, events, settings)) for events in tier)
        choices = (_select(recording, events, own, _found(typed, events)) for events, own in candidates if own)
        if first := next(choices, None):
            for other in [] if tier[0].fallback else choices:
                _require_agreement(recording, first, other)
            _require_whole_classes(recording, first, settings)
            return first
        if settings.all_conditions and not any(events.are_stimulus_codes for events in tier):
            break  # a less likely origin is not taken whole in their place
    raise _no_classes(recording, settings, has_onsets)


def has_classes(recording: Recording, settings: Settings) -> bool:
    try:
        label_events(recording, settings)
    except NoClasses:
        return False
    return True


def _require_whole_classes(recording: Recording, chosen: Labelled, settings: Settings) -> None:
    """A class that the user did not name must not be a part of itself, as oddball is beside oddball_with_response."""
    if settings.conditions or not (pair := obvious_pair(label for own in chosen.classes.values() for label in own)):
        return
    typed = {"--target": settings.target, "--nontarget": settings.nontarget}
    sides = zip(typed, pair, lookalikes(pair, chosen.ignored), strict=True)
    guessed = {flag: own + alike for flag, own, alike in sides if not typed[flag]}
    if left_out := {
        label: chosen.ignored[label] for own in guessed.values() for label in own if label in chosen.ignored
    }:
        flags = " ".join(f'{flag} "{label}"' for flag, own in guessed.items() for label in own)
        raise UserError(
            f"{recording.name}: beside {listed(map(repr, pair[0] + pair[1]), 4)} it has {list_labels(left_out, 8)}, "
            f"which may belong to those classes. Say which labels to take. For all of them, add: {flags}"
        )


def agreeing_origins(recording: Recording, chosen: Labelled, settings: Settings) -> set[str]:
    """The origins that give the same events as ``chosen`` for the same labels."""
    origins, target, nontarget = {chosen.origin}, settings.target, settings.nontarget
    for events in recording.event_sets:
        labels = list(events.counts())
        if settings.conditions:
            classes = _conditions(settings.conditions, labels)
        elif target or nontarget:
            targets = _matches(target or chosen.classes["target"], nontarget, labels)
            classes = _pair(targets, _matches(nontarget or chosen.classes["nontarget"], target, labels))
        else:
            classes = _classes(recording, events, settings)
        if classes and not events.problem and _agree(chosen, _select(recording, events, classes, set())):
            origins.add(events.origin)
    return origins


def _agree(first: Labelled, second: Labelled) -> bool:
    if len(first.samples) != len(second.samples) or np.abs(first.samples - second.samples).max() > 1:
        return False
    if first.classes.keys() == second.classes.keys():
        return np.array_equal(first.condition, second.condition)
    # One origin may have names for what the other numbers.
    return len(set(zip(first.label, second.label, strict=True))) == len(first.classes) == len(second.classes)


def _require_agreement(recording: Recording, first: Labelled, second: Labelled) -> None:
    if not _agree(first, second):
        held = "these labels" if first.classes.keys() == second.classes.keys() else "labels"
        raise UserError(
            f"{recording.name}: both {first.origin!r} and {second.origin!r} have {held}, but their events differ "
            f"({len(first.label):,} and {len(second.label):,}). Choose one with --events.{_advice(recording)}"
        )


def _advice(recording: Recording) -> str:
    return f" {recording.events_advice.strip()}" if recording.events_advice else ""


def describe_origin(events: Events) -> str:
    return events.origin + (" (which stimulus was shown, not its class)" if events.are_stimulus_codes else "")


def _found(typed: Sequence[str], events: Events) -> set[str]:
    labels = events.counts()
    return {word for word in typed if matching_labels(word, labels)}


def _pair(targets: list[str], nontargets: list[str]) -> Classes:
    return dict(zip(PAIR, (nontargets, targets), strict=True))


def _classes(recording: Recording, events: Events, settings: Settings) -> Classes:
    """The classes that one origin of events gives; none if it does not have them."""
    labels = list(events.counts())
    if settings.conditions:
        classes = _conditions(settings.conditions, labels)
        for (name, own), (other, others) in combinations(classes.items(), 2):
            if shared := [label for label in own if label in others]:
                raise UserError(
                    f"{recording.name}: the label {shared[0]!r} matches two conditions, {name!r} and {other!r}. A "
                    "trial can be in only one, so give labels or tags that do not overlap."
                )
        return classes if any(classes.values()) else {}
    if settings.all_conditions:
        return _every_condition(recording, events)
    pair = _typed_pair(recording, events, settings) if settings.typed_labels else obvious_pair(labels)
    return _pair(*pair) if pair else {}


def _conditions(conditions: Mapping[str, Sequence[str]], labels: list[str]) -> Classes:
    """A word takes the labels that have its tags, as in MNE. Only if there are none may it be spelt otherwise."""
    words = {word for own in conditions.values() for word in own}
    exact = {word: [label for label in labels if set(word.split("/")) <= set(label.split("/"))] for word in words}

    def meant(word: str) -> list[str]:
        # Where "a" and "A" are two conditions, a run without the one does not take the other for it.
        is_case_told = any(other != word and other.casefold() == word.casefold() for other in words)
        return exact[word] or ([] if is_case_told and word.swapcase() != word else matching_labels(word, labels))

    return {name: sorted({label for word in own for label in meant(word)}) for name, own in conditions.items()}


def _every_condition(recording: Recording, events: Events) -> Classes:
    """All of an epoched source's conditions. Of other events, an obvious pair, or all if they look like conditions."""
    counts = events.counts()
    if recording.epochs is None and (pair := obvious_pair(counts)):
        names = [labels[0] for labels in pair if len(labels) == 1 and not labels[0].isdecimal()]
        return dict(zip(names if len(names) == 2 else PRESETS["p300"].class_names[::-1], pair, strict=True))
    are_conditions = len(counts) <= _MOST_CONDITIONS and min(counts.values()) >= _FEWEST_EVENTS
    if recording.epochs is None and (events.are_stimulus_codes or not are_conditions):
        return {}
    return {label: [label] for label in counts}


def _typed_pair(recording: Recording, events: Events, settings: Settings) -> tuple[list[str], list[str]] | None:
    name, labels, target, nontarget = recording.name, list(events.counts()), settings.target, settings.nontarget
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


def _select(recording: Recording, events: Events, classes: Classes, found: set[str]) -> Labelled:
    if events.problem:
        raise UserError(f"{recording.name}: {events.problem}")
    places = {label: place for place, labels in enumerate(classes.values()) for label in labels}
    chosen = np.flatnonzero([label in places for label in events.labels])
    chosen = chosen[np.argsort(events.samples[chosen], kind="stable")]
    labels = [events.labels[index] for index in chosen]
    numbers = {label: label_code(label) for label in places}
    return Labelled(
        origin=events.origin,
        samples=events.samples[chosen].astype(np.int64),
        classes=classes,
        label=np.array([places[label] for label in labels], dtype=int),
        codes=np.array([numbers[label] for label in labels]) if events.codes is None else events.codes[chosen],
        durations=np.zeros(len(chosen)) if events.durations is None else events.durations[chosen],
        typed_and_found=found,
        ignored=Counter(label for label in events.labels if label not in places),
        notes=_cautions(events, list(places)),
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
            "set it, add them to the classes' labels"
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


def choice_advice(recording: Recording) -> str:
    """How to choose classes among a recording's labels."""
    choices = [events for events in recording.event_sets if len(set(events.labels)) > 1]
    likeliest = next((events for events in choices if not events.are_stimulus_codes), None)
    example = f", as in {condition_flags(likeliest.counts())}" if likeliest else " with --condition"
    return f"Name two with --target and --nontarget, or any number{example}."


def _no_classes(recording: Recording, settings: Settings, has_onsets: bool) -> UserError:
    advice, typed = _advice(recording), settings.typed_labels
    if not recording.event_sets:
        return NoClasses(f"{recording.name}: has no events, so its segments cannot be labelled.{advice}")
    origins = recording.distinct_event_sets()
    found = "; ".join(f"in {describe_origin(each)}: {list_labels(each.counts())}" for each in origins)
    if problems := [each.problem for each in origins if each.problem]:
        advice += f" Also, {problems[0]}"
    if has_only_stimulus_codes(recording) and (not typed or any(_found(typed, each) for each in origins)):
        problem = f"its codes do not say which stimuli were targets.{advice} Found"
    elif typed:
        hint = label_hint(typed[0], recording.event_sets[0].counts(), settings, has_onsets)
        problem = f"no event is labelled {' or '.join(map(repr, typed))}.{hint}{advice} Labels found"
    elif len({label for each in recording.distinct_event_sets() for label in each.labels}) == 1:
        problem = f"has events of only one class, and --target and --nontarget need two.{advice} Labels found"
    else:
        problem = f"has no obvious pair of classes.{advice} {choice_advice(recording)} Labels found"
    return NoClasses(f"{recording.name}: {problem} {found}.")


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
        agreeing = agreeing_origins(recording, events, self._settings)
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
