"""A set of workers, and the thread that replaces those that die."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from distributed import Client


@dataclass
class Workers:
    """A Dask client's workers. ``waiting`` says why some are missing, and ``error`` why they will never come."""

    client: Client
    waiting: str = ""
    error: Exception | None = None
    #: Counted by the driver, for telling workers that are of use from those that only come and go.
    draws_received: int = 0


@contextmanager
def maintained(workers: Workers, maintain: Callable[[], None], seconds: float) -> Iterator[None]:
    """Call ``maintain`` now and then in the background, until it raises."""
    finished = threading.Event()

    def keep() -> None:
        try:
            while not finished.wait(seconds):
                maintain()
        except Exception as error:
            workers.error = error
            # Wakes whoever waits for a result.
            workers.client.close()

    thread = threading.Thread(target=keep, name="ncdcluster-workers", daemon=True)
    thread.start()
    try:
        yield
    except Exception:
        if workers.error:
            raise workers.error from None
        raise
    finally:
        finished.set()
        thread.join()


def log_tail(path: Path, lines: int = 12) -> str:
    try:
        return "\n".join(path.read_text(errors="replace").splitlines()[-lines:])
    except OSError:
        return "(no log was written)"
