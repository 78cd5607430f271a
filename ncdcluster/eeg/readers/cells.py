"""The cells of one line of delimited text."""

from ncdcluster.eeg.readers.numbers import is_number, is_time


def count_values(cells: list[str]) -> int:
    return sum(is_number(cell) or is_time(cell) or cell.lower() == "nan" for cell in cells)
