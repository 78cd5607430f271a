"""A set of workers, and the thread that keeps it at strength."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from distributed import Client


@dataclass
class Fleet:
    """``waiting`` says why workers are missing, and ``error`` why they never will come."""

    client: Client
    waiting: str = ""
    error: Exception | None = None


@contextmanager
def tended(fleet: Fleet, tend: Callable[[], None], seconds: float) -> Iterator[None]:
    """Call ``tend`` now and then in the background, until it raises."""
    finished = threading.Event()

    def keep() -> None:
        try:
            while not finished.wait(seconds):
                tend()
        except Exception as error:
            fleet.error = error
            # Wakes whoever waits for a result.
            fleet.client.close()

    thread = threading.Thread(target=keep, name="ncdcluster-fleet", daemon=True)
    thread.start()
    try:
        yield
    except Exception:
        if fleet.error:
            raise fleet.error from None
        raise
    finally:
        finished.set()
        thread.join()


def log_tail(path: Path, lines: int = 12) -> str:
    try:
        return "\n".join(path.read_text(errors="replace").splitlines()[-lines:])
    except OSError:
        return "(no log was written)"
