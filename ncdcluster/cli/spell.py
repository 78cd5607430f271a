"""The ``spell`` command."""

import argparse
import math
import sys
from contextlib import redirect_stdout

from ncdcluster.cli.ingest import add_matrix_flags
from ncdcluster.wording import aligned, printable


def register(commands: argparse._SubParsersAction) -> None:
    parser = commands.add_parser(
        "spell",
        help="spell a P300 speller's recordings",
        description="Train on a store, and print the text of each recording on a line of its own. "
        "Each character's confidence and repetitions go to standard error.",
    )
    add = parser.add_argument
    add("sources", nargs="+", metavar="FILE", help="recordings, labelled or not, or folders of them")
    add("--train", required=True, metavar="STORE", help="the segment store to train on")
    add("--train-session", default="all", metavar="NAME", help="train on this session of the store alone")
    add("--channels", action="append", metavar="A,B", help="the electrodes to use (default: all of the store's)")
    add(
        "--classifier",
        default="codelength",
        metavar="NAME",
        help="jointcode (recommended), codelength (default) or lda",
    )
    add("--events", metavar="VARIABLE_OR_COLUMN", help="where the flashes' codes are (default: as for the store)")
    ending = parser.add_mutually_exclusive_group().add_argument
    ending("--repetitions", type=int, metavar="N", help="use the first N repetitions of each character (default: all)")
    ending("--confidence", type=float, metavar="P", help="stop each character at this probability, such as 0.95")
    add_matrix_flags(parser)
    parser.set_defaults(handler=_spell)


def _spell(options: argparse.Namespace) -> None:
    from ncdcluster.studies.speller.spell import spell

    # MNE logs to standard output, which is kept for the text.
    with redirect_stdout(sys.stderr):
        spellings = spell(**{name: value for name, value in vars(options).items() if name != "handler"})
    for spelling in spellings:
        rows, remarks = [["symbol", "confidence", "repetitions"]], [""]
        for one in spelling.characters:
            # Rounded down, so that it never shows a confidence that was not reached.
            shown = min(math.floor(1000 * one.confidence), 999) / 1000
            rows.append([printable(one.symbol), f"{shown:.3f}", str(one.repetitions)])
            remark = f"  partial: {one.flashes} of {one.flashes_expected} flashes" if one.partial else ""
            remarks.append(remark + ("  not confident" if one.confidence < (options.confidence or 0) else ""))
        lines = (line + remark for line, remark in zip(aligned(rows), remarks, strict=True))
        print(spelling.name, *lines, sep="\n", file=sys.stderr, flush=True)
        print(printable(spelling.text), flush=True)
