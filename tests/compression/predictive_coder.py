"""The predictive code, value by value: a regression on the row's earlier values, refitted for each one."""

import math

import numpy as np

from tests.compression.arithmetic_coder import message_bits

REACH = 1500
BYTE = 0, np.full(256, 1 / 256)


def student(scatter, weight, before):
    """The density of a row's next value, from the scatter of ``weight`` earlier rows, the prior's included."""
    known = len(before)
    solved = np.linalg.solve(scatter[:known, :known], np.c_[scatter[:known, known], before])
    freedom = weight - len(scatter) + known + 1
    spread = (scatter[known, known] - scatter[known, :known] @ solved[:, 0]) * (1 + before @ solved[:, 1])
    height = math.exp(math.lgamma((freedom + 1) / 2) - math.lgamma(freedom / 2)) / math.sqrt(math.pi * spread)
    mean = before @ solved[:, 0]
    return mean, lambda value: height * (1 + (value - mean) ** 2 / spread) ** (-(freedom + 1) / 2)


def coded_bits(segments, order, whitening):
    """The length of the message for (segments, samples, channels) integers, which is checked by decoding it."""
    channels, size = segments.shape[2], len(whitening)
    prior, first = size * np.linalg.inv(whitening.T @ whitening), order * channels
    # A segment's first samples go as four bytes each.
    messages = [[*one[:order].astype("<i4").tobytes(), *one[order:].ravel().tolist()] for one in segments]
    length = len(messages[0])

    def model(earlier):
        if len(earlier) % length < 4 * first:
            return BYTE
        rows = []
        for start in range(0, len(earlier), length):
            part = earlier[start : start + length]
            values = np.r_[np.frombuffer(bytes(part[: 4 * first]), "<i4"), part[4 * first :]].astype(float)
            rows += [values[at : at + size] for at in range(0, len(values) - size + 1, channels)]
        rows = np.reshape(rows, (-1, size))
        mean, density = student(prior + rows.T @ rows, size + len(rows), values[-first - len(values) % channels :])
        return round(mean) - REACH, density(round(mean) + np.arange(-REACH, REACH + 1))

    return message_bits([value for message in messages for value in message], model)
