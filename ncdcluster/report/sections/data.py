"""The data in words and numbers."""

import json
from typing import Any

import xarray as xr

from ncdcluster.report.content import Listing
from ncdcluster.results.reading import class_names, is_cohort
from ncdcluster.wording import counted, lower_first


def store_records(result: xr.DataTree) -> dict[str, Any]:
    """The attributes that describe each segment store, by subject; one store has the name ""."""
    return json.loads(result.attrs["subjects"]) if is_cohort(result) else {"": result.attrs}


def data_text(result: xr.DataTree) -> str:
    records = store_records(result)
    subject, attrs = next(iter(records.items()))
    counts = json.loads(attrs["class_counts"])
    nontarget, target = class_names(result)
    electrodes = len(json.loads(attrs["data_checksums"])["electrodes"])
    cohort = f"The cohort had {counted(len(records), 'subject')}. " if subject else ""
    data = ("simulated data" if attrs.get("simulated") else "data") + (f" of {subject}" if subject else "")
    text = (
        f"{cohort}The {data} had {counts['all'][0]:,} {target} and "
        f"{counts['all'][1]:,} {nontarget} segments from {counted(electrodes, 'electrode')} at "
        f"{attrs['sfreq']:g} Hz, in {counted(len(counts) - 1, 'session')}."
    )
    if description := json.loads(attrs.get("preprocessing", "{}")).get("description"):
        text += f" Preprocessing: {lower_first(description)}"
    return text


def class_counts(result: xr.DataTree) -> Listing:
    nontarget, target = class_names(result)
    rows = [
        [f"{subject} {session}".strip(), f"{targets:,}", f"{others:,}"]
        for subject, record in store_records(result).items()
        for session, (targets, others) in json.loads(record["class_counts"]).items()
    ]
    header = ["Subject and session" if is_cohort(result) else "Session", target.capitalize(), nontarget.capitalize()]
    return Listing("Segments in the data.", header, rows)
