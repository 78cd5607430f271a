"""A set of workers, the driver's link to their scheduler, and the thread that replaces those that die."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from distributed import Client, SpecCluster
from distributed.security import Security

from ncdcluster.errors import UserError

if TYPE_CHECKING:
    from ncdcluster.config.shared import SharedSettings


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


def client_in_process(cluster: SpecCluster) -> Client:
    """A client of a scheduler in this process. Its messages need neither a socket nor encryption, nor are copied."""
    cluster.sync(cluster.scheduler.listen, "inproc://")
    address = cluster.scheduler.listeners[-1].contact_address
    return Client(address, loop=cluster.loop, security=cluster.security, set_as_default=False)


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
