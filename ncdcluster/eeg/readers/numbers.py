"""Numbers and times in text cells, as spreadsheets of any locale write them."""

import re
import warnings

import numpy as np
import pandas as pd

BLANK_WORDS = ("", "nan", "-nan", "na", "n/a", "#n/a", "#nv", "null", "none", "-", "#num!", "#div/0!")
_NUMBER = re.compile(r"[-+−]?(\d[\d.,'’\u00a0\u202f ]*|[.,]\d+)(e[-+−]?\d+)?", re.IGNORECASE)
_TIME = re.compile(r"(\d{1,4}[-/.]\d\d?[-/.]\d{1,4}[ T]+)?\d+:\d\d(:\d\d)?([.,:]\d+)?\s*([ap]m|z|[-+][\d:]+)?", re.I)
_CLOCK = r"(?:(\d+):)?(\d+):(\d\d(?:[.,]\d+)?)\s*([AaPp][Mm])?"
_DAY = 86_400


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell.strip()) is not None


def is_time(cell: str) -> bool:
    return _TIME.fullmatch(cell.strip()) is not None


def grouped_by(mark: str) -> str:
    """The pattern of a whole number whose thousands ``mark`` separates."""
    return rf"[-+]?[1-9]\d{{0,2}}(?:{re.escape(mark)}\d{{3}})+"


def is_blank(cells: pd.Series) -> np.ndarray:
    return cells.str.lower().isin(BLANK_WORDS).to_numpy()


def parse_numbers(cells: pd.Series, decimal: str | None = None) -> np.ndarray:
    """One column's trimmed cells as floats, with NaN for any that is not a number.

    >>> parse_numbers(pd.Series(["1.234,5", "−0,25", "", "x"])).tolist()
    [1234.5, -0.25, nan, nan]
    >>> parse_numbers(pd.Series(["1,234", "987", "-12"])).tolist()
    [1234.0, 987.0, -12.0]
    """
    text = cells.str.replace("−", "-").str.replace("(?<=\\d)['’\u00a0\u202f ](?=\\d{3})", "", regex=True)
    decimal = _decimal_mark(text, decimal)
    grouping = "." if decimal == "," else ","
    grouped = text.str.fullmatch(rf"{grouped_by(grouping)}(?:{re.escape(decimal)}\d*)?")
    text = text.mask(grouped, text.str.replace(grouping, ""))
    text = text.mask(text.str.contains(grouping, regex=False), "")
    return pd.to_numeric(text.str.replace(decimal, "."), errors="coerce").to_numpy(dtype=float)


def _decimal_mark(text: pd.Series, of_the_file: str | None) -> str:
    numbers = text[text.str.fullmatch(r"[-+]?[\d.,]+(?:[eE][-+]?\d+)?")]
    last_marks = numbers.str.extract(r"([.,])[^.,]*$")[0]
    sure = {mark: ((last_marks == mark) & ~numbers.str.fullmatch(grouped_by(mark))).sum() for mark in (".", ",")}
    if any(sure.values()):
        return max(sure, key=sure.__getitem__)
    if last_marks.isna().all():
        return of_the_file or "."
    # Every mark has three digits after it. Fixed decimals would give every value one mark, and only one.
    mark = last_marks.mode()[0]
    uneven = ((numbers.str.count(re.escape(mark)) != 1) & (numbers != "0")).any()
    return of_the_file or ({".": ",", ",": "."}[mark] if uneven else mark)


def parse_times(cells: pd.Series) -> np.ndarray:
    """Dates with times, or times alone, as seconds from an arbitrary start; NaN for any other cell.

    Only the time of day is read, so the order of day and month does not matter.

    >>> parse_times(pd.Series(["31/12/2020 23:59:59,5", "01/01/2021 00:00:00,0"])).tolist()
    [86399.5, 86400.0]
    """
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        parts = cells.str.replace(r"(:\d\d:\d\d):(\d+)", r"\1.\2", regex=True).str.extract(_CLOCK)
    hours, minutes = pd.to_numeric(parts[0]), pd.to_numeric(parts[1])
    seconds = pd.to_numeric(parts[2].str.replace(",", "."))
    half = parts[3].fillna("").str.lower()
    hours = hours.mask(half != "", hours % 12 + 12 * (half == "pm"))
    times = (3600 * hours.fillna(0) + 60 * minutes + seconds).to_numpy(dtype=float, copy=True)
    known = np.isfinite(times)
    # A spreadsheet may show minutes and seconds alone, which wrap round each hour.
    times[known] = np.unwrap(times[known], period=_DAY if hours.notna().any() else 3600)
    return times
