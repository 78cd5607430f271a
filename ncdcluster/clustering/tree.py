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
    """An unrooted binary tree, as ``quartet_tree`` returns it.

    Nodes 0 to n − 1 are the objects, in the matrix's order, and nodes n to 2n − 3 are internal.

    Attributes
    ----------
    neighbours
        An (n − 2, 3) array: row k holds the three nodes next to node n + k.
    labels
        The objects' names.
    score
        S(T): 1 when every quartet has its cheapest topology, 0 when each has its dearest.

    Examples
    --------
    >>> from ncdcluster import quartet_tree
    >>> tree = quartet_tree([[0, 5, 2, 5], [5, 0, 5, 2], [2, 5, 0, 5], [5, 2, 5, 0]], labels="abcd")
    >>> tree.labels, tree.score
    (('a', 'b', 'c', 'd'), 1.0)
    """

    neighbours: np.ndarray = field(repr=False)
    labels: tuple[str, ...]
    score: float

    def path_lengths(self) -> np.ndarray:
        """Measure the distance along the tree between every two objects.

        Returns
        -------
        numpy.ndarray
            The number of internal nodes on each path, as (n, n) integers.

        Examples
        --------
        >>> from ncdcluster import quartet_tree
        >>> tree = quartet_tree([[0, 5, 2, 5], [5, 0, 5, 2], [2, 5, 0, 5], [5, 2, 5, 0]], labels="abcd")
        >>> tree.path_lengths()[0].tolist()
        [0, 2, 1, 2]
        """
        return _path_lengths(self.neighbours)

    def newick(self) -> str:
        """Write the tree in Newick format.

        Returns
        -------
        str
            Equal trees give equal text, however they were found.

        Examples
        --------
        >>> from ncdcluster import quartet_tree
        >>> tree = quartet_tree([[0, 5, 2, 5], [5, 0, 5, 2], [2, 5, 0, 5], [5, 2, 5, 0]], labels="abcd")
        >>> tree.newick()
        '(a,(b,d),c);'
        """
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
