"""A matrix of distances as independent blocks of pairs.

The objects are cut into groups, and a block holds the pairs between two groups, in both orders. Only those
two groups are in memory while it is computed. The serial and the parallel route run the same blocks.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ncdcluster.compression.compressors import Compressor
from ncdcluster.compression.lengths import ALONE, distance
from ncdcluster.compression.objects import Object

BlockArguments = tuple[Compressor, Sequence[Object], Sequence[Object]]
BlockLengths = tuple[np.ndarray, np.ndarray]

# With more, the state of blocksort's pairs leaves the processor's cache.
GROUP_OBJECTS = 32


@dataclass(frozen=True)
class Block:
    """The pairs between two groups, or within one group when ``rows == columns``."""

    rows: slice
    columns: slice

    @property
    def pairs(self) -> int:
        height, width = self.rows.stop - self.rows.start, self.columns.stop - self.columns.start
        return height * (height - 1) // 2 if self.rows == self.columns else height * width


def _groups(sizes: Sequence[int], most_bytes: int) -> Iterator[slice]:
    start = held = 0
    for index, size in enumerate(sizes):
        if index > start and (index - start == GROUP_OBJECTS or held + size > most_bytes):
            yield slice(start, index)
            start, held = index, 0
        held += size
    yield slice(start, len(sizes))


def _block_lengths(compressor: Compressor, rows: Sequence[Object], columns: Sequence[Object]) -> np.ndarray:
    """C(xy) between all of ``rows + columns``, or 0 where it is not needed.

    With no columns these are the pairs within the rows, and C(x) is on the diagonal.
    """
    objects = [bytes(item) for item in (*rows, *columns)]
    # Unlike objects soon differ, so comparing them is quicker than hashing them.
    contents = np.array([objects.index(data) for data in objects])
    wanted = contents[:, None] != contents
    if columns:
        is_row = np.arange(len(objects)) < len(rows)
        wanted &= is_row[:, None] != is_row
    else:
        np.fill_diagonal(wanted, True)
    first, second = np.nonzero(np.triu(wanted) if compressor.symmetric else wanted)
    lengths = np.zeros(wanted.shape)
    if len(first):
        recipes = np.column_stack([first, np.where(first == second, ALONE, second)])
        lengths[first, second] = np.fromiter(compressor.lengths(objects, recipes), float)
    return np.maximum(lengths, lengths.T) if compressor.symmetric else lengths


def measure_block(compressor: Compressor, rows: Sequence[Object], columns: Sequence[Object]) -> BlockLengths:
    """C(row, column) as (rows, columns) and C(column, row) as (columns, rows); 0 for identical objects."""
    lengths, split = _block_lengths(compressor, rows, columns), len(rows)
    return (lengths[:split, split:], lengths[split:, :split]) if columns else (lengths, lengths)


class MatrixJob:
    """The blocks of one matrix, and the place where their results are gathered, in any order."""

    def __init__(self, objects: Sequence[Object], compressor: Compressor, formula: str) -> None:
        self._objects = objects
        self._compressor = compressor
        self._formula = formula
        self._groups = list(_groups([len(item) for item in objects], compressor.group_bytes))
        self._matrix = np.zeros((len(objects), len(objects)))
        self.pairs = len(objects) * (len(objects) - 1) // 2
        self.pairs_done = 0

    @property
    def block_count(self) -> int:
        return len(self._groups) * (len(self._groups) + 1) // 2

    @property
    def rough_seconds(self) -> float:
        """The order of magnitude of the time on one core."""
        orders = 1 if self._compressor.symmetric else 2
        return orders * (len(self._objects) - 1) * sum(map(len, self._objects)) / self._compressor.speed

    def blocks(self) -> Iterator[Block]:
        for index, rows in enumerate(self._groups):
            for columns in self._groups[index:]:
                yield Block(rows, columns)

    def arguments(self, block: Block) -> BlockArguments:
        """What ``measure_block`` needs for the block."""
        columns = () if block.rows == block.columns else self._objects[block.columns]
        return self._compressor, self._objects[block.rows], columns

    def store(self, block: Block, lengths: BlockLengths) -> None:
        self._matrix[block.rows, block.columns], self._matrix[block.columns, block.rows] = lengths
        self.pairs_done += block.pairs

    def finish(self) -> np.ndarray:
        """Turn the stored lengths into distances, in place, and return them. Call it once."""
        matrix = self._matrix
        single = matrix.diagonal().copy()
        for rows in self._groups:
            rest = slice(rows.start, None)
            x, y = single[rows, None], single[rest]
            xy, yx = matrix[rows, rest].copy(), matrix[rest, rows].T.copy()
            matrix[rows, rest] = np.where(xy > 0, distance(self._formula, x, y, xy, yx), 0)
            matrix[rest, rows] = np.where(xy > 0, distance(self._formula, y, x, yx, xy), 0).T
        np.fill_diagonal(matrix, 0)
        return matrix
