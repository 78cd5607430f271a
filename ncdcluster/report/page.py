"""The report: one HTML page that needs no other file and no network."""

import base64
import json
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import jinja2
import xarray as xr

from ncdcluster import __version__
from ncdcluster.eeg.settings import PRESETS
from ncdcluster.errors import UserError
from ncdcluster.io.paths import PathLike, check_output, replacing
from ncdcluster.report.completeness import Completeness
from ncdcluster.report.content import Picture, Section
from ncdcluster.report.plots.style import FORMATS, figure_bytes, file_stems, save_figure
from ncdcluster.report.sections.cohort import study_sections, subjects_section
from ncdcluster.report.sections.data import counts_listing, data_text, example_section, store_records
from ncdcluster.results.reading import (
    Result,
    cached,
    cautions,
    class_names,
    findings_in,
    is_cohort,
    open_result,
    subject_rows,
)
from ncdcluster.results.repair import damaged_chunks, refuse
from ncdcluster.studies.finding import Listing
from ncdcluster.wording import listed

__all__ = ["write_report"]


SIMULATED = "The data is simulated. This page shows how the analysis works, and says nothing about any brain."
PIXELS_PER_INCH = 100
NUMERIC_CELL = re.compile(r"([-−+<≤]? ?[\d.,]+ ?%?( (to|of|±) [-−]?[\d.,]+%?)?|–|)")


@dataclass(frozen=True)
class Image:
    """A rendered figure, with its size in pixels."""

    stem: str
    source: str
    width: int
    height: int


def write_report(
    results: Result,
    out: PathLike,
    *,
    figures: PathLike | None = None,
    data: PathLike | None = None,
    overwrite: bool = False,
) -> None:
    """Write the report: one HTML page that needs no other file. The study need not have finished.

    Parameters
    ----------
    results
        What ``run`` returns, or a result store's path.
    out
        The page to write.
    figures
        A folder that also gets each figure, as PNG, SVG and PDF.
    data
        The segment store, if it has moved.
    overwrite
        Replace an existing page and figures.

    Examples
    --------
    >>> write_report("results.zarr", "report.html")
    """
    result, page, folder = cached(open_result(results)), Path(out), None if figures is None else Path(figures)
    check_output(page, overwrite, (".html", ".htm"))
    if not isinstance(results, xr.DataTree):
        # The page speaks for the whole store, also for what it does not show.
        refuse(damaged_chunks(Path(results).resolve(), {}))
    sections = _sections(result, data)
    pictures = [picture for section in sections for picture in section.with_parts("pictures")]
    stems = file_stems(picture.name for picture in pictures)
    if folder:
        _prepare_folder(folder, stems, overwrite)
    images = {picture: _render(picture, stem, folder) for picture, stem in zip(pictures, stems, strict=True)}
    html = _template("page.html").render(images=images, **_contents(result, sections))
    with replacing(page) as partial:
        partial.write_bytes(html.encode(errors="replace"))


def notebook_html(result: xr.DataTree) -> str:
    """The findings with their tables and main figures, and the warnings, for a notebook's cell."""
    result = cached(result)
    sections = study_sections(result)
    # The first study leads with all the pictures of its first part, and any other with its main one.
    firsts = [one.pictures or one.parts[0].pictures for one in sections if one.pictures or one.parts]
    pictures = [picture for at, own in enumerate(firsts) for picture in (own[:1] if at else own)]
    findings = [one for one in findings_in(result) if one.leads]
    listings = [listing for one in findings for listing in one.listings()]
    if is_cohort(result):
        header, *rows = subject_rows(result)
        listings.append(Listing("Each subject by itself.", header, rows))
    return _template("notebook.html").render(
        findings=findings,
        figures=[(picture.caption, _render(picture, "", None)) for picture in pictures],
        listings=listings,
        warnings=cautions(result) + Completeness.of(result).warnings(),
    )


def _sections(result: xr.DataTree, data: PathLike | None) -> list[Section]:
    if is_cohort(result) and data is not None:
        raise UserError("a cohort's page needs no segment store. Leave out --data, or add --subject.")
    sections = study_sections(result)
    if is_cohort(result):
        return [*sections, subjects_section(result)]
    examples: dict[str, Any] = next((section.examples for section in reversed(sections) if section.examples), {})
    return [*sections, example_section(result, data, examples)]


def _prepare_folder(folder: Path, stems: list[str], overwrite: bool) -> None:
    if folder.exists() and not folder.is_dir():
        raise UserError(f"{folder} is a file. Name a folder for the figures.")
    folder.mkdir(parents=True, exist_ok=True)
    for stem in stems:
        for extension in FORMATS:
            check_output(folder / f"{stem}.{extension}", overwrite)


def _render(picture: Picture, stem: str, folder: Path | None) -> Image:
    """An SVG inside an image element is sharp at any size, and can neither run nor fetch anything."""
    figure = picture.make()
    source = "data:image/svg+xml;base64," + base64.b64encode(figure_bytes(figure, "svg")).decode()
    if folder:
        save_figure(figure, folder, stem)
    width, height = (round(inches * PIXELS_PER_INCH) for inches in figure.get_size_inches())
    return Image(stem, source, width, height)


def _contents(result: xr.DataTree, sections: list[Section]) -> dict[str, Any]:
    completeness = Completeness.of(result)

    def gathered(kind: str) -> list[str]:
        return list(dict.fromkeys(paragraph for section in sections for paragraph in section.with_parts(kind)))

    findings = [one for one in findings_in(result) if one.leads]
    names = class_names(result)
    title = f"{names[1]} against {names[0]}" if len(names) == 2 else f"Comparing {listed(names, 6)}"
    # The user's own names keep their case.
    is_preset = any(tuple(names) == preset.class_names for preset in PRESETS.values())
    return {
        "title": title.capitalize() if is_preset else title,
        "store": Path(result.encoding.get("source", "")).name,
        "notices": ([SIMULATED] if result.attrs.get("simulated") else []) + completeness.findings(),
        "findings": findings,
        "primers": list(
            dict.fromkeys(section.primer for section in sections if section.primer and (section.with_parts("pictures")))
        ),
        "sections": [section for section in sections if section.pictures or section.listings or section.parts],
        "warnings": cautions(result) + completeness.warnings() + gathered("warnings"),
        "methods": [data_text(result), *gathered("methods")],
        "cells": completeness.listing(),
        "attrs": result.attrs,
        "is_cohort": is_cohort(result),
        "versions": json.loads(result.attrs["versions"]),
        "stores": list(store_records(result).values()),
        "sources": [
            one for record in store_records(result).values() for one in json.loads(record.get("sources", "[]"))
        ],
        "class_counts": counts_listing(result),
        "version": __version__,
    }


def _numeric_columns(listing: Listing) -> list[bool]:
    columns = range(len(listing.header))
    return [all(NUMERIC_CELL.fullmatch(row[column]) for row in listing.rows) for column in columns]


def _template(name: str) -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("ncdcluster.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["numeric_columns"] = _numeric_columns
    return environment.get_template(name)
