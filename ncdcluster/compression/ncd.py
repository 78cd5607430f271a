"""The normalised compression distance (NCD) between every two objects."""

import os
import warnings
from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from ncdcluster.compression.blocks import MatrixJob, measure_block
from ncdcluster.compression.compressors import COMPRESSORS, CompressFunction, Compressor, find_compressor
from ncdcluster.compression.lengths import FORMULAS, distance
from ncdcluster.compression.objects import checked_objects
from ncdcluster.errors import UserError, unknown_choice
from ncdcluster.progress import Progress

Objects = Iterable[bytes | os.PathLike[str]]


class WindowWarning(UserWarning):
    """A pair is longer than the compressor can see, so its distance says little."""


def _check_formula(formula: str) -> None:
    if formula not in FORMULAS:
        raise unknown_choice("formula", str(formula), FORMULAS)


def ncd_from_lengths(single: ArrayLike, joint: ArrayLike, formula: str = "max") -> np.ndarray:
    """Distances (n, n) from ``single[i]`` = C(x_i) and ``joint[i, j]`` = C(x_i x_j); 0 on the diagonal.

    >>> ncd_from_lengths([100, 80], [[0, 150], [160, 0]]).tolist()
    [[0.0, 0.8], [0.8, 0.0]]
    """
    _check_formula(formula)
    single, joint = np.asarray(single, float), np.asarray(joint, float)
    if single.ndim != 1 or joint.shape != (len(single), len(single)):
        raise UserError(f"the lengths must have shapes (n,) and (n, n), not {single.shape} and {joint.shape}.")
    distances = distance(formula, single[:, None], single, joint, joint.T)
    np.fill_diagonal(distances, 0)
    return distances


def _window_message(compressor: Compressor, sizes: Sequence[int]) -> str | None:
    ordered = np.sort(sizes)
    longest = int(ordered[-2:].sum())
    if compressor.window is None or len(sizes) < 2 or longest <= compressor.window:
        return None
    # For each object, the larger ones that do not fit beside it.
    first_too_long = np.searchsorted(ordered, compressor.window - ordered, side="right")
    pairs = int((len(sizes) - np.maximum(first_too_long, np.arange(1, len(sizes) + 1))).sum())
    wider = [name for name in ("blocksort", "bz2", "lzma") if (COMPRESSORS[name].window or longest) >= longest]
    return (
        f"{compressor.name}'s window of {compressor.window:,} bytes is exceeded by {pairs:,} of "
        f"{len(sizes) * (len(sizes) - 1) // 2:,} pairs (the longest has {longest:,} bytes). It cannot see "
        f"such a pair whole, so the distance says little. Use {' or '.join(wider)}, or smaller objects."
    )


def plan_matrix(objects: Objects, compressor: str | CompressFunction, formula: str) -> MatrixJob:
    """Check the arguments and warn about the window; nothing is compressed yet."""
    entry = find_compressor(compressor)
    _check_formula(formula)
    checked = checked_objects(objects)
    if message := _window_message(entry, [len(item) for item in checked]):
        warnings.warn(message, WindowWarning, stacklevel=3)
    return MatrixJob(checked, entry, formula)


def compute_serially(job: MatrixJob, progress: Progress | None = None) -> np.ndarray:
    for block in job.blocks():
        if progress:
            progress("pairs", job.pairs_done, job.pairs)
        job.store(block, measure_block(*job.arguments(block)))
    if progress:
        progress("pairs", job.pairs_done, job.pairs)
    return job.finish()


def ncd_matrix(objects: Objects, compressor: str | CompressFunction = "zlib", *, formula: str = "max") -> np.ndarray:
    """Measure the normalised compression distance (NCD) between every two objects.

    Parameters
    ----------
    objects
        Each is bytes, or the ``pathlib.Path`` of a file.
    compressor
        ``"blocksort"``, ``"zlib"``, ``"bz2"``, ``"lzma"``, ``"zstd"``, ``"brotli"``, ``"ppmd"``, or a function from
        bytes to the compressed bytes or their length C. A ``WindowWarning`` says when a pair is too long for a
        named compressor.
    formula
        ``"max"`` is max(C(xy) − C(x), C(yx) − C(y)) / max(C(x), C(y)) (Sarasa et al. 2019), which is symmetric.
        ``"complearn"`` is (C(yx) − min(C(x), C(y))) / max(C(x), C(y)) in row x and column y.

    Returns
    -------
    numpy.ndarray
        The (n, n) distances. Identical objects get 0.

    Examples
    --------
    >>> squares, cubes = (" ".join(str(i**power) for i in range(500)).encode() for power in (2, 3))
    >>> distances = ncd_matrix([squares, squares + b" 250000", cubes], "blocksort")
    >>> bool(distances[0, 1] < 0.05 < 0.9 < distances[0, 2])
    True
    """
    return compute_serially(plan_matrix(objects, compressor, formula))
