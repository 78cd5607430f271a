"""Walk through a large array a piece at a time."""

import math
from collections.abc import Hashable, Iterator, Mapping
from itertools import product


def blocks(sizes: Mapping[Hashable, int], most: int) -> Iterator[dict[Hashable, slice]]:
    """Regions of about ``most`` values at most, in C order. The last dimension is never split.

    >>> [(region["a"].start, region["a"].stop) for region in blocks({"a": 5, "b": 3}, 6)]
    [(0, 2), (2, 4), (4, 5)]
    """
    shape = list(sizes.values())
    steps = [max(1, most // max(1, math.prod(shape[at + 1 :]))) for at in range(len(shape) - 1)]
    steps += [max(1, size) for size in shape[-1:]]
    cuts = (
        [slice(start, min(start + step, size)) for start in range(0, size, step)]
        for size, step in zip(shape, steps, strict=True)
    )
    return (dict(zip(sizes, region, strict=True)) for region in product(*cuts))
