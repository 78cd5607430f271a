"""Progress on standard error: a bar in a terminal, a line now and then in a log."""

import sys
import time
from collections.abc import Callable
from datetime import timedelta
from typing import Self

LOG_LINE_SECONDS = 15
SHARE_BEFORE_ESTIMATE = 0.01

Progress = Callable[[str, int, int], None]
"""Is told what is being counted, how many are done, and how many there are."""


def note(message: str) -> None:
    print(message, file=sys.stderr)


def clock(seconds: float) -> str:
    """A duration in hours, minutes and seconds.

    >>> clock(3725.4)
    '1:02:05'
    """
    return str(timedelta(seconds=round(seconds)))


def time_left(seconds: float, later: int) -> str:
    """The time that remains, in words. ``later`` counts work of another kind, which that time leaves out."""
    return f"{clock(seconds)} left{' in this part' if later else ''}"


class ProgressDisplay:
    """A context manager, called with ``(label, done, total)`` as work proceeds.

    A log gets its first line after ``quiet_seconds``.
    """

    def __init__(self, quiet_seconds: float = 0.0) -> None:
        from rich.console import Console
        from rich.progress import BarColumn, MofNCompleteColumn, TextColumn
        from rich.progress import Progress as Bar

        self._interactive = sys.stderr.isatty()
        self._bar = Bar(
            TextColumn("{task.description}", markup=False),
            BarColumn(),
            MofNCompleteColumn(),
            TextColumn("{task.fields[left]}"),
            console=Console(stderr=True),
            refresh_per_second=2,
            transient=True,
            redirect_stdout=False,
            disable=not self._interactive,
        )
        self._task = self._bar.add_task("starting", total=None, left="")
        self._first_advance: dict[str, tuple[float, int]] = {}
        self._done: int | None = None
        self._logged_at = time.monotonic() + quiet_seconds - LOG_LINE_SECONDS

    def __enter__(self) -> Self:
        if self._interactive:
            self._bar.start()
        return self

    def __exit__(self, *_error: object) -> None:
        if self._interactive:
            self._bar.stop()

    def __call__(self, label: str, done: int, total: int, later: int = 0) -> None:
        """``later`` of those that remain are of another kind, whose time cannot be told from this one's."""
        now = time.monotonic()
        # The rate is taken from the first result on, since start-up and queueing say nothing about it.
        if self._done not in (None, done):
            self._first_advance.setdefault(label, (now, done))
        self._done = done
        since, done_then = self._first_advance.get(label, (now, done))
        left, remaining = "", total - done - later
        # The first few results can be far slower than the rest.
        if done - done_then > SHARE_BEFORE_ESTIMATE * remaining > 0:
            left = time_left(remaining * (now - since) / (done - done_then), later)
        if self._interactive:
            self._bar.update(self._task, description=label, completed=done, total=total, left=left)
        elif now - self._logged_at >= LOG_LINE_SECONDS:
            self._logged_at = now
            print(f"{label}: {done:,} of {total:,}" + (f", {left}" if left else ""), file=sys.stderr)

    def note(self, message: str) -> None:
        note(message)
