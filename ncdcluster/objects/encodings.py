"""Objects as bytes: quantised samples, or the headings of a turtle (Prílepok et al. 2014).

The least-squares polynomial is the projection onto polynomials that are orthonormal over the samples.
Powers of time would lose every digit by degree 15. A step of height h has the angle atan(scale · h), and
the range from −90° to 90° is cut into 128 equal parts, numbered upwards.
"""

import math
import string
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from ncdcluster.errors import UserError
from ncdcluster.jit import inline_kernel, kernel

LEVEL_CHARACTERS = np.frombuffer(
    (string.digits + string.ascii_uppercase + string.ascii_lowercase + "{}").encode(), dtype=np.uint8
)
LEVEL_RANGE = 4.0
_MINUS, _POINT, _ZERO, _NEWLINE = b"-.0\n"
# Unsigned, which spares the corrections for negative indices and quotients.
_ONE, _TEN = np.uint64(1), np.uint64(10)


@inline_kernel
def _prepend_digit(text: np.ndarray, start: np.uint64, number: np.uint64) -> tuple[np.uint64, np.uint64]:
    """Write the last digit of ``number`` before ``start``. Returns the new start and the other digits."""
    start, others = start - _ONE, number // _TEN
    text[start] = np.uint64(_ZERO) + number - others * _TEN
    return start, others


@kernel
def _write_decimal_lines(values: np.ndarray, decimals: int, line_bytes: int) -> np.ndarray:
    """Fills the buffer backwards, which is the order in which division yields digits."""
    text = np.empty(values.size * line_bytes, dtype=np.uint8)
    start = np.uint64(text.size)
    scale = 10.0**decimals
    for value in values[::-1]:
        start -= _ONE
        text[start] = _NEWLINE
        remaining = np.uint64(np.int64(np.rint(abs(value) * scale)))
        for _ in range(decimals):
            start, remaining = _prepend_digit(text, start, remaining)
        if decimals > 0:
            start -= _ONE
            text[start] = _POINT
        start, remaining = _prepend_digit(text, start, remaining)
        while remaining > 0:
            start, remaining = _prepend_digit(text, start, remaining)
        if value < 0:
            start -= _ONE
            text[start] = _MINUS
    return text[start:]


def decimal_texts(objects: np.ndarray, decimals: int) -> list[bytes]:
    r"""Each object's values, one a line. The objects lie along the first axis.

    >>> decimal_texts(np.array([[0.126, -12.0], [1.0, 2.0]]), 2)
    [b'0.13\n-12.00\n', b'1.00\n2.00\n']
    """
    largest = float(np.abs(objects).max() * 10.0**decimals)
    if not largest < 2**53:
        raise ValueError(f"values are too large, or not finite, to write with {decimals} decimals")
    digits = max(len(str(round(largest))), decimals + 1)
    line_bytes = digits + len("-.\n")
    rows = np.ascontiguousarray(objects, np.float64).reshape(len(objects), -1)
    return [_write_decimal_lines(values, decimals, line_bytes).tobytes() for values in rows]


def decimal_text(values: np.ndarray, decimals: int) -> bytes:
    """The text of one object."""
    return decimal_texts(values[np.newaxis], decimals)[0]


def level_characters(values: np.ndarray, levels: int) -> bytes:
    """One character a value, in equal steps between −4 and 4; the outer levels take what lies beyond.

    >>> level_characters(np.array([-9.0, -0.1, 0.1, 9.0]), 4)
    b'0123'
    """
    level = np.floor((np.ravel(values) + LEVEL_RANGE) * (levels / (2 * LEVEL_RANGE)))
    return LEVEL_CHARACTERS[np.clip(level, 0, levels - 1).astype(np.intp)].tobytes()


HEADINGS = 128
PAPER_DEGREE = 15
_LOWEST_SLOPES = np.array([-math.inf] + [math.tan(math.pi * (k / HEADINGS - 0.5)) for k in range(1, HEADINGS)])


@lru_cache(maxsize=8)
def _orthonormal_polynomials(samples: int, degree: int) -> np.ndarray:
    """(degree + 1, samples). Each is time × the one before, made orthogonal twice over to undo rounding."""
    time = np.linspace(-1, 1, samples)
    basis = np.empty((degree + 1, samples))
    basis[0] = 1 / math.sqrt(samples)
    for order in range(1, degree + 1):
        lower, row = basis[:order], time * basis[order - 1]
        for _ in range(2):
            row = row - ((lower * row).sum(axis=1, keepdims=True) * lower).sum(axis=0)
        basis[order] = row / math.sqrt((row * row).sum())
    return basis


@kernel
def _fitted_steps(rows: np.ndarray, basis_by_sample: np.ndarray, basis_steps: np.ndarray) -> np.ndarray:
    """Two matrix products, in loops whose rounding is the same on every processor."""
    steps = np.zeros((rows.shape[0], basis_steps.shape[1]))
    for row in range(rows.shape[0]):
        weights = np.zeros(basis_steps.shape[0])
        for sample in range(rows.shape[1]):
            # Measured from the first sample, a constant has steps of exactly 0.
            height = rows[row, sample] - rows[row, 0]
            for order in range(weights.size):
                weights[order] += height * basis_by_sample[sample, order]
        for order in range(weights.size):
            weight = weights[order]
            for sample in range(steps.shape[1]):
                steps[row, sample] += weight * basis_steps[order, sample]
    return steps


@kernel
def _headings(steps: np.ndarray, scale: float, lowest_slopes: np.ndarray) -> np.ndarray:
    headings = np.empty(steps.size, dtype=np.uint8)
    for at in range(steps.size):
        slope, heading = scale * steps[at], 0
        for stride in (64, 32, 16, 8, 4, 2, 1):
            heading += stride * (slope >= lowest_slopes[heading + stride])
        headings[at] = heading
    return headings


def check_degree(degree: int, samples: int) -> None:
    if not isinstance(degree, int | np.integer) or degree < 1:
        raise UserError(f"degree must be a whole number from 1 up, not {degree!r}.")
    if degree >= samples:
        lower = f"set degree = {samples - 1} or less, or " if samples > 1 else ""
        raise UserError(
            f"trials of {samples} samples are too short for a polynomial of degree {degree}, which needs "
            f"{degree + 1}; {lower}cut longer trials."
        )


def smoothed_steps(waveforms: ArrayLike, degree: int = PAPER_DEGREE) -> np.ndarray:
    """(..., time) to the (..., time − 1) steps of each waveform's least-squares polynomial."""
    values = np.asarray(waveforms, dtype=np.float64)
    samples = values.shape[-1]
    check_degree(degree, samples)
    if not np.isfinite(values).all():
        raise UserError("the waveforms hold NaN or infinity; leave those trials out.")
    basis = _orthonormal_polynomials(samples, int(degree))
    rows = np.ascontiguousarray(values.reshape(-1, samples))
    steps = _fitted_steps(rows, np.ascontiguousarray(basis.T), np.diff(basis))
    return steps.reshape(*values.shape[:-1], samples - 1)


def heading_scale(waveforms: ArrayLike, degree: int = PAPER_DEGREE) -> float:
    """The scale at which the median step of these (..., time) waveforms rises or falls by 45°.

    The papers give none. This one spreads the steps over all headings, whatever the unit and the rate.
    """
    heights = np.abs(smoothed_steps(waveforms, degree))
    if not heights.any():
        raise UserError("the waveforms are flat, so they have no headings; leave that electrode out.")
    return float(1 / np.median(heights[heights > 0], overwrite_input=True))


def turtle_encode(waveforms: ArrayLike, scale: float, degree: int = PAPER_DEGREE) -> np.ndarray:
    """(..., time) waveforms to (..., time − 1) headings from 0 (straight down) to 127; a level step is 64.

    >>> turtle_encode([4, 1, 0, 1, 4], scale=0.5, degree=2)
    array([ 23,  45,  82, 104], dtype=uint8)
    """
    if not 0 < scale < math.inf:
        raise UserError(f"scale must be a positive number, not {scale}; heading_scale gives one.")
    steps = smoothed_steps(waveforms, degree)
    return _headings(steps.ravel(), float(scale), _LOWEST_SLOPES).reshape(steps.shape)
