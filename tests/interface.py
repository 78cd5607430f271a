"""The package's defaults, study-file keys and flags as they are now, one fact a line.

``python -m tests.interface`` appends to ``released/`` the facts that it lacks, and prints them. It changes no line.
"""

import argparse
import inspect
import json
import pkgutil
import re
from pathlib import Path

from ncdcluster import Study
from ncdcluster.cli.main import build_parser
from ncdcluster.studies.study_file import STUDY_KINDS

HERE = Path(__file__).parent
SIGNATURES = (HERE / "public-signatures.txt").read_text().splitlines()
# The built-in methods by name, and the least that a method of the user's own can say for each encoding.
METHODS = [
    "timelocked",
    "paper",
    "euclidean",
    {"name": "own-text", "compressor": "zlib"},
    {"name": "own-levels", "compressor": "zlib", "encoding": "levels"},
    {"name": "own-turtle", "distance": "lz", "encoding": "turtle"},
]


def argument_defaults():
    for name, *_ in map(str.split, SIGNATURES):
        for parameter in inspect.signature(pkgutil.resolve_name(name)).parameters.values():
            if parameter.default is not parameter.empty:
                yield f"{name} {parameter.name}={parameter.default!r}"


def key_defaults():
    """A default of null is one that depends on the data or on other keys, or a key that is off."""
    sections = {name: {} for name in STUDY_KINDS}
    keys = Study(data="eeg.zarr", **sections).model_dump(mode="json", exclude={"data"})
    keys["methods"] = [method["name"] for method in keys["methods"]]
    for method in Study(data="eeg.zarr", grid={}, methods=METHODS).methods:
        keys[f"methods.{method.name}"] = method.model_dump(exclude={"name"}, exclude_none=True)
    for key, value in keys.items():
        inner = {f"{key}.{name}": one for name, one in value.items()} if isinstance(value, dict) else {key: value}
        yield from (f"{name} = {json.dumps(one)}" for name, one in inner.items())


def arguments():
    """Each command's arguments, as (command, flag or position, argparse's action)."""
    program = build_parser()
    (commands,) = program._subparsers._group_actions
    for command, parser in {"ncdcluster": program, **commands.choices}.items():
        positional = [action for action in parser._actions if not action.option_strings and action is not commands]
        yield from ((command, f"#{place}", action) for place, action in enumerate(positional, start=1))
        yield from ((command, flag, action) for action in parser._actions for flag in action.option_strings)


def flags():
    for command, flag, action in arguments():
        yield f"{command} {flag} takes {1 if action.nargs is None else action.nargs}"
        if isinstance(action, argparse._AppendAction):
            yield f"{command} {flag} repeats"
        if not action.required and action.default is not argparse.SUPPRESS:
            yield f"{command} {flag} defaults to {json.dumps(action.default, default=str)}"
        yield from (f"{command} {flag} accepts {choice}" for choice in action.choices or ())


FACTS = {"arguments": argument_defaults, "keys": key_defaults, "flags": flags}


def released(kind):
    return (HERE / "released" / f"{kind}.txt").read_text().splitlines()


def broken(promised, now):
    """The promised facts that no longer hold. A key's default list may have gained at its end, unless it was empty."""

    def has_gained(fact):
        return any(one.startswith(f"{fact[:-1]}, ") for one in now) and re.fullmatch(r"\S+ = \[.+\]", fact)

    return [fact for fact in promised if fact not in now and not has_gained(fact)]


if __name__ == "__main__":
    for kind, facts in FACTS.items():
        with (HERE / "released" / f"{kind}.txt").open("a") as file:
            for fact in [fact for fact in facts() if fact not in released(kind)]:
                print(fact, file=file)
                print(f"{kind}: {fact}")
