"""Close the hair's breadth by which a region or a line misses the outline that it is meant to meet.

Triangle would fill such a gap with cells as small as the gap is wide.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ddopt.arrays import Floats
from ddopt.problem.outline import Chain
from ddopt.problem.twins import HAIR

# A gap is closed if it is narrower than this share of the extent, as after rounding to five or
# six digits, and is also a hair beside the edges that meet there.
_ROUNDING = 1e-5


def snapped(chain: Chain, fixed: Sequence[Chain]) -> tuple[Chain, float]:
    """The chain on the corners and edges of the fixed ones, and the widest gap that was closed."""
    starts, ends = np.vstack([c.starts for c in fixed]), np.vstack([c.ends for c in fixed])
    drawn = (starts != ends).any(axis=1)
    starts, ends = starts[drawn], ends[drawn]
    most = _ROUNDING * np.ptp(fixed[0].starts, axis=0).max()
    reaches = np.minimum(most, HAIR * np.linalg.norm(ends - starts, axis=1))
    corners, corner_reaches = np.vstack([starts, ends]), np.tile(reaches, 2)

    points = np.vstack([chain.starts, chain.ends[-1:]])
    lengths = np.linalg.norm(chain.ends - chain.starts, axis=1)
    lengths[lengths == 0] = np.inf
    closed = np.array_equal(points[0], points[-1])
    around = np.pad(lengths, 1, mode="wrap" if closed else "edge")
    own_reaches = HAIR * np.minimum(around[:-1], around[1:])
    moved = points.copy()
    for i, (point, reach) in enumerate(zip(points, own_reaches, strict=True)):
        _, feet = _feet(point, starts, ends)
        for targets, allowed in ((feet, reaches), (corners, corner_reaches)):  # corners prevail
            gaps = np.linalg.norm(targets - point, axis=1)
            if (near := np.flatnonzero(gaps <= np.minimum(allowed, reach))).size:
                moved[i] = targets[near[gaps[near].argmin()]]
    widest = float(np.linalg.norm(moved - points, axis=1).max())

    # An edge that passes a fixed corner by a hair is bent through it.
    path, names = [moved[0]], []
    for start, end, name, length in zip(moved, moved[1:], chain.names, lengths, strict=False):
        if np.array_equal(start, end):
            continue
        along, feet = _feet(corners, start, end)
        gaps = np.linalg.norm(feet - corners, axis=1)
        allowed = np.minimum(corner_reaches, HAIR * length * np.minimum(along, 1 - along))
        near = np.flatnonzero(gaps < allowed)
        near = near[np.unique(along[near], return_index=True)[1]]
        path += [*corners[near], end]
        names += [name] * (len(near) + 1)
        widest = max(widest, float(gaps[near].max(initial=0)))
    if not names:
        return chain, 0.0
    return Chain(np.array(path[:-1]), np.array(path[1:]), names), widest


def _feet(points: Floats, starts: Floats, ends: Floats) -> tuple[Floats, Floats]:
    """The nearest points on edges: how far along each lies, from 0 to 1, and where."""
    spans = ends - starts
    along = np.clip(((points - starts) * spans).sum(axis=-1) / (spans**2).sum(axis=-1), 0, 1)
    return along, starts + along[..., None] * spans
