"""Choosing among the tasks of a BIDS data set, which its files' names tell apart."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from enum import IntEnum

from ncdcluster.eeg.readers.bids import task_of
from ncdcluster.eeg.readers.sources import Source
from ncdcluster.eeg.recording import NoSuchEvents, Recording
from ncdcluster.errors import UserError, did_you_mean
from ncdcluster.wording import listed


class _Holds(IntEnum):
    NO_EVENTS, OTHER_EVENTS, THE_CLASSES = range(3)


def choose_tasks(sources: list[Source], asked: Sequence[str], has_classes: Callable[[Recording], bool]) -> list[Source]:
    """The sources of the tasks that were asked for, or else of those that have the classes. Others have no task."""
    task_by_source = [task_of(source.path) if source.path else None for source in sources]
    tasks = list(dict.fromkeys(filter(None, task_by_source)))
    notes, advice = [], ""
    if asked:
        kept = [_task_named(name, tasks, sources) for name in asked]
    elif len(tasks) < 2:
        return sources
    else:
        pairs = list(zip(sources, task_by_source, strict=True))
        holds = {task: _holds([source for source, own in pairs if own == task], has_classes) for task in tasks}
        kept = [task for task in tasks if holds[task] == max(holds.values())]
        for task in (task for task in tasks if task not in kept):
            lacking = "events" if holds[task] == _Holds.NO_EVENTS else "events of these classes"
            notes.append(f"the task {task} has no {lacking}, and was skipped")
        if len(kept) > 1:
            notes.append(f"the tasks {listed(kept)} were pooled as if they were one; --task chooses among them")
            advice = f" The recordings are of the tasks {listed(kept)}, and --task chooses among them."
    first, *rest = (
        replace(source, advice=advice)
        for source, task in zip(sources, task_by_source, strict=True)
        if task in (None, *kept)
    )
    return [replace(first, notes=tuple(notes)), *rest]


def _task_named(typed: str, tasks: list[str], sources: list[Source]) -> str:
    name = typed.removeprefix("task-")
    if found := [task for task in tasks if task == name] or [task for task in tasks if task.lower() == name.lower()]:
        return found[0]
    where = sources[0].name + (f" and {len(sources) - 1} more" if sources[1:] else "")
    fix = f"Choose from: {', '.join(tasks)}." if tasks else "No name has a task, as sub-01_task-oddball_eeg.edf has."
    raise UserError(f"{where}: --task {typed!r} matches no recording.{did_you_mean(name, tasks)} {fix}")


def _holds(sources: list[Source], has_classes: Callable[[Recording], bool]) -> _Holds:
    """The most that any of a task's recordings holds. So a run that has lost its events is an error, not skipped."""
    most = _Holds.NO_EVENTS
    for source in sources:
        try:
            for recording in source.recordings():
                if has_classes(recording):
                    return _Holds.THE_CLASSES
                most = _Holds.OTHER_EVENTS if recording.event_sets else most
        except NoSuchEvents:
            continue
        except UserError:  # which is raised again when the recording is ingested
            return _Holds.THE_CLASSES
    return most
