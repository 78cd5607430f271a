"""A set of workers, the thread that replaces those that die, and the bounded window of tasks that they are sent."""

import math
import threading
import time
import uuid
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Any

from distributed import Client, Future, KilledWorker, as_completed
from distributed.security import Security

from ncdcluster.errors import UserError
from ncdcluster.jit import cache_trouble, with_cache_trouble

if TYPE_CHECKING:
    from ncdcluster.config.shared import SharedSettings

# Workers may come and go.
COUNT_WORKERS_SECONDS = 0.5
# One running and one waiting, so that no worker idles while its result travels.
TASKS_PER_THREAD = 2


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


class TaskWindow:
    """The tasks on a cluster, each ``function(*arguments(item))``. Only a few are out, which bounds every memory."""

    def __init__(self, client: Client, function: Callable[..., Any], arguments: Callable[[Any], tuple]) -> None:
        self.threads = 0
        self.in_flight: dict[Future, Any] = {}
        self._client, self._function, self._arguments = client, partial(with_cache_trouble, function), arguments
        self._arrivals = as_completed(with_results=True, raise_errors=False, loop=client.loop)
        self._counted_at = -math.inf

    def fill(self, items: Iterator[Any]) -> None:
        """Submit as many of the items as there is room for."""
        if time.monotonic() - self._counted_at > COUNT_WORKERS_SECONDS:
            self.threads, self._counted_at = sum(self._client.nthreads().values()), time.monotonic()
        if taken := list(islice(items, max(TASKS_PER_THREAD * max(self.threads, 1) - len(self.in_flight), 0))):
            keys = [f"ncdcluster-{uuid.uuid4().hex}" for _ in taken]
            # Objects in memory travel with their task, so that a lost worker takes no input with it.
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Sending large graph")
                futures = self._client.map(self._function, *zip(*map(self._arguments, taken), strict=True), key=keys)
            self.in_flight.update(zip(futures, taken, strict=True))
            self._arrivals.update(futures)

    def arrived(self, wait: bool = False) -> Iterator[tuple[Any, Any]]:
        """The items that have come back, each with its result or its exception."""
        for future, result in self._arrivals.next_batch(block=wait):
            match result:
                case (value, trouble):
                    cache_trouble.tell(trouble)
                case (_, error, _traceback):
                    value = error
                case cancellation:
                    value = cancellation
            yield self.in_flight[future], value
            del self.in_flight[future]
            future.release()

    def close(self) -> None:
        """Take the remaining tasks off a cluster that lives on."""
        while self.in_flight:
            self.in_flight.popitem()[0].release()

    def results(self, items: Iterator[Any], what: str) -> Iterator[tuple[Any, Any]]:
        """Every item with its result, as they arrive. ``what`` names the items in an error."""
        self.fill(items)
        while self.in_flight:
            for item, result in self.arrived(wait=True):
                if isinstance(result, KilledWorker):
                    raise UserError(
                        f"every worker that tried one of the {what} died. They may have run out of memory: use "
                        "fewer workers or smaller objects."
                    ) from result
                if isinstance(result, BaseException):
                    raise result
                yield item, result
            self.fill(items)


@contextmanager
def running_cluster(study: "SharedSettings") -> Iterator[Workers]:
    """The workers of a scheduler that the user has started."""
    settings = study.cluster
    security = None
    if settings.tls_ca_file and settings.tls_cert and settings.tls_key:
        security = Security(
            tls_ca_file=str(study._locate(settings.tls_ca_file)),
            tls_client_cert=str(study._locate(settings.tls_cert)),
            tls_client_key=str(study._locate(settings.tls_key)),
            require_encryption=True,
        )
    try:
        client = Client(settings.address, security=security, set_as_default=False, timeout=10)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise UserError(
            f"cluster.address: cannot reach a Dask scheduler at {settings.address} ({error}). Check the address; "
            "one that starts with tls:// also needs tls_ca_file, tls_cert and tls_key."
        ) from None
    with client:
        yield Workers(client)


def log_tail(path: Path, lines: int = 12) -> str:
    try:
        return "\n".join(path.read_text("utf-8", errors="replace").splitlines()[-lines:])
    except OSError:
        return "(no log was written)"
