"""The ``report`` and ``export`` commands."""

import argparse
import sys
from pathlib import Path
from typing import Any


def register(commands: Any) -> None:
    report = commands.add_parser(
        "report",
        help="write the findings, figures and methods as one HTML page",
        description="Write one self-contained HTML page. The study need not have finished.",
    )
    report.add_argument("results", type=Path, help="the result store")
    report.add_argument("--out", type=Path, default=Path("report.html"), help="default: report.html")
    report.add_argument("--figures", type=Path, metavar="DIR", help="also write each figure as PNG, SVG and PDF")
    report.add_argument("--data", type=Path, help="the segment store, if it has moved")
    report.add_argument("--overwrite", action="store_true", help="replace the page and the figures")
    report.set_defaults(handler=_report)

    export = commands.add_parser(
        "export",
        help="write the results as tidy CSV or NetCDF",
        description="Write a result store as CSV, with a row for each draw, or as NetCDF.",
    )
    export.add_argument("results", type=Path, help="the result store")
    export.add_argument("--out", type=Path, required=True, help="a .csv or .nc file")
    export.add_argument(
        "--group",
        dest="groups",
        action="extend",
        type=_names,
        metavar="A,B",
        help="only these groups, such as electrodes or grid_null (default: all, but for the nulls in CSV)",
    )
    export.add_argument("--variables", action="extend", type=_names, metavar="A,B", help="only these variables")
    export.add_argument("--median", action="store_true", help="CSV: a row for each cell, with its draws' medians")
    export.add_argument("--overwrite", action="store_true", help="replace the file")
    export.set_defaults(handler=_export)


def _names(text: str) -> list[str]:
    return [name.strip() for name in text.split(",")]


def _report(options: argparse.Namespace) -> None:
    from ncdcluster.report.page import write_report

    write_report(options.results, options.out, figures=options.figures, data=options.data, overwrite=options.overwrite)
    print(f"Report: {options.out}")
    if options.figures:
        print(f"Figures: {options.figures}")


def _export(options: argparse.Namespace) -> None:
    from ncdcluster.report.export import export_results

    chosen = {name: getattr(options, name) for name in ("groups", "variables", "median", "overwrite")}
    for note in export_results(options.results, options.out, **chosen):
        print(f"note: {note}", file=sys.stderr)
    print(f"Exported: {options.out}")
