"""An unrooted binary tree over labelled objects."""

import re
from dataclasses import dataclass, field

import numpy as np

from ncdcluster.jit import kernel


def quoted_label(label: str) -> str:
    """A label as Newick and Nexus spell it. Both read a bare underscore as a space, so it is quoted too.

    >>> print(quoted_label("Cz"), quoted_label("it's"), quoted_label("a_b"))
    Cz 'it''s' 'a_b'
    """
    return label if re.fullmatch(r"[A-Za-z0-9.]+", label) else "'" + label.replace("'", "''") + "'"


@kernel
def _path_lengths(neighbours: np.ndarray) -> np.ndarray:
    leaves = len(neighbours) + 2
    lengths = np.zeros((leaves, leaves), np.int64)
    # Rows of (node, the node it was reached from, internal nodes passed).
    stack = np.empty((leaves, 3), np.int64)
    for slot in range(3 * len(neighbours)):
        leaf = neighbours[slot // 3, slot % 3]
        if leaf >= leaves:
            continue
        stack[0, 0], stack[0, 1], stack[0, 2] = leaves + slot // 3, leaf, 1
        height = 1
        while height:
            height -= 1
            node, previous, passed = stack[height, 0], stack[height, 1], stack[height, 2]
            for side in range(3):
                following = neighbours[node - leaves, side]
                if following == previous:
                    continue
                if following < leaves:
                    lengths[leaf, following] = passed
                else:
                    stack[height, 0], stack[height, 1], stack[height, 2] = following, node, passed + 1
                    height += 1
    return lengths


@dataclass(frozen=True, eq=False)
class Tree:
    """The result of ``quartet_tree``.

    Nodes 0 to n − 1 are the objects, in the matrix's order, and nodes n to 2n − 3 are internal.
    """

    #: (n − 2, 3): row k holds the three nodes next to node n + k.
    neighbours: np.ndarray = field(repr=False)
    #: The objects' names; "0", "1", ... unless others were given.
    labels: tuple[str, ...]
    #: S(T): 1 when every quartet has its cheapest topology, 0 when each has its dearest.
    score: float

    def path_lengths(self) -> np.ndarray:
        """(n, n) integers: the number of internal nodes on the path between two leaves."""
        return _path_lengths(self.neighbours)

    def newick(self) -> str:
        """The tree in Newick format. Equal trees give equal text, however they were found."""
        children = rooted_children(self)
        texts = dict(enumerate(map(quoted_label, self.labels)))
        for node in reversed(children):
            texts[node] = "(" + ",".join(texts.pop(child) for child in children[node]) + ")"
        return texts[next(iter(children))] + ";"


def rooted_children(tree: Tree, root: int | None = None) -> dict[int, list[int]]:
    """Each internal node's children, parents first, when the tree hangs from ``root``.

    By default that is the node next to leaf 0. Children are sorted by their first leaf, so the order depends
    on the topology alone.
    """
    leaves = len(tree.labels)
    around = dict(enumerate(tree.neighbours.tolist(), start=leaves))
    order = [root or next(node for node, others in around.items() if 0 in others)]
    for node in order:
        for child in around[node]:
            if child >= leaves:
                around[child].remove(node)
                order.append(child)
    first_leaf = {leaf: leaf for leaf in range(leaves)}
    for node in reversed(order):
        around[node].sort(key=first_leaf.__getitem__)
        first_leaf[node] = first_leaf[around[node][0]]
    order = order[:1]
    for node in order:
        order.extend(child for child in around[node] if child >= leaves)
    return {node: around[node] for node in order}
