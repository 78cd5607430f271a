"""What the search for copied trials adds to an ingest, and how it grows with the trials."""

import time
from collections.abc import Iterator
from unittest import mock

from benchmarks.common import Bench, Row
from ncdcluster import ingest, simulate
from ncdcluster.eeg.copies import CopyGuard

EIGHT = "Fz,Cz,P3,Pz,P4,PO7,Oz,PO8"


def _seconds(bench: Bench, recordings: list) -> tuple[float, float]:
    """The CPU time of the search, and of the rest of one ingest."""
    spent = [0.0]

    def timed(method):
        def call(*arguments):
            started = time.process_time()
            method(*arguments)
            spent[0] += time.process_time() - started

        return call

    with mock.patch.multiple(CopyGuard, add=timed(CopyGuard.add), require_none=timed(CopyGuard.require_none)):
        started = time.process_time()
        ingest(recordings, bench.folder / "copies.zarr", overwrite=True)
        return spent[0], time.process_time() - started - spent[0]


def measure(bench: Bench) -> Iterator[Row]:
    for electrodes, runs in ((None, 4), (EIGHT, 4), (EIGHT, 32)):
        recordings = simulate(runs=runs, electrodes=electrodes)
        search, rest = min((_seconds(bench, recordings) for _ in range(2)), key=sum)
        work = f"the search for copies: {540 * runs:,} trials on {len(recordings[0].ch_names)} electrodes"
        measured = f"{search * 1e3:.0f} ms, {search / rest:.0%} of the rest of ingest"
        yield Row(work, measured, "at most 10%", search <= rest / 10)
