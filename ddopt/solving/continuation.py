"""Climb the penalty's weight from R = 2, where the problem is still convex."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator

from ddopt.formulations.penalty import Penalty
from ddopt.formulations.smoothed import Smoothed
from ddopt.solving import tuning
from ddopt.solving.point import Point
from ddopt.solving.settings import Path
from ddopt.solving.stage import run_stage
from ddopt.solving.workspace import Workspace
from ddopt.verification.certificate import CONVEX_LIMIT

# No finite weight need be exact, and beyond this one the stages lose their accuracy.
MAX_WEIGHT = 2.0**20

# The barriers to fall back on when a stage fails: stay closer, then start nearly afresh.
_RETRIES = (1e-7, 1e-1)
_SMOOTHING_BARRIERS = (1e-7, 1e-3, 1e-1)


def penalized(space: Workspace, target: Penalty | Smoothed, path: Path) -> Point:
    """The solution at the target's weight, by way of the path's smaller weights."""
    if isinstance(target, Smoothed):
        # The exact penalty is cheap under the presolve, and settles which points are active.
        start = penalized(space, Penalty(target.R), path)
        return descend(space, target, start, _SMOOTHING_BARRIERS)
    known = [point for (way, _), point in space.solved.items() if way in (path, None)]
    for point in known:
        if point.multiplier.max() < target.R and point.exact:
            return space.under(target, point)
    point = space.base
    for weight in itertools.takewhile(lambda weight: weight < target.R, _weights(path)):
        point = step(space, Penalty(weight), point, path)
    return step(space, target, point, path)


def until_exact(space: Workspace, path: Path) -> Point:
    """The first penalty solution on the path that solves the hard problem, or else the last."""
    point = space.base
    for weight in _weights(path):
        if point.exact:
            break
        point = step(space, Penalty(weight), point, path)
    return point


def step(space: Workspace, formulation: Penalty, start: Point, path: Path) -> Point:
    """One weight, solved once for each path. Up to R = 2 all paths are one."""
    key = (path if formulation.R > CONVEX_LIMIT else None, formulation)
    if key not in space.solved:
        space.solved[key] = descend(space, formulation, start, (path.barrier, *_RETRIES))
    return space.solved[key]


def descend(
    space: Workspace, formulation: Penalty | Smoothed, start: Point, barriers: tuple[float, ...]
) -> Point:
    """A verified point no worse than `start` if one of the barriers leads to it, else the best."""
    given = space.under(formulation, start)
    if isinstance(formulation, Penalty) and (formulation.R == 0 or given.exact):
        return given
    best: Point | None = None
    for barrier in barriers:
        point = run_stage(space, formulation, start, tuning.restart(barrier))
        if best is None or point.improves_on(best):
            best = point
        if best.verified and best.objective <= given.objective + given.resolution:
            break
    return given if best is None or given.improves_on(best) else best


def exact_range(space: Workspace, point: Point) -> tuple[float | None, float | None]:
    """The largest weight seen to leave violations, and one from which `point` solves the penalty.

    A hard solution is stationary for the penalty as soon as R exceeds its multipliers.
    """
    tried = [p for (_, f), p in space.solved.items() if isinstance(f, Penalty) and p.verified]
    exact = None
    if point.exact:
        same = [p for p in tried if abs(p.objective - point.objective) <= 10 * point.resolution]
        exact = min(_weight_above(p) for p in [point, *same] if p.exact)
    below = [p.formulation.limit for p in tried if not p.exact]
    return max((w for w in below if exact is None or w < exact), default=None), exact


def _weight_above(point: Point) -> float:
    """The largest multiplier, plus a margin that an interior point needs, to three digits."""
    largest = 1.01 * float(point.multiplier.max())
    if largest <= 0:
        return 0.0
    digit = 10.0 ** (math.floor(math.log10(largest)) - 2)
    return min(float(f"{math.ceil(largest / digit) * digit:.3g}"), point.formulation.limit)


def _weights(path: Path) -> Iterator[float]:
    weight = CONVEX_LIMIT
    while weight <= MAX_WEIGHT:
        yield weight
        weight = float(f"{weight * path.growth:.12g}")
