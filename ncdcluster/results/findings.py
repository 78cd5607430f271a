"""What a result store says, study by study."""

import json
from collections.abc import Iterator

import xarray as xr

from ncdcluster.results.reading import studies_in


def cautions(result: xr.DataTree) -> list[str]:
    """What a reader has to know before trusting the numbers."""
    found = ["The data is simulated."] if result.attrs.get("simulated") else []
    found += json.loads(result.attrs["cautions"])
    return found + [caution for kind, group in studies_in(result) for caution in kind.cautions(group)]


def summary_lines(result: xr.DataTree) -> Iterator[str]:
    """The closing summary of a run."""
    for kind, group in studies_in(result):
        yield from kind.summary(group)
    yield from (f"Note: {caution}" for caution in cautions(result))
