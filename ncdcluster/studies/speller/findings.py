"""From the folds' guesses to accuracy, its interval, and bits a minute."""

import textwrap
from collections.abc import Iterator

import numpy as np
import xarray as xr
from scipy.special import betaincinv, xlogy

from ncdcluster.classify.speller import repetitions_to_reach
from ncdcluster.studies.table import DONE
from ncdcluster.wording import aligned, counted, number, printable, session_words

TAIL = 0.025


def bits_per_character(accuracy: np.ndarray, symbols: float) -> np.ndarray:
    """Wolpaw's bits for one choice among ``symbols``; 0 at chance and below.

    >>> bits_per_character(np.array([1, 0.25, 0]), 4).round(9).tolist()
    [2.0, 0.0, 0.0]
    """
    nats = np.log(symbols) + xlogy(accuracy, accuracy) + xlogy(1 - accuracy, (1 - accuracy) / (symbols - 1))
    return np.where(accuracy <= 1 / symbols, 0.0, nats / np.log(2))


def exact_interval(right: np.ndarray, count: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Clopper and Pearson's 95% interval of a share."""
    low = np.where(right == 0, 0.0, betaincinv(right, count - right + 1, TAIL))
    return low, np.where(right == count, 1.0, betaincinv(right + 1, count - right, 1 - TAIL))


def _over_folds(cell: xr.Dataset, name: str, *dims: str) -> np.ndarray:
    """Each character is in one fold, and is NaN in the others."""
    return np.fmax.reduce(cell[name].transpose("fold", *dims).values, axis=0)


def cell_findings(cell: xr.Dataset, confidence: float) -> dict[str, np.ndarray]:
    """The derived values of one classifier and session, with symbols as their places; none until all folds are done."""
    if not (cell["status"] == DONE).all():
        return {}
    meant = _over_folds(cell, "meant", "character")
    spelt, reached = (_over_folds(cell, name, "character", "repetitions") for name in ("spelt", "confidence"))
    symbols, repetition, pause = (
        float(_over_folds(cell, name)) for name in ("symbols", "repetition_seconds", "pause_seconds")
    )

    def judged(prefix: str, right: np.ndarray, count: np.ndarray, repetitions: np.ndarray) -> dict[str, np.ndarray]:
        count = np.where(count > 0, count, np.nan)
        low, high = exact_interval(np.where(count > 0, right, np.nan), count)
        rate = bits_per_character(right / count, symbols) * 60 / (repetitions * repetition + pause)
        found = {"accuracy": right / count, "accuracy_low": low, "accuracy_high": high, "bits_per_minute": rate}
        return {prefix + name: values for name, values in (found | {"characters": count}).items()}

    tested, places = np.isfinite(meant), np.arange(len(meant))
    stops = repetitions_to_reach(reached, confidence)
    at_stop, at_end = spelt[places, stops - 1], spelt[places, np.isfinite(spelt).sum(axis=1) - 1]
    is_sure, is_right = reached[places, stops - 1] >= confidence, at_stop == meant
    right = (spelt == meant[:, np.newaxis]).sum(axis=0)
    return {
        **judged("", right, np.isfinite(spelt).sum(axis=0), cell["repetitions"].values),
        **judged("stopping_", is_right.sum(), tested.sum(), stops[tested].mean()),
        "stopping_repetitions": stops[tested].mean(),
        "stopping_confident": is_sure.sum(),
        "stopping_confident_wrong": (is_sure & ~is_right).sum(),
        "text_meant": meant,
        "text_spelt": at_end,
        "text_stopped": at_stop,
    }


def finished_cells(group: xr.Dataset) -> dict[str, dict[str, xr.Dataset]]:
    """By session and then by classifier, the cells that have findings."""
    found: dict[str, dict[str, xr.Dataset]] = {}
    for session in group["session"].values.tolist():
        for classifier in group["classifier"].values.tolist():
            cell = group.sel(session=session, classifier=classifier)
            if cell["stopping_accuracy"].notnull():
                cell = cell.load()
                found.setdefault(session, {})[classifier] = cell.isel(repetitions=cell["accuracy"].notnull())
    return found


def text_of(cell: xr.Dataset, name: str) -> str:
    return "".join(symbol for symbol in cell[name].values.tolist() if isinstance(symbol, str))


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
