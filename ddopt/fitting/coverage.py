"""Which states the measured rows cover, and which lie beyond them or in a hole among them.

Rows and states are compared by their p (`frame.py`), which runs along the material law whatever
the units and axes. A state with a row close by is covered. For any other, ddopt looks for the
rows on its two sides. It is *outside* the data if

- there is no row on its far side, or the rows begin only above its size; or
- the two rows leave a hole: a gap that is wide for the state, and for the rows' own spacing; or
- the law bends so much around the gap that its course within is a guess.

Each distance is a share of the state's size, or of the root mean square of all states if that is
larger. So a corner where the water is nearly at rest needs no rows of its own.
"""

from __future__ import annotations

import numpy as np

from ddopt.arrays import Bools, Floats, Ints, dot, times
from ddopt.fitting.frame import Frame, lengths
from ddopt.fitting.surface import Surface

# A row within this share of a state's size is close by.
_CLOSE = 0.1

# In a hole, the nearest row is farther than this share of the state's size. Midway between rows in
# eight directions it is 0.38.
_HOLE = 0.4
# And each of the two rows is farther from the state than from its own k-th nearest row, with this
# k. Among evenly spread rows, that hardly happens by chance.
_SPACING_NEIGHBOUR = 6

# The law's course is a guess if its bend could change the state by this share. A cloud's spline
# follows a part of the bend through a gap, and a table's straight line none.
_BEND_OF_CLOUD, _BEND_OF_TABLE = 0.15, 0.075

# The rows begin at their least size if so many of the smallest crowd so near it, that rows spread
# evenly around zero would do so with less than this chance.
_SMALLEST_ROWS, _CHANCE = 16, 1e-3


class Coverage:
    """The rows that a surface kept, as the part of the material law that was measured."""

    def __init__(self, surface: Surface) -> None:
        from scipy.spatial import KDTree

        e, s = np.hsplit(surface.pairs, 2)
        self._surface, self._is_table = surface, e.shape[1] == 1
        if self._is_table:  # along the first axis
            e, s = (column * np.eye(len(surface.conductivity))[0] for column in (e, s))
        places, distinct = np.unique(self._places(e, s), axis=0, return_index=True)
        self._pairs = np.hstack([e, s])[distinct]
        self._tree, self._least_size = KDTree(places), _least_size(places)

    def outside(self, e: Floats, s: Floats, weights: Floats | None) -> Bools:
        """For each state: whether the rows leave it open. `weights` are the states' volumes."""
        places, rows = self._places(e, s), self._tree.data
        sizes = _sizes(places, weights)
        distance, nearest = self._tree.query(places)
        outside = np.zeros(len(places), bool)
        far = np.flatnonzero(distance > _CLOSE * sizes)
        if far.size == 0:
            return outside
        places, sizes, distance, nearest = places[far], sizes[far], distance[far], nearest[far]

        opposite = self._opposite_rows(places, places - rows[nearest])
        beyond = (opposite < 0) | (lengths(places) < self._least_size)
        sides = np.array([nearest, np.where(beyond, nearest, opposite)])
        spacing = self._tree.query(rows[sides], k=[_SPACING_NEIGHBOUR + 1])[0][:, :, 0]
        to_sides = lengths(rows[sides] - places)
        in_hole = (distance > _HOLE * sizes) & (to_sides > spacing).all(axis=0)

        # The law is known at zero too, so a state is never farther than its size from a known pair.
        reach = np.minimum(distance, sizes)
        if self._is_table:  # a chord misses a curve in proportion to r₁r₂/(r₁ + r₂)
            reach *= to_sides[1] / to_sides.sum(axis=0)
        change = reach[:, None] * np.maximum(*(self._bend(e[far], s[far], side) for side in sides))
        own_sizes = np.column_stack([_sizes(e, weights), _sizes(s, weights)])[far]
        bent = change > (_BEND_OF_TABLE if self._is_table else _BEND_OF_CLOUD) * own_sizes
        outside[far] = beyond | in_hole | bent.any(axis=1)
        return outside

    def _places(self, e: Floats, s: Floats) -> Floats:
        """p in the frame in which gradients and fluxes weigh the same; for a table, its length."""
        p, _ = Frame(self._surface.conductivity).coordinates(e, s)
        return lengths(p)[:, None] if self._is_table else p

    def _opposite_rows(self, places: Floats, ahead: Floats) -> Ints:
        """For each place, a near row among those that lie `ahead` of it, or −1 if there is none.

        A ball that touches the place from that side is doubled until it holds a row.
        """
        rows, found = self._tree.data, np.full(len(places), -1)
        widest = 2 * (lengths(rows).max() + lengths(places))
        searching = np.arange(len(places))
        while searching.size:
            here = places[searching]
            nearest = self._tree.query(here + ahead)[1]
            hit = dot(rows[nearest] - here, ahead) > 0
            found[searching[hit]] = nearest[hit]
            go_on = ~hit & (lengths(ahead) < widest[searching])
            searching, ahead = searching[go_on], 2 * ahead[go_on]
        return found

    def _bend(self, e: Floats, s: Floats, rows: Ints) -> Floats:
        """By state, for e and for s: how far the surface leaves its tangent, per unit of p.

        That is taken twice as far away as each state's row among `rows`, because a surface runs
        straight through a gap and shows its bend only among the rows beyond.
        """
        surface = self._surface
        row_e, row_s = np.hsplit(self._pairs[rows], 2)
        here, row = surface.frame.coordinates(e, s)[0], surface.frame.coordinates(row_e, row_s)[0]
        if self._is_table:
            here, row = (lengths(p)[:, None] * np.eye(p.shape[1])[0] for p in (here, row))
        step = 2 * (row - here)
        value, slope = surface.graph(here)
        off_tangent = surface.graph(here + step)[0] - value - times(slope, step)
        in_e, in_s = surface.frame.pairs(np.zeros_like(step), off_tangent)
        step_length = 2 * lengths(self._tree.data[rows] - self._places(e, s))
        return np.asarray(np.column_stack([lengths(in_e), lengths(in_s)]) / step_length[:, None])


def _sizes(vectors: Floats, weights: Floats | None) -> Floats:
    """The length of each vector, or the root mean square of all if that is larger."""
    squares = dot(vectors, vectors)
    return np.asarray(np.sqrt(np.maximum(squares, np.average(squares, weights=weights))))


def _least_size(places: Floats) -> float:
    """The size at which the rows begin, or 0 if they may as well be spread around zero.

    Of k rows spread evenly in a ball in d dimensions, with the last on its rim, none lies within
    the share t of its radius with the chance (1 − tᵈ)ᵏ⁻¹.
    """
    smallest = np.sort(lengths(places))[:_SMALLEST_ROWS]
    if smallest[0] == 0:
        return 0.0
    chance = (1 - (smallest[0] / smallest[-1]) ** places.shape[1]) ** (len(smallest) - 1)
    return float(smallest[0]) if chance < _CHANCE else 0.0
