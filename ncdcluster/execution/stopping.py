"""Ctrl-C, SIGTERM and SIGHUP as requests, which the driver honours between writes."""

import os
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType
from typing import Any, Self

# A double tap is one request. Interrupted while it starts or closes, Dask holds up the exit for a minute.
DOUBLE_TAP_SECONDS = 2.0


def _in_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()


class StopRequest:
    """A context manager that catches the signals to stop. ``signal`` is the one that was received."""

    def __init__(self) -> None:
        self.signal: signal.Signals | None = None
        self._earlier: dict[signal.Signals, Any] = {}
        self._first_at = 0.0

    def __enter__(self) -> Self:
        self._terminals = [descriptor for descriptor in (1, 2) if os.isatty(descriptor)]
        if _in_main_thread():
            for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
                # nohup ignores SIGHUP, so that the run outlasts its terminal.
                if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:
                    self._earlier[number] = signal.signal(number, self._request) or signal.SIG_DFL
        return self

    def __exit__(self, *_error: object) -> None:
        for number, handler in self._earlier.items():
            signal.signal(number, handler)

    def _request(self, number: int, _frame: FrameType | None) -> None:
        if self.signal is None:
            self._first_at = time.monotonic()
        self.signal = signal.Signals(number)
        for descriptor in self._terminals:
            # Printing to a terminal that has hung up is an error, which would cut the clean-up short.
            if not os.isatty(descriptor):
                with open(os.devnull, "wb") as nowhere:
                    os.dup2(nowhere.fileno(), descriptor)
        # SLURM can send SIGTERM more than once, so only a later Ctrl-C cuts the clean-up short.
        if number == signal.SIGINT and time.monotonic() - self._first_at > DOUBLE_TAP_SECONDS:
            signal.signal(number, self._earlier[signal.SIGINT])
            signal.raise_signal(number)


@contextmanager
def cleaning_up_on_signals() -> Iterator[None]:
    """Where SIGTERM or SIGHUP would end the process on the spot, let it leave this block first."""
    received: list[int] = []

    def leave(number: int, _frame: FrameType | None) -> None:
        received.append(number)
        if len(received) == 1:
            raise SystemExit(128 + number)

    stops = (signal.SIGTERM, signal.SIGHUP) if _in_main_thread() else ()
    fatal = [number for number in stops if signal.getsignal(number) == signal.SIG_DFL]
    for number in fatal:
        signal.signal(number, leave)
    try:
        yield
    finally:
        for number in fatal:
            signal.signal(number, signal.SIG_DFL)
        if received:
            signal.raise_signal(received[0])
