import itertools

import pytest

import ncdcluster
from tests.eeg.builders import known


@pytest.fixture
def truth():
    return known()


@pytest.fixture
def ingest(tmp_path):
    """``ncdcluster.ingest`` into a new store each time."""
    counter = itertools.count()
    return lambda sources, **options: ncdcluster.ingest(sources, tmp_path / f"{next(counter)}.zarr", **options)
