"""The ``ingest`` and ``inspect`` commands."""

import argparse
import sys
from collections import Counter
from contextlib import redirect_stdout
from pathlib import Path
from typing import Any

from ncdcluster.errors import UserError


def register(commands: argparse._SubParsersAction) -> None:
    ingest = commands.add_parser(
        "ingest",
        help="turn recordings into a store of labelled segments",
        description="Filter recordings, cut a segment at each event, and write them to a Zarr store.",
    )
    ingest.add_argument("sources", nargs="+", metavar="FILE", help="recordings, or folders of them")
    ingest.add_argument("--out", required=True, metavar="STORE", help="the store to write, such as eeg.zarr")
    ingest.add_argument("--overwrite", action="store_true", help="replace an existing segment store")
    ingest.add_argument("--by-subject", action="store_true", help="write STORE/<subject>.zarr for each subject")
    ingest.add_argument(
        "--pattern", help='for --by-subject without BIDS: the files\' names, as in "{subject}_Sess{session}-epo.fif"'
    )
    _add_selection(ingest)
    _add_processing(ingest)
    _add_reading(ingest)
    add_matrix_flags(ingest)
    ingest.set_defaults(handler=_ingest)

    inspect = commands.add_parser(
        "inspect",
        help="show what a recording or a store holds",
        description="Show a recording's channels, rate, length and event labels, or what a store holds.",
    )
    inspect.add_argument("sources", nargs="+", type=Path, metavar="FILE", help="recordings, folders or stores")
    _add_reading(inspect)
    inspect.set_defaults(handler=_inspect)


def _add_selection(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("events and channels").add_argument
    add("--target", action="append", metavar="LABEL", help="a label of the target events; may be repeated")
    add("--nontarget", action="append", metavar="LABEL", help="a label of the other class; may be repeated")
    add("--session", action="append", metavar="NAME", help="once for all the files, or once for each FILE")
    add("--channels", action="append", metavar="A,B", help="the channels to keep (default: all EEG)")
    add("--exclude", action="append", metavar="A,B", help="channels to leave out")


def _add_processing(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("preprocessing").add_argument
    add(
        "--preset",
        default="p300",
        metavar="NAME",
        help="p300 (default): 0.5 to 10 Hz, 0 to 0.6 s; movement: 0.5 to 60 Hz, 0.3 s around each movement",
    )
    add("--tmin", type=float, metavar="S", help="a segment's start, in seconds from its event")
    add("--tmax", type=float, metavar="S", help="a segment's end, in seconds from its event")
    add("--band", type=float, nargs=2, metavar=("LO", "HI"), help="the pass band in Hz; `0 inf` for none")
    add("--reference", action="append", metavar="A,B", help="subtract these channels' mean, or `average`")
    add("--baseline", type=float, nargs=2, metavar=("FROM", "TO"), help="subtract the mean of these seconds")
    add("--reject", type=float, metavar="SD", help="drop segments that exceed this many standard deviations")


def _add_reading(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("reading").add_argument
    add("--sfreq", type=float, metavar="HZ", help="the rate of files that state none; ingest resamples others")
    add("--signal", metavar="VARIABLE", help="the variable or XDF stream that holds the samples")
    add("--events", metavar="VARIABLE_OR_COLUMN", help="the variable, column, row or channel of the events")
    add(
        "--onsets",
        metavar="VARIABLE_OR_COLUMN",
        help="where the stimuli are, if --events holds only their classes; 0 is then a label",
    )
    add("--names", action="append", metavar="A,B", help="names for all of a file's channels, in its order")


def add_matrix_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("a speller whose files do not describe it").add_argument
    add("--matrix", action=_MatrixRows, metavar="ABC,DEF", help="its rows of symbols; or repeat the flag for each row")
    add("--matrix-codes", metavar="ORDER", help="what the codes light: columns-first, rows-first, or single symbols")
    add("--sequences", type=int, metavar="N", help="repetitions a character, where no pause shows a character's end")


class _MatrixRows(argparse.Action):
    """Given once, the flag holds all the rows. Repeated, it holds one row each time, in which a comma is a symbol."""

    def __call__(self, parser: Any, namespace: argparse.Namespace, values: Any, option_string: Any = None) -> None:
        earlier = [namespace.matrix] if isinstance(namespace.matrix, str) else namespace.matrix
        namespace.matrix = [*earlier, values] if earlier else values


def _ingest(options: argparse.Namespace) -> int:
    from ncdcluster import ingest, ingest_by_subject
    from ncdcluster.eeg.describe import describe_store
    from ncdcluster.eeg.store import open_segments
    from ncdcluster.progress import ProgressDisplay

    keywords = {key: value for key, value in vars(options).items() if key not in ("handler", "by_subject", "pattern")}
    if options.pattern and not options.by_subject:
        raise UserError("--pattern tells subjects apart, so it needs --by-subject.")
    # MNE logs to standard output, which is kept for results.
    with ProgressDisplay() as progress, redirect_stdout(sys.stderr):
        if options.by_subject:
            stores = ingest_by_subject(**keywords, pattern=options.pattern, progress=progress)
        else:
            only = ingest(**keywords, progress=progress)
    if not options.by_subject:
        print(describe_store(only, options.out))
        return 0
    for subject, store in stores.items():
        if store.outcome == "written":
            print(describe_store(open_segments(store.path), str(store.path)))
        elif store.error:
            print(f"error: subject {subject}: {store.error}", file=sys.stderr)
    outcomes = Counter(store.outcome for store in stores.values())
    print(f"Subjects: {outcomes['written']} written, {outcomes['kept']} already there, {outcomes['failed']} failed.")
    return 1 if outcomes["failed"] else 0


def _inspect(options: argparse.Namespace) -> None:
    from ncdcluster.eeg.describe import describe_path
    from ncdcluster.eeg.recording import ReadOptions
    from ncdcluster.eeg.settings import name_list

    names = name_list(options.names) or None
    reading = ReadOptions(options.sfreq, options.signal, options.events, names, onsets=options.onsets)
    for path in options.sources:
        for block in describe_path(path, reading):
            print(block)
