"""A slow, obvious coder and decoder for the blocksort model. It shares no code with the package.

Every choice is an outcome among integer weights, and goes into one big integer by asymmetric numeral systems.
"""

import math
from collections import defaultdict
from itertools import groupby

LONG_RUN = 32
# The coder's starting state. A large one keeps its rounding loss far below a bit.
START_BITS = 40


class Writer:
    def __init__(self):
        self.choices = []

    def choose(self, weights, outcome):
        self.choices.append((sum(weights[:outcome]), weights[outcome], sum(weights)))
        return outcome

    def uniform(self, count, outcome):
        self.choices.append((outcome, 1, count))
        return outcome

    def ideal_bits(self):
        return math.fsum(math.log2(total / weight) for _, weight, total in self.choices)

    def code(self):
        state = 1 << START_BITS
        for start, weight, total in reversed(self.choices):
            state = state // weight * total + start + state % weight
        return state


class Reader:
    def __init__(self, code):
        self.state = code

    def choose(self, weights):
        rest, slot = divmod(self.state, sum(weights))
        outcome = 0
        while slot >= weights[outcome]:
            slot -= weights[outcome]
            outcome += 1
        self.state = rest * weights[outcome] + slot
        return outcome

    def uniform(self, count):
        self.state, outcome = divmod(self.state, count)
        return outcome


def adaptive(weights, choose, *outcome):
    """Krichevsky-Trofimov: a weight is twice the count, plus one."""
    outcome = choose(weights, *outcome)
    weights[outcome] += 2
    return outcome


def run_class(smallest):
    """The number of run lengths in the class that begins at ``smallest``."""
    return 1 if smallest < LONG_RUN else smallest


def transform(objects):
    """The byte before each suffix, in the suffixes' order; None before an object's start."""
    suffixes = [
        (data[start:], place, data[start - 1] if start else None)
        for place, data in enumerate(sorted(objects))
        for start in range(len(data) + 1)
    ]
    return [before for _, _, before in sorted(suffixes)]


def invert(column):
    ends = column.count(None)
    rows = sorted((byte, row) for row, byte in enumerate(column) if byte is not None)
    longer_suffix = {row: ends + index for index, (_, row) in enumerate(rows)}
    objects = []
    for row in range(ends):
        backwards = []
        while column[row] is not None:
            backwards.append(column[row])
            row = longer_suffix[row]
        objects.append(bytes(reversed(backwards)))
    return objects


def write(objects):
    column = transform(objects)
    body = [byte for byte in column if byte is not None]
    recent = sorted(set(body))
    writer = Writer()
    writer.uniform(2, len(objects) - 1)
    writer.uniform(256, len(recent) - 1)
    left = len(recent)
    for byte in range(256):
        left -= writer.choose([256 - byte - left, left], int(byte in recent))
    digits = len(body).bit_length() - 1
    for digit in range(digits + 1):
        writer.uniform(2, int(digit == digits))
    writer.uniform(1 << digits, len(body) - (1 << digits))
    for row in (row for row, byte in enumerate(column) if byte is None):
        writer.uniform(len(column), row)
    writer.uniform(2, int(body[0] == recent[0]))
    ranks, questions = [1] * (len(recent) - 1), defaultdict(lambda: [1, 1])
    for byte, run in groupby(body):
        if rank := recent.index(byte):
            adaptive(ranks, writer.choose, rank - 1)
        recent.insert(0, recent.pop(rank))
        length, smallest = len(list(run)), 1
        while adaptive(questions[smallest], writer.choose, int(length >= smallest + run_class(smallest))):
            smallest += run_class(smallest)
        writer.uniform(run_class(smallest), length - smallest)
    return writer


def read(code):
    """The objects, sorted."""
    reader = Reader(code)
    ends = reader.uniform(2) + 1
    size, recent = reader.uniform(256) + 1, []
    for byte in range(256):
        left = size - len(recent)
        if reader.choose([256 - byte - left, left]):
            recent.append(byte)
    digits = 0
    while not reader.uniform(2):
        digits += 1
    length = (1 << digits) + reader.uniform(1 << digits)
    start_rows = [reader.uniform(length + ends) for _ in range(ends)]
    starts_at_front = reader.uniform(2)
    ranks, questions, column = [1] * (size - 1), defaultdict(lambda: [1, 1]), []
    while len(column) < length:
        if column or not starts_at_front:
            recent.insert(0, recent.pop(adaptive(ranks, reader.choose) + 1))
        smallest = 1
        while adaptive(questions[smallest], reader.choose):
            smallest += run_class(smallest)
        column += [recent[0]] * (smallest + reader.uniform(run_class(smallest)))
    assert reader.state == 1 << START_BITS
    for row in start_rows:
        column.insert(row, None)
    return invert(column)
