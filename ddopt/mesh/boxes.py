"""A tree of bounding boxes, searched for many places at once."""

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
    order   the given number of each box of the last level
    """

    levels: list[tuple[Floats, Floats]]
    order: Ints

    def near(self, places: Floats, reach: Floats | None = None) -> Iterator[tuple[Ints, Ints]]:
        """In batches, each place with each box that holds it, or is within its `reach`."""
        axes = np.ascontiguousarray(places.T)
        waiting = [(0, np.arange(len(places)), np.zeros(len(places), dtype=np.int64))]
        while waiting:
            level, asked, boxes = waiting.pop()
            if len(asked) > _BATCH:
                half = len(asked) // 2
                waiting.append((level, asked[half:], boxes[half:]))
                waiting.append((level, asked[:half], boxes[:half]))
                continue
            squares = np.zeros(len(asked))
            for axis, low, high in zip(axes, *self.levels[level], strict=True):
                x = axis[asked]
                squares += np.maximum(np.maximum(low[boxes] - x, x - high[boxes]), 0) ** 2
            hit = np.flatnonzero(squares <= (0 if reach is None else reach[asked] ** 2))
            if hit.size and level == len(self.levels) - 1:
                yield asked[hit], self.order[boxes[hit]]
            elif hit.size:
                children = (2 * boxes[hit, None] + np.arange(2)).ravel()
                waiting.append((level + 1, asked[hit].repeat(2), children))


def box_tree(low: Floats, high: Floats) -> BoxTree:
    """The tree of the boxes with these (boxes, dim) corners."""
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
    low = high = nodes[cells[:, 0]]
    for column in cells.T[1:]:
        corner = nodes[column]
        low, high = np.minimum(low, corner), np.maximum(high, corner)
    return box_tree(low, high)
