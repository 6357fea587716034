"""The measured row nearest to each state (e, s), in the metric ½Ke·e + ½K⁻¹s·s.

A cloud is searched with a k-d tree. A table is searched by branch and bound over blocks of rows.
"""

from __future__ import annotations

import math

import numpy as np

from ddopt.arrays import Floats, Ints, dot

# The most distances held at a time, which bounds the memory.
_BATCH = 2_000_000

# The square root of a difference of squares has about this relative error.
_CANCELLATION = 1e-7

# The search along a segment stops after this many passes, or at a step below this share of it.
_MAX_PASSES = 200
_MIN_STEP = 1e-8
# It starts this far along the segment, since the row (0, 0) has no direction.
_FIRST_POSITION = 1e-6


class CloudSearch:
    """A k-d tree in the coordinates (Lᵀe, L⁻¹s), K = LLᵀ, in which the metric is Euclidean."""

    def __init__(self, e: Floats, s: Floats, conductivity: Floats) -> None:
        from scipy.spatial import KDTree

        self._e, self._s, self._root = e, s, np.linalg.cholesky(conductivity)
        # Splitting at midpoints builds twice as fast as at medians, and searches no slower.
        self._tree = KDTree(self._coordinates(e, s), balanced_tree=False)
        self._last_query: tuple[Floats, Ints] = np.zeros(0), np.zeros(0, int)

    def nearest(self, e: Floats, s: Floats) -> tuple[Floats, Floats]:
        """The pair of the cloud that is nearest to each state."""
        places = self._coordinates(e, s)
        if not np.array_equal(places, self._last_query[0]):  # a solve often repeats a query
            self._last_query = places, self._tree.query(places)[1]
        rows = self._last_query[1]
        return self._e[rows], self._s[rows]

    def _coordinates(self, e: Floats, s: Floats) -> Floats:
        return np.hstack([e @ self._root, s @ np.linalg.inv(self._root).T])


class TableSearch:
    """The nearest pair (a n, −b n) of an isotropic table, over its rows and all directions n.

    It works in E = √k e, S = s/√k and (α, β) = (√k a, b/√k). The best n for a row lies along
    αE − βS, and the distance D is then given by

        D² = |E|² + |S|² + α² + β² − 2|αE − βS|.

    So a state enters only by its `gram` products (E·E, E·S, S·S). D changes no faster than (α, β)
    does, so its value at one row bounds it on a whole block of rows, or on a segment.
    """

    def __init__(self, a: Floats, b: Floats, *, conductivity: float, interpolate: bool) -> None:
        self._root, self._interpolate = math.sqrt(conductivity), interpolate
        rows = np.column_stack([a * self._root, b / self._root])
        rows[rows[:, 0] < 0] *= -1  # (−a, −b) is the same set
        rows = np.unique(rows, axis=0)
        size = math.isqrt(len(rows))
        # Each block also holds the next one's first row, so that it holds all its segments.
        members = np.arange(0, len(rows), size)[:, None] + np.arange(size + 1)
        self._blocks = rows[np.minimum(members, len(rows) - 1)]
        self._centres = self._blocks[:, size // 2]
        self._radii = np.linalg.norm(self._blocks - self._centres[:, None], axis=2).max(axis=1)

    def nearest(self, e: Floats, s: Floats) -> tuple[Floats, Floats]:
        """The pair of the table that is nearest to each state."""
        e, s = e * self._root, s / self._root
        gram = np.column_stack([dot(e, e), dot(e, s), dot(s, s)])
        step = max(1, _BATCH // (4 * len(self._blocks)))
        batches = [gram[i : i + step] for i in range(0, len(gram), step)]
        rows = np.concatenate([self._nearest_rows(batch) for batch in batches])
        direction = rows[:, :1] * e - rows[:, 1:] * s
        direction[~direction.any(axis=1), 0] = 1.0  # all directions are equally near
        direction /= np.linalg.norm(direction, axis=1, keepdims=True)
        return rows[:, :1] * direction / self._root, -rows[:, 1:] * direction * self._root

    def _nearest_rows(self, gram: Floats) -> Floats:
        """The (α, β) of least D for each state. A block is searched only if it could hold that."""
        slack = _CANCELLATION * np.sqrt(gram[:, 0] + gram[:, 2])
        to_centres = _distance(gram[:, None], self._centres)
        bound = to_centres.min(axis=1) + slack
        points, blocks = np.nonzero(to_centres - self._radii <= bound[:, None])
        rows = self._blocks[blocks]
        to_rows = _distance(gram[points, None], rows)
        best = rows[np.arange(len(rows)), to_rows.argmin(axis=1)]
        if self._interpolate:
            np.minimum.at(bound, points, to_rows.min(axis=1) + slack[points])
            lengths = np.linalg.norm(np.diff(rows, axis=1), axis=2)
            lower_bounds = (to_rows[:, 1:] + to_rows[:, :-1] - lengths) / 2
            pair, segment = np.nonzero((lower_bounds <= bound[points, None]) & (lengths > 0))
            ends = rows[pair, segment], rows[pair, segment + 1]
            along = [_search_segments(gram[points[pair]], a, b) for a, b in (ends, ends[::-1])]
            points = np.concatenate([points, points[pair], points[pair]])
            best = np.vstack([best, *along])
        return np.asarray(best[_argmin_by_group(points, _distance(gram[points], best))])


def _distance(gram: Floats, rows: Floats) -> Floats:
    """D between states and rows (α, β), which broadcast against each other."""
    squares = gram[..., 0] + gram[..., 2] + rows[..., 0] ** 2 + rows[..., 1] ** 2
    return np.asarray(np.sqrt(np.maximum(squares - 2 * _direction_length(gram, rows), 0)))


def _direction_length(gram: Floats, rows: Floats) -> Floats:
    """|αE − βS|"""
    a, b = rows[..., 0], rows[..., 1]
    square = a * a * gram[..., 0] - 2 * a * b * gram[..., 1] + b * b * gram[..., 2]
    return np.asarray(np.sqrt(np.maximum(square, 0)))


def _search_segments(gram: Floats, start: Floats, end: Floats) -> Floats:
    """A local minimum of D on each segment, by alternating minimization from its `start`.

    Each pass takes the best n for the present (α, β), then projects (E·n, −S·n) on the segment.
    """
    span = end - start
    position = np.full(len(span), _FIRST_POSITION)
    moving = np.arange(len(span))
    for _ in range(_MAX_PASSES):
        ee, es, ss = gram[moving].T
        along, before = span[moving], position[moving]
        row = start[moving] + before[:, None] * along
        a, b = row.T
        projected = np.column_stack([a * ee - b * es, b * ss - a * es])
        projected /= np.maximum(_direction_length(gram[moving], row), np.finfo(float).tiny)[:, None]
        position[moving] = np.clip(dot(projected - start[moving], along) / dot(along, along), 0, 1)
        moving = moving[np.abs(position[moving] - before) > _MIN_STEP]
        if moving.size == 0:
            break
    return np.asarray(start + position[:, None] * span)


def _argmin_by_group(groups: Ints, values: Floats) -> Ints:
    """The index of the least value in each of the groups 0, 1, ..."""
    order = np.lexsort((values, groups))
    return order[np.flatnonzero(np.diff(groups[order], prepend=-1))]
