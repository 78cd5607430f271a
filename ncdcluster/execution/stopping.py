"""Ctrl-C and SIGTERM as requests, which the driver honours between writes."""

import signal
import threading
import time
from types import FrameType
from typing import Any, Self

# A double tap is one request. Interrupted while it starts or closes, Dask holds up the exit for a minute.
DOUBLE_TAP_SECONDS = 2.0


class StopRequest:
    """A context manager that catches the signals to stop. ``signal`` is the one that was received."""

    def __init__(self) -> None:
        self.signal: signal.Signals | None = None
        self._earlier: dict[signal.Signals, Any] = {}
        self._first_at = 0.0

    def __enter__(self) -> Self:
        if threading.current_thread() is threading.main_thread():
            for number in (signal.SIGINT, signal.SIGTERM):
                self._earlier[number] = signal.signal(number, self._request) or signal.SIG_DFL
        return self

    def __exit__(self, *_error: object) -> None:
        for number, handler in self._earlier.items():
            signal.signal(number, handler)

    def _request(self, number: int, _frame: FrameType | None) -> None:
        if self.signal is None:
            self._first_at = time.monotonic()
        self.signal = signal.Signals(number)
        # SLURM can send SIGTERM more than once, so only a later Ctrl-C cuts the clean-up short.
        if number == signal.SIGINT and time.monotonic() - self._first_at > DOUBLE_TAP_SECONDS:
            signal.signal(number, self._earlier[signal.SIGINT])
            signal.raise_signal(number)
