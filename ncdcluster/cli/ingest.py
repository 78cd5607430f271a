"""The ``ingest`` and ``inspect`` commands."""

import argparse
import re
import sys
import warnings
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
    ingest.add_argument("--out", required=True, metavar="STORE", help="the store to write, such as eeg.zarr")
    ingest.add_argument("--overwrite", action="store_true", help="replace an existing segment store")
    add_ingest_flags(ingest)
    ingest.set_defaults(handler=_ingest)

    inspect = commands.add_parser(
        "inspect",
        help="show what a recording or a store holds",
        description="Show a recording's channels, rate, length and event labels, or what a store holds.",
    )
    inspect.add_argument("sources", nargs="+", type=Path, metavar="FILE", help="recordings, folders or stores")
    _add_reading(inspect)
    inspect.set_defaults(handler=_inspect)


def add_ingest_flags(parser: argparse.ArgumentParser) -> None:
    """The files, and all the flags that say what is made of them."""
    parser.add_argument("sources", nargs="+", metavar="FILE", help="recordings, or folders of them")
    parser.add_argument("--by-subject", action="store_true", help="write a store, <subject>.zarr, for each subject")
    parser.add_argument(
        "--pattern", help='for --by-subject without BIDS: the files\' names, as in "{subject}_Sess{session}-epo.fif"'
    )
    _add_selection(parser)
    _add_processing(parser)
    _add_reading(parser)
    add_matrix_flags(parser)


def _add_selection(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("events and channels").add_argument
    add("--target", action="append", metavar="LABEL", help="a label of the target events; may be repeated")
    add("--nontarget", action="append", metavar="LABEL", help="a label of the other class; may be repeated")
    add(
        "--condition",
        action="append",
        dest="conditions",
        metavar="[NAME=]LABEL",
        help="in place of those, once for each of two or more conditions; with a name, several labels: face=1,2",
    )
    add(
        "--task", action="append", metavar="NAME", help="the task to take from a BIDS folder; repeat it to pool several"
    )
    add("--session", action="append", metavar="NAME", help="once for all the files, or once for each FILE")
    add("--channels", action="append", metavar="A,B", help="the channels to keep (default: all EEG)")
    add("--exclude", action="append", metavar="A,B", help="channels to leave out")


def _add_processing(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("preprocessing").add_argument
    add(
        "--preset",
        default="p300",
        metavar="NAME",
        help="p300 (default): 0.5 to 10 Hz, 0 to 0.6 s; movement: 0.5 to 60 Hz, 0.3 s around each movement; "
        "imagery: 8 to 30 Hz, 0.5 to 3.5 s; ssvep: 5 to 45 Hz, 1 to 4 s",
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


def ingest_keywords(options: argparse.Namespace) -> dict[str, Any]:
    """The flags of ``add_ingest_flags`` as keywords of ``ingest``."""
    from ncdcluster.eeg.ingest import INGEST_KEYWORDS

    keywords = {key: getattr(options, key) for key in INGEST_KEYWORDS}
    return keywords | {"conditions": options.conditions and list(map(_condition, options.conditions))}


def _condition(typed: str) -> tuple[str, list[str]]:
    """
    >>> _condition("face=S 1, S 2"), _condition("B1,3(21)"), _condition("rare=B1,3(21),B2(22)")
    (('face', ['S 1', 'S 2']), ('B1,3(21)', ['B1,3(21)']), ('rare', ['B1,3(21)', 'B2(22)']))
    """
    name, is_named, labels = typed.partition("=")
    # ERPLAB's labels have commas of their own.
    found = re.findall(r"\s*B\d+(?:,\d+)*\([^)]*\)|[^,]+", labels)
    return name, [label.strip() for label in found] if is_named else [name]


def run_ingest(
    options: argparse.Namespace, out: str | Path, *, overwrite: bool, reuse: bool = False, **modes: Any
) -> int:
    """Make the store or the cohort that the flags ask for, print its summary, and give the exit code.

    With ``reuse``, a store that is already there and matches is kept, as a cohort's are. The warnings are then left
    to the study that follows, which gives them too.
    """
    from ncdcluster.eeg.by_subject import cohort_warnings, store_subjects
    from ncdcluster.eeg.changes import require_unchanged
    from ncdcluster.eeg.describe import describe_store, store_warnings
    from ncdcluster.eeg.ingest import make_store
    from ncdcluster.eeg.store import open_segments
    from ncdcluster.progress import ProgressDisplay

    keywords, path = ingest_keywords(options) | modes, Path(out).expanduser()
    if options.pattern and not options.by_subject:
        raise UserError("--pattern tells subjects apart, so it needs --by-subject.")
    # MNE logs to standard output, which is kept for results.
    with ProgressDisplay() as progress, redirect_stdout(sys.stderr):
        writing: dict[str, Any] = {"overwrite": overwrite, "progress": progress}
        if options.by_subject:
            stores = store_subjects(options.sources, path, pattern=options.pattern, **writing, **keywords)
        elif reuse and path.exists() and not overwrite:
            require_unchanged(path, options.sources, **keywords)
        else:
            make_store(options.sources, path, **writing, **keywords)
    if options.by_subject:
        _print_subjects(stores)
        cautions = cohort_warnings(stores)
    else:
        print(describe_store(store := open_segments(path), str(out)))
        cautions = list(map(str, store_warnings(store.attrs)))
    for caution in [] if reuse else cautions:
        warnings.warn(caution, stacklevel=2)
    return int(options.by_subject and any(store.error for store in stores.values()))


def _print_subjects(stores: dict[str, Any]) -> None:
    from ncdcluster.eeg.describe import describe_store
    from ncdcluster.eeg.store import open_segments

    for subject, store in stores.items():
        if store.outcome == "written":
            print(describe_store(open_segments(store.path), str(store.path)))
        elif store.error:
            print(f"error: subject {subject}: {store.error}", file=sys.stderr)
    outcomes = Counter(store.outcome for store in stores.values())
    print(f"Subjects: {outcomes['written']} written, {outcomes['kept']} already there, {outcomes['failed']} failed.")


def _ingest(options: argparse.Namespace) -> int:
    return run_ingest(options, options.out, overwrite=options.overwrite)


def _inspect(options: argparse.Namespace) -> None:
    from ncdcluster.eeg.describe import describe_path
    from ncdcluster.eeg.recording import ReadOptions
    from ncdcluster.eeg.settings import name_list

    names = name_list(options.names) or None
    reading = ReadOptions(options.sfreq, options.signal, options.events, names, onsets=options.onsets)
    for path in options.sources:
        for block in describe_path(path, reading):
            print(block)
