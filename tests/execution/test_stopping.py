import io
import logging
import signal
import subprocess
import sys
from types import SimpleNamespace

import pytest
from distributed.deploy import Cluster

from ncdcluster.execution import stopping
from ncdcluster.execution.local import local_workers


@pytest.fixture
def interruptible():
    """A shell starts its background jobs with Ctrl-C ignored."""
    earlier = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, earlier)


def test_only_a_later_ctrl_c_cuts_the_clean_up_short(interruptible, monkeypatch):
    def interrupts(number, at):
        monkeypatch.setattr(stopping, "time", SimpleNamespace(monotonic=lambda: at))
        try:
            signal.raise_signal(number)
        except KeyboardInterrupt:
            return True
        return False

    with stopping.StopRequest() as stop:
        assert not interrupts(signal.SIGINT, at=100.0)
        assert stop.signal == signal.SIGINT
        assert not interrupts(signal.SIGINT, at=100.1)
        assert not interrupts(signal.SIGTERM, at=110.0)
        assert interrupts(signal.SIGINT, at=110.0)


@pytest.mark.parametrize(("handler", "received"), [(signal.SIG_DFL, signal.SIGHUP), (signal.SIG_IGN, None)])
def test_a_hang_up_is_a_stop_except_under_nohup(handler, received):
    earlier = signal.signal(signal.SIGHUP, handler)
    try:
        with stopping.StopRequest() as stop:
            assert signal.getsignal(signal.SIGHUP) != signal.SIG_DFL
            signal.raise_signal(signal.SIGHUP)
        assert stop.signal == received
    finally:
        signal.signal(signal.SIGHUP, earlier)


def test_a_fatal_signal_waits_for_the_clean_up():
    code = """
import signal
from ncdcluster.execution.stopping import cleaning_up_on_signals
signal.signal(signal.SIGHUP, signal.SIG_DFL)
with cleaning_up_on_signals():
    try:
        signal.raise_signal(signal.SIGHUP)
    finally:
        print("cleaned up", flush=True)
"""
    finished = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert (finished.returncode, finished.stdout) == (-signal.SIGHUP, "cleaned up\n")


def test_a_connection_that_closes_last_prints_no_traceback(monkeypatch):
    """Dask logs one now and then, at the point where this does."""
    printed, close = io.StringIO(), Cluster._close
    monkeypatch.setattr(logging.getLogger("distributed"), "handlers", [logging.StreamHandler(printed)])

    async def close_noisily(cluster):
        await close(cluster)
        logging.getLogger("distributed.batched").warning("Batched Comm Closed")

    monkeypatch.setattr(Cluster, "_close", close_noisily)
    with local_workers(1):
        pass
    logging.getLogger("distributed.batched").warning("afterwards")
    assert printed.getvalue() == "afterwards\n"
