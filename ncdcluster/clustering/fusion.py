"""One restart of the search for a large tree: quick descents, whose trees are fused into one.

C(T) is a sum over nodes, and a node's cost depends only on the sets of leaves in its three branches. So a *pool*
keeps the nodes of all the trees that descents have ended in, and a dynamic program finds the cheapest tree that can
be made of them. A kick that gains in one part of the tree thus counts, even if it loses more in another.

All this works on rounded weights. A descent of `search` on the true ones finishes the tree.
"""

from math import sqrt
from typing import Any, NamedTuple

import numpy as np

from ncdcluster.clustering.batches import NODE, TOTAL_WEIGHT, BatchTree, rounded_weights
from ncdcluster.clustering.cost import centred_weights
from ncdcluster.clustering.search import RETURN_ODDS, search_tree
from ncdcluster.jit import inner_kernel, kernel

# The tree is finished after each stage, so that a longer restart never gives a worse one.
STAGES = 4
# A descent ends when a sweep gains less than this, times n². Fusion makes up for the details.
SMALL_GAIN = 3e-5 * TOTAL_WEIGHT
# A first descent gains about 0.14 on independent distances, in units of n^3.5 standard deviations. On real trials it
# gains 0.2 to 0.6. Below this, good trees have few branches in common, and annealing does better than kicks.
LEAST_STRUCTURE = 0.18
# Annealing cools from the first temperature to the second, in this many stages.
HOT, COLD, ANNEALED_STAGES = 0.7, 0.22, 3
# One kick in this many moves a few large branches, where the others move up to half of the leaves.
BRANCH_KICK_ODDS = 3
MOST_KICKED_BRANCHES = 6
POOL_NODES = 2**15
NO_COST = 2**62

# A set of leaves, with its cheapest subtree's cost and parts, and its number in a list of `NODE`s.
# The first n are the single leaves.
_CLUSTER = np.dtype([(name, "i8") for name in ("size", "cut", "mark", "cost", "left", "right", "number")])
# A node that splits a cluster in two, and the next such node whose cluster has that size; 0 ends the list.
_SPLIT = np.dtype([("cost", "i8"), ("whole", "u4"), ("left", "u4"), ("right", "u4"), ("following", "u4")])
CLUSTERS, SPLITS = range(2)


class _Tables(NamedTuple):
    clusters: Any
    splits: Any
    #: How many there are of each.
    counts: np.ndarray
    first_of_size: np.ndarray
    #: A hash table of both, by their marks: rows of a key and a number.
    slots: np.ndarray


@inner_kernel
def _look_up(pool: _Tables, kind: np.int64, key: int) -> tuple[int, bool]:
    """The number of the cluster or split with a random key, and whether it is new."""
    slots, mask = pool.slots, len(pool.slots) - 1
    slot = key >> 20 & mask
    while slots[slot, 1] and slots[slot, 0] != key:
        slot = (slot + 1) & mask
    is_new = not slots[slot, 1]
    if is_new:
        slots[slot, 0], slots[slot, 1] = key, pool.counts[kind]
        pool.counts[kind] += 1
    return slots[slot, 1], is_new


@kernel
def _add(pool: _Tables, nodes: Any, numbers: np.ndarray) -> int:
    """Add a tree's nodes, and return the cost of the best tree. ``numbers`` starts as 0, 1, ..."""
    clusters, splits, _, first_of_size, _ = pool
    leaves = len(nodes) + 2
    for at in range(len(nodes)):
        node = nodes[at]
        whole, is_new = _look_up(pool, np.int64(CLUSTERS), node.mark)
        if is_new:
            cluster = clusters[whole]
            cluster.size, cluster.cut, cluster.mark, cluster.cost = node.size, node.cut, node.mark, NO_COST
        numbers[leaves + at], left, right = whole, numbers[node.left], numbers[node.right]
        # The whole and its lower-numbered part decide a split.
        number, is_new = _look_up(pool, np.int64(SPLITS), node.mark * (2 * min(left, right) + 3))
        if is_new:
            split = splits[number]
            split.cost, split.whole, split.left, split.right = node.cost, whole, left, right
            split.following, first_of_size[node.size] = first_of_size[node.size], number
    for number in first_of_size:
        while number:
            split = splits[number]
            cost, cluster = split.cost + clusters[split.left].cost + clusters[split.right].cost, clusters[split.whole]
            if cost < cluster.cost:
                cluster.cost, cluster.left, cluster.right = cost, split.left, split.right
            number = split.following
    return clusters[numbers[-1]].cost


@kernel
def _list_best(clusters: Any, top: int, order: np.ndarray, nodes: Any) -> None:
    """Fill in the nodes from the last. ``order`` is for scratch."""
    leaves, count, order[0] = len(nodes) + 2, 1, top
    for step in range(len(nodes)):
        cluster, node = clusters[order[step]], nodes[len(nodes) - 1 - step]
        for part in (cluster.left, cluster.right):
            if part >= leaves:
                order[count], clusters[part].number = part, 2 * leaves - 3 - count
                count += 1
        left, right = clusters[cluster.left], clusters[cluster.right]
        node.left, node.right, node.cost = left.number, right.number, cluster.cost - left.cost - right.cost
        node.size, node.cut, node.mark = cluster.size, cluster.cut, cluster.mark


class Pool:
    """The nodes of many trees, and the cheapest tree that they make."""

    def __init__(self, leaves: int) -> None:
        self.cost, self._leaves = NO_COST, leaves
        self._clear()

    def _clear(self) -> None:
        leaves = self._leaves
        clusters, splits = np.zeros(leaves + POOL_NODES, _CLUSTER), np.zeros(POOL_NODES, _SPLIT)
        clusters["number"][:leaves] = np.arange(leaves)
        slots = np.zeros((4 * POOL_NODES, 2), np.int64)
        self._tables = _Tables(clusters, splits, np.array([leaves, 1]), np.zeros(leaves, np.uint32), slots)

    def add(self, nodes: np.ndarray) -> bool:
        """Add a tree, and tell whether the best one has become cheaper. A full pool keeps only the best."""
        before, numbers = self.cost, np.arange(2 * self._leaves - 2)
        if self._tables.counts[SPLITS] + len(nodes) > POOL_NODES:
            best = self.best()
            self._clear()
            _add(self._tables, best, numbers)
        self.cost = _add(self._tables, nodes, numbers)
        return self.cost < before

    def best(self) -> np.ndarray:
        """The cheapest tree's `NODE`s."""
        nodes, (clusters, splits, _, first_of_size, _) = np.empty(self._leaves - 2, NODE), self._tables
        _list_best(clusters, int(splits["whole"][first_of_size[-1]]), np.empty(len(nodes), np.int64), nodes)
        return nodes


def sweeps_per_stage(leaves: int) -> int:
    """More for fewer leaves, whose sweeps are cheaper."""
    return max(27_000 // leaves, 60)


def _descend(tree: BatchTree, small_gain: float) -> int:
    """Sweep until the gain is small, and return the number of sweeps."""
    sweeps = 1
    while -tree.sweep() > small_gain:
        sweeps += 1
    return sweeps


def _descend_and_fuse(tree: BatchTree, pool: Pool, small_gain: float) -> int:
    """Descend into the pool, and return the number of sweeps. If the pool's best tree gains, go on from that."""
    sweeps = _descend(tree, small_gain)
    if pool.add(tree.nodes()):
        tree.plant(pool.best())
        sweeps += _descend(tree, 0)
        pool.add(tree.nodes())
    return sweeps


def _kick(tree: BatchTree, random: np.random.PCG64) -> None:
    if random.random_raw() % BRANCH_KICK_ODDS:
        edges, most = np.arange(tree.leaves), tree.leaves // 2
    else:
        edges, most = np.flatnonzero(tree.smaller_sides() > tree.leaves // 50), MOST_KICKED_BRANCHES
    tree.kick(edges[random.random_raw(1 + random.random_raw() % most) % np.uint64(len(edges))])


def _structure(weights: np.ndarray, tree: BatchTree) -> float:
    """What a tree gains on a random one, which costs 0 on centred weights, in the units of `LEAST_STRUCTURE`."""
    return -int(tree.nodes()["cost"].sum()) / sqrt(max(int(np.square(weights).sum()), 1) * tree.leaves**5)


def fused_tree(weights: np.ndarray, state: int, stages: int) -> tuple[int, np.ndarray]:
    """C(T) and `Tree.neighbours` of the best tree that is found from a 64-bit random ``state``."""
    leaves, random, per_stage = len(weights), np.random.PCG64(state), sweeps_per_stage(len(weights))
    rounded = rounded_weights(centred_weights(weights)[0])
    tree, pool, small_gain = BatchTree(rounded, random), Pool(leaves), SMALL_GAIN * leaves**2
    tree.kick(np.arange(3 * leaves) % leaves)
    _descend_and_fuse(tree, pool, small_gain)
    annealed = ANNEALED_STAGES if _structure(rounded, tree) < LEAST_STRUCTURE else 0
    finished: dict[int, tuple[int, np.ndarray]] = {}
    for stage in range(1, stages + 1):
        if stage <= annealed:
            for sweep in range((stage - 1) * per_stage, stage * per_stage):
                tree.sweep(HOT + (COLD - HOT) * sweep / (annealed * per_stage))
            warm = tree.nodes()
            _descend_and_fuse(tree, pool, small_gain)
            tree.plant(warm)
        else:
            sweeps = 0
            while sweeps < per_stage:
                if not random.random_raw() % RETURN_ODDS:
                    tree.plant(pool.best())
                _kick(tree, random)
                sweeps += _descend_and_fuse(tree, pool, small_gain)
        if pool.cost < min(finished, default=NO_COST):
            nodes = pool.best()
            finished[pool.cost] = search_tree(weights, state, 1, np.column_stack([nodes["left"], nodes["right"]]))
    return min(finished.values(), key=lambda outcome: outcome[0])
