"""The outlines of a polygon, its holes, regions and lines, and the planar graph that they form.

An `Outline` is what the user gives, and a `Chain` is its checked form. Chains are snapped onto
each other to close the gaps that rounded coordinates leave, and then joined into the planar
straight-line graph that a mesher takes.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from ddopt.arrays import Bools, Floats, cross
from ddopt.checked import checked
from ddopt.errors import InputError
from ddopt.mesh.examination import ROUNDING_GAP

# The checks compare every edge with every other, so their time grows with the square of this.
_MAX_POINTS = 20_000

# Points closer than this share of the polygon's extent are one point.
_SAME = 1e-10

# Twice an area below this share of the extent's square is rounding.
_NO_AREA = 1e-12

# A gap is closed if it is narrower than this share of the extent, as after rounding to five or
# six digits, and also narrower than `ROUNDING_GAP` of the edges that meet there.
_WIDEST_GAP = 1e-5

# A circle's default number of edges. The polygon's area is then within 0.3% of the circle's.
CIRCLE_SEGMENTS = 48


@checked
@dataclass(frozen=True, eq=False)
class Outline:
    """Corners in order. Edge i runs from corner i to the next; `edges` names each, or all.

    One that was read from a file may bring more:

    holes     the inner rings of a polygon
    notes     what was assumed
    branches  the corners of a line's further pieces, such as tributaries, which share its name
    crs       the coordinate reference system that the file declares
    """

    points: Sequence[Sequence[float]] | Floats
    edges: Sequence[str | None] | str = ""
    holes: Sequence[Corners] = ()
    notes: tuple[str, ...] = ()
    branches: Sequence[Floats] = ()
    crs: str = ""

    @classmethod
    def circle(
        cls,
        center: Sequence[float],
        radius: float,
        segments: int = CIRCLE_SEGMENTS,
        edges: str = "",
    ) -> Outline:
        """A regular polygon with its corners on the circle."""
        if len(center) != 2 or not radius > 0 or not 3 <= segments <= _MAX_POINTS:
            raise InputError(
                f"circle: give a center [x, y], a positive radius and 3 to {_MAX_POINTS} segments."
            )
        angles = np.arange(segments) * (2 * math.pi / segments)
        spokes = radius * np.column_stack([np.cos(angles), np.sin(angles)])
        return cls(np.array(list(center)) + spokes, edges)


# An outline, or its bare corners.
Corners: TypeAlias = Outline | Sequence[Sequence[float]] | Floats


@dataclass(frozen=True, eq=False)
class Chain:
    """A checked outline: each edge by its two ends, and its name."""

    starts: Floats
    ends: Floats
    names: list[str]

    def contains(self, points: Floats) -> Bools:
        """Which points lie inside: a ray from such a point crosses an odd number of edges."""
        inside = np.zeros(len(points), bool)
        x, y = points.T
        for (x0, y0), (x1, y1) in zip(self.starts, self.ends, strict=True):
            if y0 != y1:
                inside ^= ((y0 > y) != (y1 > y)) & (x < x0 + (y - y0) * (x1 - x0) / (y1 - y0))
        return inside

    def distances(self, points: Floats) -> Floats:
        """From each point to the nearest edge."""
        found = np.full(len(points), np.inf)
        for start, end in zip(self.starts, self.ends, strict=True):
            if (start != end).any():
                gaps = _project(points, start, end)[1] - points
                found = np.minimum(found, np.hypot(*gaps.T))
        return found


def checked_chain(what: str, outline: Corners, *, closed: bool = True) -> Chain:
    """Check an outline and list its edges. `what` names it in an error message."""
    if not isinstance(outline, Outline):  # bare corners
        outline = Outline(outline)
    if len(outline.branches) and (closed or not isinstance(outline.edges, str)):
        remedy = "Join them into one ring." if closed else "Give one name for all its edges."
        raise InputError(
            f"{what}: has {len(outline.branches) + 1} parts that do not join end to end. {remedy}"
        )
    try:
        points = np.asarray(outline.points, dtype=float)
    except (TypeError, ValueError):
        points = np.empty(0)
    if closed and points.ndim == 2 and len(points) > 3 and np.array_equal(points[0], points[-1]):
        points = points[:-1]
    least = 3 if closed else 2
    if points.shape[1:] != (2,) or not least <= len(points) <= _MAX_POINTS:
        raise InputError(f"{what}: give a list of {least} to {_MAX_POINTS} points [x, y].")
    if not np.isfinite(points).all():
        raise InputError(f"{what}: a point is not finite. Correct it.")
    starts, ends = (points, np.roll(points, -1, axis=0)) if closed else (points[:-1], points[1:])
    edges = [outline.edges] * len(starts) if isinstance(outline.edges, str) else outline.edges
    names = [name or "" for name in edges]
    if len(names) == len(outline.points) > len(starts):  # a table has a row for the last point too
        names.pop()
    if len(names) != len(starts):
        raise InputError(
            f"{what}: has {len(starts)} edges but {len(names)} names."
            ' Give a name for each edge ("" for none), or one name for all.'
        )
    if closed:
        _check_simple(what, starts, ends)
    return Chain(starts, ends, names)


def snapped(chain: Chain, fixed: Sequence[Chain]) -> tuple[Chain, float]:
    """Move the chain onto the corners and edges of the `fixed` ones that it narrowly misses.

    Triangle would fill such a gap with cells as small as the gap is wide. Returns the new chain,
    and the width of the widest gap that was closed.
    """
    starts, ends = np.vstack([c.starts for c in fixed]), np.vstack([c.ends for c in fixed])
    drawn = (starts != ends).any(axis=1)
    starts, ends = starts[drawn], ends[drawn]
    most = _WIDEST_GAP * np.ptp(fixed[0].starts, axis=0).max()
    tolerances = np.minimum(most, ROUNDING_GAP * np.linalg.norm(ends - starts, axis=1))
    corners, corner_tolerances = np.vstack([starts, ends]), np.tile(tolerances, 2)

    # A corner that narrowly misses a fixed edge or corner is moved onto it.
    points = np.vstack([chain.starts, chain.ends[-1:]])
    lengths = np.linalg.norm(chain.ends - chain.starts, axis=1)
    lengths[lengths == 0] = np.inf
    closed = np.array_equal(points[0], points[-1])
    around = np.pad(lengths, 1, mode="wrap" if closed else "edge")
    own_tolerances = ROUNDING_GAP * np.minimum(around[:-1], around[1:])
    moved = points.copy()
    for i, (point, tolerance) in enumerate(zip(points, own_tolerances, strict=True)):
        _, projections = _project(point, starts, ends)
        # Corners come last, and so prevail.
        for targets, allowed in ((projections, tolerances), (corners, corner_tolerances)):
            gaps = np.linalg.norm(targets - point, axis=1)
            near = np.flatnonzero(gaps <= np.minimum(allowed, tolerance))
            if near.size:
                moved[i] = targets[near[gaps[near].argmin()]]
    widest = float(np.linalg.norm(moved - points, axis=1).max())

    # An edge that narrowly misses a fixed corner is bent through it.
    path, names = [moved[0]], []
    for start, end, name, length in zip(moved, moved[1:], chain.names, lengths, strict=False):
        if np.array_equal(start, end):
            continue
        along, projections = _project(corners, start, end)
        gaps = np.linalg.norm(projections - corners, axis=1)
        allowed = np.minimum(
            corner_tolerances, ROUNDING_GAP * length * np.minimum(along, 1 - along)
        )
        near = np.flatnonzero(gaps < allowed)
        near = near[np.unique(along[near], return_index=True)[1]]
        path += [*corners[near], end]
        names += [name] * (len(near) + 1)
        widest = max(widest, float(gaps[near].max(initial=0)))
    if not names:
        return chain, 0.0
    return Chain(np.array(path[:-1]), np.array(path[1:]), names), widest


def planar_graph(chains: Sequence[Chain]) -> tuple[Floats, dict[tuple[int, int], str]]:
    """The distinct points of the chains, and the name of each segment between two of them.

    An edge is cut at every point that lies on it, so overlapping edges share their segments.
    """
    from scipy.spatial import KDTree

    starts, ends = np.vstack([c.starts for c in chains]), np.vstack([c.ends for c in chains])
    every = np.vstack([starts, ends])
    near = point_tolerance(every)
    first = [min(group) for group in KDTree(every).query_ball_point(every, near)]
    kept, number = np.unique(first, return_inverse=True)
    points = every[kept]
    segments: dict[tuple[int, int], str] = {}
    names = [name for chain in chains for name in chain.names]
    for a, b, name in zip(number[: len(starts)], number[len(starts) :], names, strict=True):
        if a == b:
            continue
        span, offsets = points[b] - points[a], points - points[a]
        length = float(np.linalg.norm(span))
        along, aside = offsets @ span / length, cross(span, offsets) / length
        on = np.flatnonzero((np.abs(aside) <= near) & (along > -near) & (along < length + near))
        stops = on[np.argsort(along[on])].tolist()
        for i, j in itertools.pairwise(stops):
            key = (min(i, j), max(i, j))
            segments[key] = name or segments.get(key, "")
    return points, segments


def point_tolerance(points: Floats) -> float:
    """The distance within which two of these points are one."""
    return float(_SAME * np.ptp(points, axis=0).max() + 4 * np.spacing(np.abs(points).max()))


def _check_simple(what: str, starts: Floats, ends: Floats) -> None:
    """Refuse a closed chain that crosses itself or encloses no area."""
    spans = ends - starts
    for i in range(len(starts) - 2):
        a, b, d = starts[i + 2 :], ends[i + 2 :], spans[i + 2 :]
        straddles = cross(spans[i], a - starts[i]) * cross(spans[i], b - starts[i]) < 0
        crossing = straddles & (cross(d, starts[i] - a) * cross(d, ends[i] - a) < 0)
        if crossing.any():
            raise InputError(
                f"{what}: its edges {i + 1} and {i + 3 + crossing.argmax()} cross."
                " List the corners in order around the outline."
            )
    if abs(cross(starts - starts[0], spans).sum()) <= _NO_AREA * np.ptp(starts, axis=0).max() ** 2:
        raise InputError(f"{what}: encloses no area. Give corners that are not on one line.")


def _project(points: Floats, starts: Floats, ends: Floats) -> tuple[Floats, Floats]:
    """The nearest points on edges: how far along each lies, from 0 to 1, and where."""
    spans = ends - starts
    along = np.clip(((points - starts) * spans).sum(axis=-1) / (spans**2).sum(axis=-1), 0, 1)
    return along, starts + along[..., None] * spans
