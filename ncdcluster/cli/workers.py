"""Whether a long job of ``ncd`` or ``tree`` runs here or on local workers."""

import argparse
from collections.abc import Callable
from typing import Any, TypeVar

from ncdcluster.progress import ProgressDisplay

Result = TypeVar("Result")

# A job of fewer seconds is over before a progress bar, or a set of workers, is of any use.
SECONDS_FOR_PROGRESS = 1
SECONDS_FOR_WORKERS = 15


def _worker_count(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"--workers must be 1 or more, not {text}.")
    return int(text)


def add_workers_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--workers", type=_worker_count, metavar="N", help="default: one a core, for a long job")


def run_job(
    here: Callable[..., Result],
    on_client: Callable[[Any, ProgressDisplay], Result],
    *,
    workers: int | None,
    rough_seconds: float,
    pieces: int,
    description: str,
) -> Result:
    """Run a job in this process, or on local workers if it is long.

    ``here`` takes a progress display or nothing; ``on_client`` takes a Dask client and the display.
    """
    if workers is None and rough_seconds > SECONDS_FOR_WORKERS:
        from ncdcluster.execution.local import available_cores

        workers = available_cores()
    workers = min(workers or 1, pieces)
    if workers == 1 and rough_seconds < SECONDS_FOR_PROGRESS:
        return here()
    with ProgressDisplay() as progress:
        if workers == 1:
            return here(progress)
        from ncdcluster.execution.local import local_client

        progress.note(f"{description}, on {workers} workers")
        with local_client(workers) as client:
            return on_client(client, progress)
