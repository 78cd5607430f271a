"""Ctrl-C and SIGTERM as requests, which the driver honours between writes."""

import signal
import threading
from types import FrameType
from typing import Any, Self


class StopRequest:
    """A context manager; ``signal`` is the one that was received."""

    def __init__(self) -> None:
        self.signal: signal.Signals | None = None
        self._earlier: dict[signal.Signals, Any] = {}

    def __enter__(self) -> Self:
        if threading.current_thread() is threading.main_thread():
            for number in (signal.SIGINT, signal.SIGTERM):
                self._earlier[number] = signal.signal(number, self._request) or signal.SIG_DFL
        return self

    def __exit__(self, *_error: object) -> None:
        for number, handler in self._earlier.items():
            signal.signal(number, handler)

    def _request(self, number: int, _frame: FrameType | None) -> None:
        self.signal = signal.Signals(number)
        # SLURM can send SIGTERM more than once, so only a second Ctrl-C cuts the clean-up short.
        signal.signal(signal.SIGINT, self._earlier[signal.SIGINT])
