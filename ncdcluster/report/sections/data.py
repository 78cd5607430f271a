"""The data in words and numbers."""

import json

import xarray as xr

from ncdcluster.report.content import Listing
from ncdcluster.results.reading import class_names
from ncdcluster.wording import counted, lower_first


def data_text(result: xr.DataTree) -> str:
    attrs = result.attrs
    counts = json.loads(attrs["class_counts"])
    nontarget, target = class_names(result)
    electrodes = len(json.loads(attrs["data_checksums"])["electrodes"])
    text = (
        f"The {'simulated ' if attrs.get('simulated') else ''}data had {counts['all'][0]:,} {target} and "
        f"{counts['all'][1]:,} {nontarget} segments from {counted(electrodes, 'electrode')} at "
        f"{attrs['sfreq']:g} Hz, in {counted(len(counts) - 1, 'session')}."
    )
    if description := json.loads(attrs.get("preprocessing", "{}")).get("description"):
        text += f" Preprocessing: {lower_first(description)}"
    return text


def class_counts(result: xr.DataTree) -> Listing:
    nontarget, target = class_names(result)
    counts = json.loads(result.attrs["class_counts"])
    rows = [[session, f"{targets:,}", f"{others:,}"] for session, (targets, others) in counts.items()]
    return Listing("Segments in the data.", ["Session", target.capitalize(), nontarget.capitalize()], rows)
