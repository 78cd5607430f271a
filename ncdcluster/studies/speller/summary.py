"""The speller study's answer in words, for the closing summary, the report and a cohort's table."""

import textwrap
from collections.abc import Iterator

import xarray as xr

from ncdcluster.studies.speller.findings import finished_cells, text_of
from ncdcluster.wording import aligned, counted, number, printable, session_words

LINE_WIDTH = 116
# The repetitions that the closing summary shows, beside the last.
SHOWN_REPETITIONS = (1, 2, 3, 5, 10)
SHOWN_CHARACTERS = 90


def accuracy_text(values: xr.Dataset, prefix: str = "") -> str:
    """An accuracy with its interval."""
    share, low, high = (float(values[f"{prefix}accuracy{end}"]) for end in ("", "_low", "_high"))
    return f"{share:.0%} ({100 * low:.0f} to {100 * high:.0f})"


def answer_text(session: str, classifier: str, cell: xr.Dataset) -> str:
    """Sentences, of which the first is the answer."""
    last = cell.isel(repetitions=-1)
    count, chance = int(last["characters"]), 1 / float(cell["symbols"].max())
    where = "" if session == "all" else f" in {session_words(session)}"
    answer = (
        f"With {classifier}, {round(float(last['accuracy']) * count)} of {counted(count, 'held-out character')} are "
        f"right after {counted(int(last['repetitions']), 'repetition')}{where} (95% interval "
        f"{float(last['accuracy_low']):.0%} to {float(last['accuracy_high']):.0%})."
    )
    if last["accuracy_low"] <= chance:
        answer += f" Guessing gets {chance:.0%}, which this does not clearly beat."
    sure, wrong = int(cell["stopping_confident"]), int(cell["stopping_confident_wrong"])
    if not sure:
        return f"{answer} No character reaches a confidence of {cell.attrs['confidence']:g}."
    return (
        f"{answer} Stopping at a confidence of {cell.attrs['confidence']:g} takes "
        f"{number(float(cell['stopping_repetitions']), 1)} repetitions on average, with "
        f"{float(cell['stopping_accuracy']):.0%} right and {number(float(cell['stopping_bits_per_minute']), 1)} bits a "
        f"minute. Characters that reach it: {sure} of {int(cell['stopping_characters'])}, with {wrong} wrong."
    )


def curve_rows(cells: dict[str, xr.Dataset], repetitions: list[int]) -> list[list[str]]:
    """A table with a header: a row for each number of repetitions, and one for early stopping."""

    def row(label: str, parts: list[xr.Dataset], prefix: str) -> list[str]:
        rates = (number(float(part[f"{prefix}bits_per_minute"]), 1) for part in parts)
        pairs = zip((accuracy_text(part, prefix) for part in parts), rates, strict=True)
        return [label, *(text for pair in pairs for text in pair)]

    header = [text for name in cells for text in (f"{name}: right (95% interval)", "bits a minute")]
    rows = [row(str(count), [cell.sel(repetitions=count) for cell in cells.values()], "") for count in repetitions]
    return [["repetitions", *header], *rows, row("stopping", list(cells.values()), "stopping_")]


def speller_lines(group: xr.Dataset) -> Iterator[str]:
    for session, cells in finished_cells(group).items():
        for classifier, cell in cells.items():
            yield from textwrap.wrap(answer_text(session, classifier, cell), LINE_WIDTH, subsequent_indent="  ")
        first = next(iter(cells.values()))
        last = int(first["repetitions"][-1])
        yield from aligned(curve_rows(cells, [*(count for count in SHOWN_REPETITIONS if count < last), last]))
        texts = {"meant": text_of(first, "text_meant")} | {
            name: text_of(one, "text_spelt") for name, one in cells.items()
        }
        for name, text in texts.items():
            yield f"  {name:<12} {printable(text[:SHOWN_CHARACTERS])}{'…' if text[SHOWN_CHARACTERS:] else ''}"
        yield ""


def headline(group: xr.Dataset) -> dict[str, str]:
    """A few figures of the first session and classifier, by column; none until they have finished."""
    for cells in finished_cells(group).values():
        for classifier, cell in cells.items():
            return {
                f"characters right, {classifier}": accuracy_text(cell.isel(repetitions=-1)),
                "right with stopping": accuracy_text(cell, "stopping_"),
                "repetitions with stopping": number(float(cell["stopping_repetitions"]), 1),
                "bits a minute with stopping": number(float(cell["stopping_bits_per_minute"]), 1),
            }
    return {}
