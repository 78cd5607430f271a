"""Whether a cohort's stores were made alike, so that a difference between subjects is one of their EEG."""

import json
import re
from collections import defaultdict
from itertools import combinations

from ncdcluster.errors import UserError
from ncdcluster.studies.data import DataIndex
from ncdcluster.wording import listed

_NAMES_SHOWN = 4


def require_same_classes(cohort: dict[str, DataIndex]) -> None:
    """Refuse subjects whose classes cannot be matched with each other, or have changed sides."""
    (first, names), *others = ((subject, data.class_names) for subject, data in cohort.items())
    for subject, own in others:
        # Two classes under other names are still a target and a non-target, unless a name has changed sides.
        if own != names and (len(own) + len(names) > 4 or own[0] == names[1] or own[1] == names[0]):
            raise UserError(
                f"{first} has the conditions {listed(names)}, but {subject} has {listed(own)}, in that order. "
                "Ingest them alike, or set classes to the ones that all subjects have."
            )
    # One subject for each choice of labels.
    choices = {json.dumps(_labels(data)): subject for subject, data in reversed(cohort.items())}
    for one, other in combinations(reversed(choices.values()), 2):
        ours, theirs = _labels(cohort[one]), _labels(cohort[other])
        # Named conditions say what each label means to each subject, and --target does not.
        are_named = "conditions" in _made(cohort[one]) and cohort[one].class_names == cohort[other].class_names
        if len(ours) == 2 and not are_named and set(ours[0]) & set(theirs[1]) and set(ours[1]) & set(theirs[0]):
            raise UserError(
                f"{one} and {other} have their classes swapped: the targets are labelled {listed(ours[1])} in the "
                f"first, and {listed(theirs[1])} in the second. Ingest them alike. If the labels were counterbalanced, "
                "give each subject's their meaning, with --condition NAME=LABEL."
            )


def differences(cohort: dict[str, DataIndex]) -> list[str]:
    """A caution for each way in which the subjects' segments were not made alike."""
    everywhere = list(dict.fromkeys(name for data in cohort.values() for name in data.electrodes))
    subjects: defaultdict[str, defaultdict[str, list[str]]] = defaultdict(lambda: defaultdict(list))
    sharing = defaultdict(list)
    for subject, data in cohort.items():
        for aspect, words in _aspects(data, everywhere).items():
            subjects[aspect][words].append(subject)
        for source in json.loads(data.attrs.get("sources", "[]"))[:1]:
            sharing[source["sha256"]].append(subject)
    cautions = [
        f"The subjects differ in their {aspect}, which limits how well they can be compared: "
        + "; ".join(f"{words} for {listed(names, _NAMES_SHOWN)}" for words, names in groups.items())
        + "."
        for aspect, groups in subjects.items()
        if len(groups) > 1
    ]
    twice = [listed(names, _NAMES_SHOWN) for names in sharing.values() if len(names) > 1]
    return cautions + [f"{names} hold the same recording, but count as independent subjects." for names in twice]


def _made(data: DataIndex) -> dict:
    return json.loads(data.attrs.get("preprocessing", "{}"))


def _labels(data: DataIndex) -> list[list[str]]:
    """The labels of the events in each named condition of the study, or else of non-targets and targets."""
    made = _made(data)
    if "conditions" in made:
        return [made["conditions"].get(name, []) for name in data.class_names]
    return [made.get(key, []) for key in ("nontarget", "target")]


def _aspects(data: DataIndex, everywhere: list[str]) -> dict[str, str]:
    """What must be alike in all subjects, in words."""
    made, band, time, sfreq = _made(data), data.attrs.get("band"), data.trials.time, data.trials.sfreq
    lacking = [name for name in everywhere if not data.has(name)]
    aspects = {
        "band": "{:g} to {:g} Hz".format(*band) if band else "not known",
        "window": f"{round(time[0], 2) + 0:g} to {round(time[-1] + 1 / sfreq, 2):g} s",
        "sampling rate": f"{sfreq:g} Hz",
        "reference": listed(sorted(name.lower() for name in made.get("reference", ()))) or "as recorded",
        "baseline": "{:g} to {:g} s".format(*made["baseline"]) if made.get("baseline") else "none",
        "rejection limit": f"{made['reject']:g} standard deviations" if made.get("reject") else "none",
        "electrodes": f"no {listed(lacking, _NAMES_SHOWN)}" if lacking else "all",
        "classes": listed(data.class_names),
    }
    recipe = json.loads(data.attrs.get("recipe", "{}"))
    if tasks := {task for name, *_ in recipe.get("named", ()) for task in re.findall(r"_task-([A-Za-z0-9+]+)_", name)}:
        aspects["BIDS tasks"] = listed(sorted(tasks))
    # An obvious pair may be spelt in many ways.
    if any(recipe.get("settings", {}).get(key) for key in ("target", "nontarget", "conditions")):
        aspects["labels"] = " against ".join(listed(own, _NAMES_SHOWN) for own in _labels(data))
    return aspects
