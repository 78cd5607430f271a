import os
import signal
import time
import zlib

import numpy as np
import pytest

from ncdcluster import UserError, ncd_matrix
from ncdcluster.compression import blocks
from ncdcluster.execution import pair_blocks
from ncdcluster.execution.local import local_client
from ncdcluster.execution.pair_blocks import parallel_ncd_matrix
from ncdcluster.execution.task_window import TASKS_PER_THREAD
from tests.compression.samples import mixed


@pytest.fixture(scope="module")
def client():
    with local_client(2) as client:
        yield client


@pytest.fixture(autouse=True)
def small_groups(monkeypatch):
    monkeypatch.setattr(blocks, "GROUP_OBJECTS", 3)


def scheduled_tasks(client):
    return len(client.cluster.scheduler.tasks)


@pytest.mark.parametrize(
    ("compressor", "formula"),
    [("blocksort", "max"), ("zlib", "complearn"), (lambda data: zlib.compress(data, 1), "max")],
    ids=["blocksort", "zlib", "a function"],
)
def test_workers_give_exactly_the_serial_matrix(client, monkeypatch, tmp_path, compressor, formula):
    objects = mixed(10) + mixed(1)
    (tmp_path / "file").write_bytes(objects[4])
    monkeypatch.chdir(tmp_path)
    inputs = [*objects[:4], (tmp_path / "file").relative_to(tmp_path), *objects[5:]]
    parallel = parallel_ncd_matrix(inputs, compressor, client=client, formula=formula)
    monkeypatch.undo()
    np.testing.assert_array_equal(parallel, ncd_matrix(objects, compressor, formula=formula))


def test_progress_counts_every_pair_while_few_blocks_are_scheduled(client):
    done, scheduled = [], []

    def progress(_label, pairs_done, pairs):
        done.append((pairs_done, pairs))
        scheduled.append(scheduled_tasks(client))

    parallel_ncd_matrix(mixed(36), client=client, progress=progress)
    assert done == sorted(set(done))
    assert (len(done), done[0], done[-1]) == (79, (0, 630), (630, 630))
    # The scheduler hears of released blocks a little late.
    assert 0 < max(scheduled) <= 3 * 2 * TASKS_PER_THREAD


def test_an_error_on_a_worker_reaches_the_caller_and_clears_the_cluster(client):
    with pytest.raises(UserError, match="the compressor returned None") as _kept_alive:
        parallel_ncd_matrix(mixed(12), lambda data: None, client=client)
    deadline = time.monotonic() + 30
    while scheduled_tasks(client) and time.monotonic() < deadline:
        time.sleep(0.02)
    assert scheduled_tasks(client) == 0


def test_quick_blocks_share_a_task(client, monkeypatch):
    monkeypatch.setattr(pair_blocks, "FEWEST_TASKS", 3)
    calls = []
    parallel = parallel_ncd_matrix(mixed(14), client=client, progress=lambda *call: calls.append(call))
    np.testing.assert_array_equal(parallel, ncd_matrix(mixed(14)))
    assert len(calls) == 1 + 3


def test_a_lost_worker_changes_nothing(client, tmp_path):
    objects, marker = mixed(9), tmp_path / "died"

    def dying_once(data):
        if data == objects[1] + objects[7] and not marker.exists():
            marker.touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return zlib.compress(data, 9)

    np.testing.assert_array_equal(parallel_ncd_matrix(objects, dying_once, client=client), ncd_matrix(objects))
    assert marker.exists()
