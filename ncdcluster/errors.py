"""Errors that the user can fix, and helpers for wording them."""

from collections.abc import Iterable
from difflib import get_close_matches
from importlib import import_module
from types import ModuleType


class UserError(ValueError):
    """A mistake in the input. The message names the file, the cause and the fix.

    Examples
    --------
    >>> from ncdcluster import simulate
    >>> try:
    ...     simulate(strength=-1)
    ... except UserError as error:
    ...     print(error)
    strength must be 0 or more, not -1.
    """


def did_you_mean(word: str, choices: Iterable[str]) -> str:
    """A sentence that offers the closest choice, with a leading space; empty when none is close.

    >>> did_you_mean("repeets", ["m", "c", "repeats"])
    " Did you mean 'repeats'?"
    """
    by_lower_case = {choice.lower(): choice for choice in choices}
    matches = get_close_matches(word.lower(), by_lower_case, n=1)
    return f" Did you mean {by_lower_case[matches[0]]!r}?" if matches else ""


def unknown_choice(what: str, word: str, choices: Iterable[str]) -> UserError:
    """The error for a name that is not one of ``choices``."""
    names = list(choices)
    return UserError(f"unknown {what} {word!r}.{did_you_mean(word, names)} Choose from: {', '.join(names)}.")


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise UserError(
            f"{purpose} needs the package {module!r}, which comes with the extra ncdcluster[{extra}]. "
            f'In the ncdcluster checkout, run: pip install ".[{extra}]"'
        ) from error
