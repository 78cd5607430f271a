"""An exact arithmetic coder. A model maps the earlier values to the next one's lowest value and its probabilities."""

import numpy as np

PRECISION = 48


def _edges(model, earlier):
    lowest, probabilities = model(earlier)
    assert probabilities.sum() < 1 + 1e-9
    return int(lowest), np.r_[0, np.cumsum((probabilities * 2**PRECISION * (1 - 1e-9)).astype(np.int64))]


def message_bits(values, model):
    """The length of the message for a list of integers, which is checked by decoding it."""
    low, width = 0, 1
    for at, value in enumerate(values):
        lowest, edges = _edges(model, values[:at])
        start, stop = edges[value - lowest : value - lowest + 2].tolist()
        low, width = (low << PRECISION) + width * start, width * (stop - start)
    dropped = width.bit_length() - 1
    message = -(-low >> dropped)

    decoded, rest, width = [], message << dropped, 1 << PRECISION * len(values)
    for _ in values:
        (lowest, edges), unit = _edges(model, decoded), width >> PRECISION
        symbol = int(np.searchsorted(edges, rest // unit, side="right")) - 1
        start, stop = edges[symbol : symbol + 2].tolist()
        decoded.append(lowest + symbol)
        rest, width = rest - unit * start, unit * (stop - start)
    assert decoded == values
    return PRECISION * len(values) - dropped
