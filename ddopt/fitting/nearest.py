"""The nearest pair (a n, −b n) of an isotropic table, over its rows and all directions n."""

from __future__ import annotations

import math

import numpy as np

from ddopt.arrays import Floats, Ints, dot

# Distances held at a time, which bounds the memory.
_BATCH = 2_000_000

# Passes between the direction and the place on a segment. Each lowers the distance.
_MAX_PASSES, _SETTLED = 200, 1e-8


class TableSearch:
    """Works in E = √k e, S = s/√k and rows (α, β) = (√k a, b/√k).

    The best n for a row lies along αE − βS, and leaves |E|² + |S|² + α² + β² − 2|αE − βS|. The
    root of that changes no faster than (α, β) does, so a block of rows or a segment can be ruled
    out from its distance at one row.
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
        e, s = e * self._root, s / self._root
        gram = np.column_stack([dot(e, e), dot(e, s), dot(s, s)])
        step = max(1, _BATCH // (4 * len(self._blocks)))
        rows = np.concatenate([self._best(gram[i : i + step]) for i in range(0, len(gram), step)])
        direction = rows[:, :1] * e - rows[:, 1:] * s
        direction[~direction.any(axis=1), 0] = 1.0  # every direction is as near
        direction /= np.linalg.norm(direction, axis=1, keepdims=True)
        return rows[:, :1] * direction / self._root, -rows[:, 1:] * direction * self._root

    def _best(self, gram: Floats) -> Floats:
        slack = 1e-7 * np.sqrt(gram[:, 0] + gram[:, 2])  # what the root loses to cancellation
        to_centres = _distance(gram[:, None], self._centres)
        reach = to_centres.min(axis=1) + slack
        points, blocks = np.nonzero(to_centres - self._radii <= reach[:, None])
        rows = self._blocks[blocks]
        to_rows = _distance(gram[points, None], rows)
        best = rows[np.arange(len(rows)), to_rows.argmin(axis=1)]
        if self._interpolate:
            np.minimum.at(reach, points, to_rows.min(axis=1) + slack[points])
            lengths = np.linalg.norm(np.diff(rows, axis=1), axis=2)
            closest = (to_rows[:, 1:] + to_rows[:, :-1] - lengths) / 2
            pair, segment = np.nonzero((closest <= reach[points, None]) & (lengths > 0))
            ends = rows[pair, segment], rows[pair, segment + 1]
            along = [_descend(gram[points[pair]], a, b) for a, b in (ends, ends[::-1])]
            points, best = np.concatenate([points, *[points[pair]] * 2]), np.vstack([best, *along])
        return np.asarray(best[_least(points, _distance(gram[points], best))])


def _distance(gram: Floats, rows: Floats) -> Floats:
    squares = gram[..., 0] + gram[..., 2] + rows[..., 0] ** 2 + rows[..., 1] ** 2
    return np.asarray(np.sqrt(np.maximum(squares - 2 * _length(gram, rows), 0)))


def _length(gram: Floats, rows: Floats) -> Floats:
    """|αE − βS|"""
    a, b = rows[..., 0], rows[..., 1]
    square = a * a * gram[..., 0] - 2 * a * b * gram[..., 1] + b * b * gram[..., 2]
    return np.asarray(np.sqrt(np.maximum(square, 0)))


def _descend(gram: Floats, start: Floats, end: Floats) -> Floats:
    """From one end of each segment: take the best n, project (E·n, −S·n) on the segment, repeat."""
    span = end - start
    place = np.full(len(span), 1e-6)  # not 0, as the row (0, 0) has no direction
    moving = np.arange(len(span))
    for _ in range(_MAX_PASSES):
        (ee, es, ss), along, before = gram[moving].T, span[moving], place[moving]
        row = start[moving] + before[:, None] * along
        a, b = row.T
        seen = np.column_stack([a * ee - b * es, b * ss - a * es])
        seen /= np.maximum(_length(gram[moving], row), np.finfo(float).tiny)[:, None]
        place[moving] = np.clip(dot(seen - start[moving], along) / dot(along, along), 0, 1)
        moving = moving[np.abs(place[moving] - before) > _SETTLED]
        if moving.size == 0:
            break
    return np.asarray(start + place[:, None] * span)


def _least(groups: Ints, values: Floats) -> Ints:
    """The place of the least value in each of the groups 0, 1, ..."""
    order = np.lexsort((values, groups))
    return order[np.flatnonzero(np.diff(groups[order], prepend=-1))]
