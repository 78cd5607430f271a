"""Recipes: how a compressor is asked for many lengths at once, so that it can reuse work between them.

A compressor takes the objects and a (k, 2) array of recipes, where ``(i, j)`` is object i followed by object j and
``(i, ALONE)`` is object i by itself. A length never depends on the other recipes.
"""

ALONE = -1
