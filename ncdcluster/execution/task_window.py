"""The bounded window of tasks that workers are sent, and the two ways in which their results come back."""

import math
import time
import uuid
import warnings
from asyncio import CancelledError
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from itertools import islice
from typing import Any

from distributed import Client, Future, KilledWorker, Scheduler, as_completed, get_worker

from ncdcluster.errors import UserError
from ncdcluster.jit import cache_trouble, with_cache_trouble

# Workers may come and go.
COUNT_WORKERS_SECONDS = 0.5
# Results are posted, but a task's error is only seen by going through all that are out.
LOOK_FOR_ERRORS_SECONDS = 0.5
# One running and one waiting, so that no worker idles while its result travels.
TASKS_PER_THREAD = 2


class TaskWindow:
    """The tasks on a cluster, each ``function(*arguments(item))``. Only a few are out, which bounds every memory."""

    def __init__(self, client: Client, function: Callable[..., Any], arguments: Callable[[Any], tuple]) -> None:
        self.threads = 0
        #: By each task's key, its future and its item.
        self.in_flight: dict[Any, tuple[Future, Any]] = {}
        self._client, self._arguments = client, arguments
        self._function: Callable[..., Any] = partial(with_cache_trouble, function)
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
            self.in_flight.update(zip(keys, zip(futures, taken, strict=True), strict=True))
            self._follow(futures)

    def _follow(self, futures: list[Future]) -> None:
        self._arrivals.update(futures)

    def _results(self, wait: bool) -> Iterator[tuple[Any, Any]]:
        return ((future.key, result) for future, result in self._arrivals.next_batch(block=wait))

    def arrived(self, wait: bool = False) -> Iterator[tuple[Any, Any]]:
        """The items that have come back, each with its result or its exception."""
        for key, result in self._results(wait):
            match result:
                case (value, trouble):
                    cache_trouble.tell(trouble)
                case (_, error, _traceback):
                    value = error
                case error:
                    value = error
            yield self.in_flight[key][1], value
            self.in_flight.pop(key)[0].release()

    def close(self) -> None:
        """Take the remaining tasks off a cluster that lives on."""
        while self.in_flight:
            self.in_flight.popitem()[1][0].release()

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


def _keeps_no_events(dask_scheduler: Scheduler) -> bool:
    # One setting is the length of all its logs.
    return dask_scheduler.transition_log.maxlen == 0


def _post_result(topic: str, function: Callable[..., Any], *arguments: Any) -> None:
    worker = get_worker()
    worker.log_event(topic, (worker.get_current_task(), *function(*arguments)))


class PostingWindow(TaskWindow):
    """Tasks whose results are made of bytes, which a worker posts as an event on its open connection to the scheduler.

    That costs the scheduler half as much as fetching each result, for which it has to connect to the worker. A task
    whose worker dies before it has posted is run again, like any other. ``arrived`` never waits.
    """

    def __init__(self, client: Client, function: Callable[..., Any], arguments: Callable[[Any], tuple]) -> None:
        super().__init__(client, function, arguments)
        self._topic = f"ncdcluster-{uuid.uuid4().hex}"
        self._function = partial(_post_result, self._topic, self._function)
        self._posted: deque[tuple[float, tuple[str, Any, str]]] = deque()
        self._checked_at = -math.inf
        client.subscribe_topic(self._topic, self._posted.append)

    @staticmethod
    def suits(client: Client) -> bool:
        """Whether the client's scheduler only passes events on. By default it would keep the last thousand."""
        # A scheduler may be set to refuse this call.
        with suppress(ValueError):
            return client.run_on_scheduler(_keeps_no_events)
        return False

    def _follow(self, futures: list[Future]) -> None:
        """Their results come by themselves."""

    def _results(self, wait: bool) -> Iterator[tuple[Any, Any]]:
        while self._posted:
            _, (key, value, trouble) = self._posted.popleft()
            # Dask runs a task again if its worker dies just after posting.
            if key in self.in_flight:
                yield key, (value, trouble)
        if time.monotonic() - self._checked_at > LOOK_FOR_ERRORS_SECONDS:
            self._checked_at = time.monotonic()
            for future in [one for one, _ in self.in_flight.values() if one.status in ("error", "cancelled")]:
                try:
                    future.result()
                except (Exception, CancelledError) as error:
                    yield future.key, error

    def close(self) -> None:
        super().close()
        if self._client.status == "running":
            self._client.unsubscribe_topic(self._topic)
