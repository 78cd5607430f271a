"""The data on the page: in words and numbers, as class averages, and as typical draws."""

import json
from collections.abc import Callable
from functools import partial
from typing import Any

import xarray as xr

from ncdcluster.errors import UserError
from ncdcluster.io.paths import PathLike
from ncdcluster.objects.trials import ALL_SESSIONS
from ncdcluster.report.content import Picture, Section
from ncdcluster.report.plots.waveforms import SHOWN_ELECTRODES, best_electrodes, waveform_figure
from ncdcluster.results.provenance import stored_selection
from ncdcluster.results.reading import class_counts, class_names, is_cohort
from ncdcluster.results.rebuild import data_of
from ncdcluster.studies.finding import Listing
from ncdcluster.wording import counted, listed, lower_first, session_words


def store_records(result: xr.DataTree) -> dict[str, Any]:
    """The attributes that describe each segment store, by subject; one store has the name ""."""
    return json.loads(result.attrs["subjects"]) if is_cohort(result) else {"": result.attrs}


def data_text(result: xr.DataTree) -> str:
    records = store_records(result)
    subject, attrs = next(iter(records.items()))
    counts = class_counts(attrs)
    each = listed(f"{count:,} {name}" for name, count in counts[ALL_SESSIONS].items())
    electrodes = len(json.loads(attrs["data_checksums"])["electrodes"])
    cohort = f"The cohort had {counted(len(records), 'subject')}. " if subject else ""
    data = ("simulated data" if attrs.get("simulated") else "data") + (f" of {subject}" if subject else "")
    text = (
        f"{cohort}The {data} had {each} segments from {counted(electrodes, 'electrode')} at "
        f"{attrs['sfreq']:g} Hz, in {counted(len(counts) - 1, 'session')}."
    )
    if description := json.loads(attrs.get("preprocessing", "{}")).get("description"):
        text += f" Preprocessing: {lower_first(description)}"
    selection = stored_selection(attrs)
    ends = [
        f"{word} {end:g} s" for word, end in (("from", selection.tmin), ("up to", selection.tmax)) if end is not None
    ]
    if ends:
        text += f" The study used the part of each segment {' '.join(ends)}."
    return text


def counts_listing(result: xr.DataTree) -> Listing:
    rows = [
        [f"{subject} {session}".strip(), *(f"{count:,}" for count in counts.values())]
        for subject, record in store_records(result).items()
        for session, counts in class_counts(record).items()
    ]
    header = ["Subject and session" if is_cohort(result) else "Session", *class_names(result)[::-1]]
    return Listing("Segments in the data.", header, rows)


def example_section(
    result: xr.DataTree, data: PathLike | None, examples: dict[str, Callable[[PathLike | None], Section]]
) -> Section:
    section = Section("Behind the scores")
    # The response study shows the class averages itself.
    has_averages = "response" in result.children
    if has_averages and not examples:
        return section
    try:
        index = data_of(result, data)
    except UserError as error:
        if data is not None:
            raise
        section.warnings.append(f"The class averages and the example draws are left out, since {error}")
        return section
    best, session = best_electrodes(result, ALL_SESSIONS)
    names = best or [name for name in index.electrodes if index.checksum(name)][:SHOWN_ELECTRODES]
    if names and not has_averages:
        caption = (
            f"Mean segment of each class ± its standard error at the {'best' if best else 'first'} "
            f"electrodes, {session_words(session)}."
        )
        if best and len(index.electrodes) > len(best):
            caption += " They were chosen for their difference on this same data."
        make = partial(waveform_figure, result, index, names, session)
        section.pictures.append(Picture("waveforms", caption, make))
    for method, make_example in examples.items():
        try:
            section.parts.append(make_example(data))
        except UserError as error:
            section.warnings.append(f"The example draw of {method} is left out, since {error}")
    return section
