"""A bounding-volume hierarchy, to find the cells near many places at once.

The tree is a balanced binary tree of axis-aligned boxes. A search descends it one level at a time
with arrays of (place, box) pairs, so that no Python loop runs over the places.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ddopt.arrays import Floats, Ints

# Pairs of a place and a box that are tested at a time: few enough for the processor's cache.
_BATCH = 16_384


@dataclass(frozen=True, eq=False)
class BoxTree:
    """Box i of one level encloses the boxes 2i and 2i + 1 of the next.

    levels  from the root down: the lowest and the highest corners, by (axis, box)
    order   for each box of the last level, its row in the arrays that the tree was built from
    """

    levels: list[tuple[Floats, Floats]]
    order: Ints

    def near(self, places: Floats, reach: Floats | None = None) -> Iterator[tuple[Ints, Ints]]:
        """Yield batches of pairs: the numbers of places, and of the boxes that hold them.

        With `reach`, a distance for each place, a box need only come that near to the place.
        """
        axes = np.ascontiguousarray(places.T)
        stack = [(0, np.arange(len(places)), np.zeros(len(places), dtype=np.int64))]
        while stack:
            level, queries, boxes = stack.pop()
            if len(queries) > _BATCH:
                half = len(queries) // 2
                stack.append((level, queries[half:], boxes[half:]))
                stack.append((level, queries[:half], boxes[:half]))
                continue
            squares = np.zeros(len(queries))
            for axis, low, high in zip(axes, *self.levels[level], strict=True):
                x = axis[queries]
                squares += np.maximum(np.maximum(low[boxes] - x, x - high[boxes]), 0) ** 2
            hit = np.flatnonzero(squares <= (0 if reach is None else reach[queries] ** 2))
            if hit.size and level == len(self.levels) - 1:
                yield queries[hit], self.order[boxes[hit]]
            elif hit.size:
                children = (2 * boxes[hit, None] + np.arange(2)).ravel()
                stack.append((level + 1, queries[hit].repeat(2), children))


def box_tree(low: Floats, high: Floats) -> BoxTree:
    """The tree of boxes whose lowest and highest corners are the rows of `low` and `high`."""
    from scipy.spatial import KDTree

    # A k-d tree of the centres lists neighbours next to each other.
    order = KDTree((low + high) / 2, leafsize=4, compact_nodes=False).indices
    low, high = (np.ascontiguousarray(corner[order].T) for corner in (low, high))
    levels = []
    while low.shape[1] > 1:
        if low.shape[1] % 2:  # an empty box fills the last pair
            low = np.pad(low, [(0, 0), (0, 1)], constant_values=np.inf)
            high = np.pad(high, [(0, 0), (0, 1)], constant_values=-np.inf)
        levels.append((low, high))
        low, high = np.minimum(low[:, ::2], low[:, 1::2]), np.maximum(high[:, ::2], high[:, 1::2])
    return BoxTree([(low, high), *reversed(levels)], order)


def cell_tree(nodes: Floats, cells: Ints) -> BoxTree:
    """The tree of the bounding boxes of these cells, or facets."""
    low = high = nodes[cells[:, 0]]
    for column in cells.T[1:]:
        corner = nodes[column]
        low, high = np.minimum(low, corner), np.maximum(high, corner)
    return box_tree(low, high)
