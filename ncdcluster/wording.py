"""Numbers, lists and tables as summaries and the report write them."""

import math
import textwrap
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping

MISSING = "–"


def number(value: float, decimals: int = 3) -> str:
    """A number with a true minus sign, or a dash for NaN.

    >>> number(-0.25), number(-0.0001), number(float("nan"))
    ('−0.250', '0.000', '–')
    """
    return MISSING if math.isnan(value) else f"{value:z.{decimals}f}".replace("-", "−")


def p_value(value: float) -> str:
    """A p-value with two significant digits, and three decimals at least.

    >>> p_value(0.025), p_value(0.00011), p_value(1)
    ('0.025', '0.00011', '1.000')
    """
    return number(value, max(3, 1 - math.floor(math.log10(value))) if value > 0 else 3)


def counted(count: int, noun: str) -> str:
    """A count with its noun.

    >>> counted(1, "cell"), counted(1200, "cell"), counted(2, "batch")
    ('1 cell', '1,200 cells', '2 batches')
    """
    return f"{count:,} {noun}{'' if count == 1 else 'es' if noun.endswith('tch') else 's'}"


def listed(items: Iterable[object], most: int | None = None) -> str:
    """The items as a list in a sentence.

    >>> listed(["Cz"]), listed(["Cz", "Pz", "Oz"]), listed("abcde", most=2)
    ('Cz', 'Cz, Pz and Oz', 'a, b and 3 more')
    """
    words = list(map(str, items))
    if most is not None and len(words) > most:
        words[most:] = [f"{len(words) - most:,} more"]
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def sizes(values: list[int]) -> str:
    """Sizes as a range, or else as a list.

    >>> sizes([1, 2, 3, 4]), sizes([1, 2, 4])
    ('1 to 4', '1, 2 and 4')
    """
    is_range = len(values) > 2 and values == list(range(values[0], values[-1] + 1))
    return f"{values[0]} to {values[-1]}" if is_range else listed(values)


def lower_first(text: str) -> str:
    return text[:1].lower() + text[1:]


def printable(text: str) -> str:
    r"""Text from other people's files, made unable to drive a terminal or to start a line.

    >>> print(printable("a\nb"))
    a\nb
    """
    return "".join(each if each.isprintable() else repr(each)[1:-1] for each in text)


def aligned(rows: list[list[str]]) -> Iterator[str]:
    """The lines of an indented table, with the first column set left and the others right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for name, *cells in rows:
        padded = (cell.rjust(width) for cell, width in zip(cells, widths[1:], strict=True))
        yield "  ".join(["", name.ljust(widths[0]), *padded]).rstrip()


def session_words(session: str) -> str:
    return "all sessions" if session == "all" else f"session {session}"


def duration(seconds: float) -> str:
    """A rough length of time.

    >>> duration(1.26), duration(42.4), duration(600)
    ('1.3 s', '42 s', '10 min')
    """
    value, unit = (seconds, "s") if seconds < 120 else (seconds / 60, "min")
    return f"{value:.{int(value < 10)}f} {unit}"


def by_subjects(remarks: Mapping[str, Iterable[str]]) -> list[str]:
    """Each of the subjects' remarks once, behind the subjects that it concerns unless that is all of them."""
    concerned = defaultdict(list)
    for subject, texts in remarks.items():
        for text in dict.fromkeys(texts):
            concerned[text].append(subject)
    return [
        text if len(subjects) == len(remarks) else f"{listed(subjects, 8)}: {text}"
        for text, subjects in concerned.items()
    ]


def paragraph(text: str, bullet: str = "") -> list[str]:
    """The lines of a paragraph in a summary."""
    return textwrap.wrap(text, 116, initial_indent=bullet, subsequent_indent=" " * len(bullet), break_on_hyphens=False)
