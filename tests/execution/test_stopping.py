import signal
from types import SimpleNamespace

import pytest

from ncdcluster.execution import stopping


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
