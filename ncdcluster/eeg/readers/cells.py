"""The cells of one line of delimited text."""

import csv

from ncdcluster.eeg.readers.numbers import is_number, is_time


def split_cells(line: str, separator: str) -> list[str]:
    if '"' not in line:
        cells = line.split() if separator == " " else line.split(separator)
    else:
        try:
            cells = next(csv.reader([line.strip(" ")], delimiter=separator, skipinitialspace=True))
        except csv.Error:  # an overlong cell
            cells = [line]
    return [cell.strip() for cell in cells]


def count_values(cells: list[str]) -> int:
    return sum(is_number(cell) or is_time(cell) or cell.lower() == "nan" for cell in cells)
