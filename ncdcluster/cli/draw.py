"""The ``draw`` command."""

import argparse
from pathlib import Path

from ncdcluster.errors import UserError

COORDINATES = ("electrode", "subset", "m", "c", "repeat", "method", "session", "permutation", "data", "subject")


def register(commands: argparse._SubParsersAction) -> None:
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
    from ncdcluster.report.export.draw_files import write_draw
    from ncdcluster.results.rebuild import rebuild_draw

    if options.out and options.out.exists() and any(options.out.iterdir()) and not options.overwrite:
        raise UserError(f"{options.out} is not empty. Use --overwrite, or another --out.")
    draw = rebuild_draw(options.results, **{name: getattr(options, name) for name in COORDINATES})
    if options.out:
        write_draw(draw, options.out)
    for name, value in draw.scores.items():
        print(f"{name:<22}{value:.6f}")
    print(draw.tree.newick())
