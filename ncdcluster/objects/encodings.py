"""Objects as bytes."""

import string

import numpy as np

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


def decimal_text(values: np.ndarray, decimals: int) -> bytes:
    r"""One value a line.

    >>> decimal_text(np.array([0.126, -12.0]), 2)
    b'0.13\n-12.00\n'
    """
    largest = float(np.abs(values).max() * 10.0**decimals)
    if not largest < 2**53:
        raise ValueError(f"values are too large, or not finite, to write with {decimals} decimals")
    digits = max(len(str(round(largest))), decimals + 1)
    line_bytes = digits + len("-.\n")
    return _write_decimal_lines(np.ravel(values).astype(np.float64, copy=False), decimals, line_bytes).tobytes()


def level_characters(values: np.ndarray, levels: int) -> bytes:
    """One character a value, in equal steps between −4 and 4; the outer levels take what lies beyond.

    >>> level_characters(np.array([-9.0, -0.1, 0.1, 9.0]), 4)
    b'0123'
    """
    level = np.floor((np.ravel(values) + LEVEL_RANGE) * (levels / (2 * LEVEL_RANGE)))
    return LEVEL_CHARACTERS[np.clip(level, 0, levels - 1).astype(np.intp)].tobytes()
