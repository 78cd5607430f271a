"""The ``report`` and ``export`` commands."""

import argparse
from pathlib import Path

from ncdcluster.progress import note


def register(commands: argparse._SubParsersAction) -> None:
    report = commands.add_parser(
        "report",
        help="write the findings, figures and methods as one HTML page",
        description="Write one self-contained HTML page. The study need not have finished.",
    )
    report.add_argument("results", type=Path, help="the result store")
    report.add_argument("--out", type=Path, default=Path("report.html"), help="default: report.html")
    report.add_argument("--figures", type=Path, metavar="DIR", help="also write each figure as PNG, SVG and PDF")
    report.add_argument("--subject", help="for a cohort: write this subject's own full report")
    report.add_argument("--data", type=Path, help="the segment store, if it has moved")
    report.add_argument("--overwrite", action="store_true", help="replace the page and the figures")
    report.set_defaults(handler=_report)

    export = commands.add_parser(
        "export",
        help="write the results as tidy CSV or NetCDF",
        description="Write a result store as CSV, with a row for each draw, or as NetCDF.",
    )
    add = export.add_argument
    add("results", type=Path, help="the result store")
    add("--out", type=Path, required=True, help="a .csv or .nc file")
    groups = "only these groups, such as electrodes or grid_null (default: all, but for the nulls in CSV)"
    add("--group", dest="groups", action="extend", type=_names, metavar="A,B", help=groups)
    add("--variables", action="extend", type=_names, metavar="A,B", help="only these variables")
    add("--median", action="store_true", help="CSV: a row for each cell, with its draws' medians")
    add("--overwrite", action="store_true", help="replace the file")
    export.set_defaults(handler=_export)


def _names(text: str) -> list[str]:
    return [name.strip() for name in text.split(",")]


def _report(options: argparse.Namespace) -> None:
    from ncdcluster.report.page import write_report
    from ncdcluster.results.subjects import select_subject

    results = options.results if options.subject is None else select_subject(options.results, options.subject)
    write_report(results, options.out, figures=options.figures, data=options.data, overwrite=options.overwrite)
    print(f"Report: {options.out}")
    if options.figures:
        print(f"Figures: {options.figures}")


def _export(options: argparse.Namespace) -> None:
    from ncdcluster.report.export import export_results

    chosen = {name: getattr(options, name) for name in ("groups", "variables", "median", "overwrite")}
    for remark in export_results(options.results, options.out, **chosen):
        note(f"note: {remark}")
    print(f"Exported: {options.out}")
