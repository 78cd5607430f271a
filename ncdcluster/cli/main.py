"""The ``ncdcluster`` program.

Each command module has ``register(commands)``, which adds its parsers and sets ``handler`` on each. A
handler returns an exit code or None, and does the heavy imports itself, so that ``--help`` answers at once.
"""

import argparse
import io
import os
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module

from ncdcluster import __version__
from ncdcluster.errors import UserError
from ncdcluster.io.system import reader_has_left

COMMAND_MODULES = ("compare", "ingest", "study", "report", "spell", "clustering")


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser("ncdcluster", description="Find event-related structure in EEG by compression.")
    parser.add_argument("--version", action="version", version=f"ncdcluster {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name in COMMAND_MODULES:
        import_module(f"ncdcluster.cli.{name}").register(commands)
    return parser


def _print_warning(message: Warning | str, *_details: object, **_named: object) -> None:
    print(f"warning: {message}", file=sys.stderr)


def main(arguments: Sequence[str] | None = None) -> int:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            # Redirected output is read back as UTF-8, and a label must not depend on the locale or the code page.
            stream.reconfigure(encoding="utf-8", errors="backslashreplace")
    # No command gains from MNE's compiled kernels, and they fail where their cache is full or damaged.
    os.environ.setdefault("MNE_USE_NUMBA", "false")
    options = build_parser().parse_args(arguments)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _print_warning
            return options.handler(options) or 0
    except (UserError, OSError) as error:
        if reader_has_left(error):
            # As `head` does. Python would complain again when it flushes at exit.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return 1
        print(f"error: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("interrupted", file=sys.stderr)
        return 130
