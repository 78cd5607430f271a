"""Ctrl-C and the other signals to stop as requests, which the driver honours between writes."""

import os
import signal
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from signal import Signals
from types import FrameType
from typing import Any, Self

from ncdcluster.io.system import stop_signals

# A double tap is one request. Interrupted while it starts or closes, Dask holds up the exit for a minute.
DOUBLE_TAP_SECONDS = 2.0


@contextmanager
def _handling(numbers: Iterable[Signals], handler: Callable[..., None]) -> Iterator[dict[int, Any]]:
    """Give these signals a handler, if this is the main thread. Yields the handlers that they get back afterwards."""
    in_main_thread = threading.current_thread() is threading.main_thread()
    earlier: dict[int, Any] = {one: signal.signal(one, handler) or signal.SIG_DFL for one in numbers if in_main_thread}
    try:
        yield earlier
    finally:
        for number, before in earlier.items():
            signal.signal(number, before)


class StopRequest(ExitStack):
    """A context manager that catches the signals to stop. ``signal`` is the one that was received."""

    signal: Signals | None = None

    def __enter__(self) -> Self:
        self._terminals = [descriptor for descriptor in (1, 2) if os.isatty(descriptor)]
        # nohup ignores SIGHUP, so that the run outlasts its terminal.
        stops = [one for one in stop_signals() if one == signal.SIGTERM or signal.getsignal(one) != signal.SIG_IGN]
        self._earlier = self.enter_context(_handling([signal.SIGINT, *stops], self._request))
        return self

    def _request(self, number: int, _frame: FrameType | None) -> None:
        if self.signal is None:
            self._first_at = time.monotonic()
        self.signal = Signals(number)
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
    """Where a signal such as SIGTERM would end the process on the spot, let it leave this block first."""
    received: list[int] = []

    def leave(number: int, _frame: FrameType | None) -> None:
        received.append(number)
        if len(received) == 1:
            raise SystemExit(128 + number)

    fatal = [number for number in stop_signals() if signal.getsignal(number) == signal.SIG_DFL]
    try:
        with _handling(fatal, leave):
            yield
    finally:
        if received:
            signal.raise_signal(received[0])
