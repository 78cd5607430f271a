"""The commands that read a result store: ``report``, ``export`` and ``draw``."""

import argparse
from pathlib import Path

from ncdcluster.errors import UserError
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
    _register_draw(commands)


def _names(text: str) -> list[str]:
    return [name.strip() for name in text.split(",")]


def _report(options: argparse.Namespace) -> None:
    from ncdcluster.report.page import write_report
    from ncdcluster.results.reading import select_subject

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


COORDINATES = ("electrode", "subset", "m", "c", "repeat", "method", "session", "permutation", "data", "subject")


def _register_draw(commands: argparse._SubParsersAction) -> None:
    parser = commands.add_parser(
        "draw",
        help="rebuild one draw: its objects, matrix, tree and projection",
        description="Rebuild one stored draw, named by --electrode, or by --subset, --m and --c.",
    )
    parser.add_argument("results", type=Path, help="the result store")
    parser.add_argument("--electrode", help="a draw of the electrode study")
    parser.add_argument("--subset", type=int, help="a draw of the grid; subsets count from 0")
    parser.add_argument("--m", type=int, help="the grid's M")
    parser.add_argument("--c", type=int, help="the grid's C")
    parser.add_argument("--repeat", type=int, default=0, help="counts from 0 (default: 0)")
    parser.add_argument("--method", help="default: the store's first")
    parser.add_argument("--session", help="default: the store's first")
    parser.add_argument("--permutation", type=int, help="a null draw; counts from 0")
    parser.add_argument("--subject", help="for a cohort: whose draw it is")
    parser.add_argument("--data", type=Path, help="the segment store, if it has moved")
    parser.add_argument("--out", type=Path, metavar="DIR", help="write the draw's files here")
    parser.add_argument("--overwrite", action="store_true", help="replace an earlier draw's files in DIR")
    parser.set_defaults(handler=_draw)


def _draw(options: argparse.Namespace) -> None:
    from ncdcluster.report.plots.draw import write_draw
    from ncdcluster.results.rebuild import rebuild_draw

    if options.out and options.out.exists() and any(options.out.iterdir()) and not options.overwrite:
        raise UserError(f"{options.out} is not empty. Use --overwrite, or another --out.")
    draw = rebuild_draw(options.results, **{name: getattr(options, name) for name in COORDINATES})
    if options.out:
        write_draw(draw, options.out)
    for name, value in draw.scores.items():
        print(f"{name:<22}{value:.6f}")
    print(draw.tree.newick())
