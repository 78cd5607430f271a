"""Match labels as people type them to labels as files spell them."""

import json
import re
import shlex
import unicodedata
from collections.abc import Iterable, Mapping
from typing import Any

from ncdcluster.eeg.events.markers import number_label
from ncdcluster.eeg.settings import Settings, is_rhythm_store
from ncdcluster.errors import did_you_mean

# Words for (target, non-target), tried in this order, without case, spaces or punctuation.
_OBVIOUS_PAIRS = (
    (
        {"target", "targets"},
        {"nontarget", "nontargets", "notarget", "nottarget", "standard", "standards"},
    ),
    ({"oddball", "deviant", "deviants", "rare"}, {"standard", "standards", "frequent"}),
    ({"movement", "move"}, {"rest"}),
    ({"targ"}, {"stnd", "stan"}),  # Net Station's codes have four letters
    ({"33285"}, {"33286"}),  # OpenViBE's stimulations Target and NonTarget
    ({"ovtkstimulationidtarget"}, {"ovtkstimulationidnontarget"}),
)
# With one of these words, a label such as target_off marks something about a stimulus, and not another stimulus.
_NO_STIMULUS = frozenset(("end", "off", "offset", "stop", "cue", "feedback"))
_COMMON_SHARE = 0.6  # of the trials, from which a class is hardly a target
_ERPLAB_BINS = re.compile(r"b(\d+(?:,\d+)*)\((.*)\)")
_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)(e[-+]?\d{1,2})?")


def label_key(label: str) -> str:
    """A label without what does not matter: case, spaces, hyphens and the way a number is written."""
    key = "".join(unicodedata.normalize("NFKC", label).split()).casefold().replace("−", "-").rstrip(".")
    if _NUMBER.fullmatch(key) and len(key) < 16:
        return number_label(float(key.replace(",", ".")))
    return re.sub(r"(?<=[^\W\d_])[-_](?=[^\W\d_])", "", key)


def _tags(label: str) -> set[str]:
    """The parts between slashes, as MNE writes BrainVision markers and nested conditions."""
    return {label_key(part) for part in label.split("/")}


def _meanings(label: str) -> set[str]:
    """A label's tags, and the bins and the code in ERPLAB's form.

    >>> sorted(_meanings("B1,3(21)"))
    ['21', 'b1', 'b1,3(21)', 'b3']
    """
    tags = _tags(label)
    for found in filter(None, map(_ERPLAB_BINS.fullmatch, list(tags))):
        tags |= {f"b{number}" for number in found[1].split(",")} | {label_key(found[2])}
    return tags


def _stimulus_number(label: str) -> str | None:
    found = re.fullmatch(r"s(\d{1,9})", label_key(label.rsplit("/", 1)[-1]))
    return str(int(found[1])) if found else None


def matching_labels(typed: str, labels: Iterable[str]) -> list[str]:
    """The labels that ``typed`` means: as a whole, or as a part between slashes.

    >>> found = ["Stimulus/S  1", "Stimulus/S 11", "2"]
    >>> matching_labels("s 1", found), matching_labels("11", found), matching_labels("2.0", found)
    (['Stimulus/S  1'], ['Stimulus/S 11'], ['2'])
    """
    choices = list(labels)
    by_name = [label for label in choices if _tags(typed) <= _meanings(label)]
    # EEGLAB and EDF files that were converted from BrainVision keep "S  1" without its "Stimulus/".
    bare = label_key(typed).removeprefix("stimulus/")
    return by_name or [label for label in choices if bare in (_stimulus_number(label), label_key(label))]


def obvious_pair(labels: Iterable[str]) -> tuple[list[str], list[str]] | None:
    """The target and the non-target labels, where their names leave no doubt."""
    words = {label: _meanings(label) for label in labels}
    for target_words, nontarget_words in _OBVIOUS_PAIRS:
        targets = [label for label, tags in words.items() if tags & target_words]
        nontargets = [label for label, tags in words.items() if tags & nontarget_words]
        if targets and nontargets and not set(targets) & set(nontargets):
            return targets, nontargets
    return None


def lookalikes(pair: tuple[list[str], list[str]], others: Iterable[str]) -> tuple[list[str], list[str]]:
    """The other labels that have one of the words for the pair's target, and for its non-target.

    >>> lookalikes((["oddball"], ["standard"]), ["oddball_hit", "Deviant2", "NonTargetLate", "oddball_off", "press"])
    (['oddball_hit', 'Deviant2'], ['NonTargetLate'])
    """
    own = {tag for label in pair[1] for tag in _meanings(label)}
    kinds = [words for words in _OBVIOUS_PAIRS if words[1] & own]
    found: tuple[list[str], list[str]] = ([], [])
    for label in others:
        words = re.findall(r"[^\W\d_]+", re.sub("(?<=[a-z])(?=[A-Z])", " ", label).casefold())
        # The non-target comes first, since its words hold the target's. A short word is inside too many others.
        for side in () if _NO_STIMULUS.intersection(words) else (1, 0):
            if any(
                word in words or (len(word) > 5 and word in "".join(words)) for kind in kinds for word in kind[side]
            ):
                found[side].append(label)
                break
    return found


def is_target_label(label: str) -> bool:
    """Whether the label is one of the usual words for a target."""
    return any(_meanings(label) & target_words for target_words, _ in _OBVIOUS_PAIRS)


def assumed_target(attributes: Mapping[Any, Any]) -> str | None:
    """The second of two conditions, if neither the user nor its name made it the target. Rhythms have no target."""
    names, settings = attributes["class_names"], json.loads(attributes.get("recipe", "{}")).get("settings", {})
    is_assumed = settings.get("all_conditions") and len(names) == 2 and not is_target_label(names[1])
    return names[1] if is_assumed and not is_rhythm_store(attributes) else None


def target_cautions(attributes: Mapping[Any, Any], target_share: float) -> list[str]:
    """A caution if an assumed target is much the commoner class, by its share of the trials.

    The rarer class is not taken in its place, since a cohort's subjects may differ in which that is.
    """
    if not assumed_target(attributes) or target_share < _COMMON_SHARE:
        return []
    first, second = (json.dumps(name, ensure_ascii=False) for name in attributes["class_names"])
    return [
        f"The commoner condition, {second}, counts as the target, only because it comes second. If {first} is the "
        f"target, set classes = [{second}, {first}]."
    ]


def condition_flags(counts: Mapping[str, int], most: int = 4) -> str:
    """The flags that would store the commonest labels as conditions.

    >>> print(condition_flags({"T0": 15, "S 1": 8, "side=left": 7}))
    --condition "S 1" --condition T0 --condition "side left=side=left"
    """
    labels = sorted(sorted(counts, key=lambda label: (-counts[label], label))[:most])
    words = [f"{label.replace('=', ' ')}={label}" if "=" in label else label for label in labels]
    # Double quotes are the ones that Windows knows too, but a Unix shell expands some characters within them.
    quoted = [f'"{word}"' if re.fullmatch(r"[\w./=-]* [\w./= -]*", word) else shlex.quote(word) for word in words]
    return " ".join(f"--condition{'=' if word[0] == '-' else ' '}{word}" for word in quoted)


def list_labels(counts: dict[str, int], most: int = 30) -> str:
    commonest = sorted(counts, key=lambda label: (-counts[label], label))
    listed = ", ".join(f"{label!r} ({counts[label]})" for label in commonest[:most])
    return listed + (f" and {len(commonest) - most} more" if len(commonest) > most else "")


def label_hint(typed: str, labels: Iterable[str], settings: Settings, has_onsets: bool) -> str:
    """What may have been meant by a label that matches nothing."""
    if label_key(typed) == "0" and not has_onsets:
        return (
            " In a marker column or channel, 0 means no event. Where the stimuli are in another, name that one "
            "with --onsets and this one with --events."
        )
    if "," not in typed:
        return did_you_mean(typed, labels)
    return " For several labels, " + (
        f"name their condition: NAME={typed}." if settings.conditions else "repeat the flag."
    )
