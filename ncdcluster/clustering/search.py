"""Local search for the tree of least quartet cost, by pruning and regrafting."""

from typing import NamedTuple

import numpy as np

from ncdcluster.jit import inline_kernel, kernel


class Branches(NamedTuple):
    parts: np.ndarray
    size: np.ndarray
    cut: np.ndarray
    rows: np.ndarray


class Survey(NamedTuple):
    queue: np.ndarray
    parent: np.ndarray
    pull: np.ndarray
    change: np.ndarray


@kernel
def _random_below(state: np.ndarray, limit: int) -> int:
    """SplitMix64 (Steele, Lea and Flood 2014)."""
    state[0] += np.uint64(0x9E3779B97F4A7C15)
    bits = state[0]
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return np.int64(bits >> np.uint64(32)) * limit >> 32


@kernel
def _meet(parts: np.ndarray, a: int, b: int, c: int) -> None:
    last = len(parts) - 1
    parts[last - a, 0], parts[last - a, 1] = b, c
    parts[last - b, 0], parts[last - b, 1] = c, a
    parts[last - c, 0], parts[last - c, 1] = a, b


@kernel
def _unite(tree: Branches, union: int, a: int, b: int, between: int) -> None:
    parts, size, cut, rows = tree
    leaves, opposite = rows.shape[1], len(size) - 1 - union
    size[union] = size[a] + size[b]
    size[opposite] = leaves - size[union]
    cut[union] = cut[opposite] = cut[a] + cut[b] - 2 * between
    for leaf in range(leaves):
        rows[union, leaf] = rows[a, leaf] + rows[b, leaf]
    for leaf in range(leaves):
        rows[opposite, leaf] = rows[-1, leaf] - rows[union, leaf]
    _meet(parts, opposite, a, b)


@kernel
def _plant(tree: Branches, weights: np.ndarray, random: np.ndarray) -> int:
    parts, size, cut, rows = tree
    leaves, last = len(weights), len(size) - 1
    loose = np.arange(leaves)
    owner = np.arange(leaves)
    for union in range(leaves, 2 * leaves - 3):
        count = 2 * leaves - union
        pick = _random_below(random, count)
        a, loose[pick] = loose[pick], loose[count - 1]
        pick = _random_below(random, count - 1)
        b, loose[pick] = loose[pick], union
        between = 0
        for leaf in range(leaves):
            between += rows[a, leaf] if owner[leaf] == b else 0
            owner[leaf] = union if owner[leaf] == a or owner[leaf] == b else owner[leaf]
        _unite(tree, union, a, b, between)
    _meet(parts, loose[0], loose[1], loose[2])
    cost = 0
    for branch in range(leaves, last + 1):
        outside = leaves - size[branch]
        cost += (
            outside
            * (outside - 1)
            // 2
            * ((cut[parts[branch, 0]] + cut[parts[branch, 1]] - cut[branch]) // 2)
        )
    return cost


@inline_kernel
def _best_graft(tree: Branches, survey: Survey, pruned: int) -> int:
    parts, size, cut, rows = tree
    queue, parent, pull, change = survey
    leaves, rest = rows.shape[1], len(size) - 1 - pruned
    for leaf in range(leaves):
        pull[leaf] = rows[pruned, leaf]
    queue[0] = rest
    head, tail = 0, 1
    while head < tail:
        branch = queue[np.uint32(head)]
        head += 1
        b, c = parts[branch, 0], parts[branch, 1]
        queue[np.uint32(tail)] = b
        tail += b >= leaves
        queue[np.uint32(tail)] = c
        tail += c >= leaves
        parent[b] = parent[c] = branch
    for step in range(1, tail):
        branch = queue[np.uint32(tail - step)]
        pull[branch] = pull[parts[branch, 0]] + pull[parts[branch, 1]]
    best = parts[rest, 0]
    change[best] = change[parts[rest, 1]] = lowest = 0
    size_s, cut_s = size[pruned], cut[pruned]
    for step in range(1, tail):
        branch = queue[step]
        b, c = parts[branch, 0], parts[branch, 1]
        size_b, size_c, sb, sc = size[b], size[c], pull[b], pull[c]
        size_a = leaves - size_s - size_b - size_c
        bc = (cut[b] + cut[c] - cut[branch]) >> 1
        base = change[branch] - (cut_s - sb - sc) * size_b * size_c - bc * size_s * size_a
        change[b] = at_b = base + sb * size_a * size_c + (cut[c] - bc - sc) * size_s * size_b
        change[c] = at_c = base + sc * size_a * size_b + (cut[b] - bc - sb) * size_s * size_c
        if min(at_b, at_c) < lowest:
            lowest, best = (at_b, b) if at_b < at_c else (at_c, c)
    return best


@kernel
def _graft(tree: Branches, survey: Survey, pruned: int, target: int) -> None:
    parts, size, cut, rows = tree
    path, parent, pull, _ = survey
    last = len(parts) - 1
    rest = last - pruned
    length = 0
    while parent[target] != rest:
        path[length] = target
        length += 1
        target = parent[target]
    for step in range(length - 1, -1, -1):
        b = np.int64(path[step])
        crossed = np.int64(parent[b])
        a = np.int64(parts[rest, 0] + parts[rest, 1]) - crossed
        c = np.int64(parts[crossed, 0] + parts[crossed, 1]) - b
        _unite(tree, last - crossed, pruned, b, pull[b])
        _meet(parts, last - crossed, a, c)


@kernel
def _descend(tree: Branches, survey: Survey) -> int:
    movable = len(tree.size) - tree.rows.shape[1]
    total, pruned, unmoved = 0, 0, 0
    while unmoved < movable:
        target = _best_graft(tree, survey, pruned)
        unmoved += 1
        if survey.change[target] < 0:
            total += survey.change[target]
            _graft(tree, survey, pruned, np.int64(target))
            unmoved = 1
        pruned = pruned + 1 if pruned + 1 < movable else 0
    return total


@kernel
def _neighbours(parts: np.ndarray, leaves: int) -> np.ndarray:
    last = len(parts) - 1
    node = np.arange(last + 1)
    node[leaves:] = -1
    count = 0
    sides = np.empty((leaves - 2, 3), np.int64)
    for branch in range(leaves, last + 1):
        if node[branch] < 0:
            sides[count, 0], sides[count, 1], sides[count, 2] = (
                last - branch,
                parts[branch, 0],
                parts[branch, 1],
            )
            for side in range(3):
                node[last - sides[count, side]] = leaves + count
            count += 1
    for row in range(count):
        for side in range(3):
            sides[row, side] = node[sides[row, side]]
    return sides


@kernel
def best_of_restarts(weights: np.ndarray, seed: int, first: int, stop: int) -> tuple[int, np.ndarray]:
    leaves = len(weights)
    count = 4 * leaves - 6
    tree = Branches(
        np.zeros((count, 2), np.uint32),
        np.zeros(count, np.int64),
        np.zeros(count, np.int64),
        np.zeros((count + 1, leaves), np.int64),
    )
    survey = Survey(
        np.zeros(count, np.uint32),
        np.zeros(count, np.uint32),
        np.zeros(count, np.int64),
        np.zeros(count, np.int64),
    )
    for leaf in range(leaves):
        tree.size[leaf], tree.size[count - 1 - leaf] = 1, leaves - 1
        tree.cut[leaf] = tree.cut[count - 1 - leaf] = tree.rows[count, leaf] = weights[leaf].sum()
    for leaf in range(leaves):
        for other in range(leaves):
            tree.rows[leaf, other] = weights[leaf, other]
    random = np.zeros(1, np.uint64)
    lowest, best = 2**63 - 1, tree.parts.copy()
    for restart in range(first, stop):
        random[0] = np.uint64(seed) + (np.uint64(restart) << np.uint64(32))
        cost = _plant(tree, weights, random) + _descend(tree, survey)
        if cost < lowest:
            lowest, best = cost, tree.parts.copy()
    return lowest, _neighbours(best, leaves)
