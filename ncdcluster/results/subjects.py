"""One subject's part of a cohort's results, as if it came from a study of its own."""

import json
from collections.abc import Iterator
from typing import Any

import xarray as xr

from ncdcluster.errors import UserError, unknown_choice
from ncdcluster.results.reading import Result, is_cohort, open_result


def select_subject(results: Result, subject: str) -> xr.DataTree:
    """Take one subject out of a cohort's results, for the figures, the report and ``rebuild_draw``.

    Parameters
    ----------
    results
        What ``run`` returns, or a result store's path.
    subject
        Its name, which is that of its segment store without the extension.

    Returns
    -------
    xarray.DataTree
        The results as the subject's own study would hold them, with no ``subject`` dimension.

    Examples
    --------
    >>> from ncdcluster import Study, run
    >>> keys = {"electrodes": {"repeats": 1}, "cluster": {"workers": 1}}
    >>> cohort = run(Study(data=["eeg.zarr"], results="cohort-results.zarr", **keys))
    >>> select_subject(cohort, "eeg")["electrodes"].silhouette.dims
    ('method', 'session', 'electrode', 'repeat')
    """
    result = open_result(results)
    if not is_cohort(result):
        raise UserError("these results are of one store, and have no subjects. Leave the subject out.")
    records = json.loads(result.attrs["subjects"])
    matches = [name for name in records if name == subject] or [
        name for name in records if name.lower() == str(subject).lower()
    ]
    if not matches:
        raise unknown_choice("subject", str(subject), records)
    return _own_result(result, matches[0], records[matches[0]])


def each_subject(result: xr.DataTree) -> Iterator[tuple[str, xr.DataTree]]:
    """Every subject of a cohort's results, with its own."""
    return ((name, _own_result(result, name, one)) for name, one in json.loads(result.attrs["subjects"]).items())


def _own_result(result: xr.DataTree, subject: str, record: dict[str, Any]) -> xr.DataTree:
    groups = {}
    for name, own in record.pop("groups").items():
        group = result[name].to_dataset().sel(subject=subject, drop=True).sel(own["coords"])
        added = {key: value for key, value in group.attrs.items() if key == "added"}
        groups[name] = group.drop_attrs(deep=False).assign_attrs(own["attrs"] | added)
    root = {key: value for key, value in result.attrs.items() if key != "subjects"} | record
    tree = xr.DataTree.from_dict({"/": xr.Dataset(attrs=root), **groups})
    tree.encoding = dict(result.encoding)
    return tree
