"""Follow the barrier down by Newton steps, and mend on patches what a step leaves at a few points.

On noisy data most of the mesh settles in a handful of steps. The dozens of further steps that a
few points need, where the problem is not convex, are taken on those points' patches alone.
"""

from __future__ import annotations

import itertools
import math
import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ddopt.arrays import Floats
from ddopt.core.state import Iterate
from ddopt.interior.newton import convex_newton
from ddopt.interior.patches import patches_around
from ddopt.interior.problem import Penalized, Residuals, is_clear
from ddopt.interior.search import search

# Barriers, as shares of the natural size of e·s: for a start without multipliers; small enough
# for ddopt's checks; and small enough for IPOPT's tolerance and for the gap to close.
_COLD, ROUGH, FINE = 1e-2, 1e-7, 1e-11

# What the residual in s and the slackness must come to: half or less of what the checks allow on
# average, and what IPOPT allows at every point.
_ACCURACY = {ROUGH: (3e-7, 5e-7), FINE: (5e-11, 9e-11)}

# The barrier falls after a step of at least this length that promised less than so many barriers.
_LONG, _CENTRED = 0.3, 3.0

# A point is astray if its error is above this many barriers, and above a floor for rounding.
_ASTRAY, _LEAST_ERROR = 100.0, 3e-9

# Patches settle in 2 to 30 steps. After this many failures their parent goes on without them.
_PATCH_STEPS, _PATCH_FAILURES = 60, 2

# On the way to FINE the barrier is cut by this much more at the points that are clear of the law,
# so that their λ can be dropped and disturb nothing.
_RELIEF = 1e-3

# After so many settled steps at one barrier, rounding is what keeps the accuracy from rising.
_STALLED = 8


@dataclass(frozen=True, eq=False)
class Progress:
    """An iterate. It is `settled` if it solves the problem as far as its `barrier` allows."""

    residuals: Residuals
    barrier: float
    settled: bool

    @property
    def iterate(self) -> Iterate:
        return self.residuals.iterate


def descend(problem: Penalized, start: Iterate, restart: float) -> Iterator[Progress]:
    """Each iterate on the whole mesh. It settles at ROUGH, unless it starts below, and at FINE.

    Wherever the start is far from a solution, the barrier begins at `restart`.
    """
    at, barrier = _begin(problem, start, restart)
    for floor in (ROUGH, FINE) if barrier >= ROUGH else (FINE,):
        if floor == FINE:
            clear = is_clear(at.state.power - problem.edge, problem.size)
            problem = replace(problem, relief=np.where(clear, _RELIEF, 1.0))
            barrier = _lowered(barrier, floor)
        calm = 0
        for progress in _steps(problem, at, barrier=barrier, floor=floor, restart=restart):
            at, barrier = progress.iterate, progress.barrier
            calm += progress.settled and barrier == floor
            settled = barrier == floor and (calm >= _STALLED or _is_accurate(progress))
            yield replace(progress, settled=settled)
            if settled:
                break


def _begin(problem: Penalized, start: Iterate, restart: float) -> tuple[Iterate, float]:
    """Keep the start's own barrier if patches can mend it, and else raise it everywhere."""
    slackness = start.multiplier * np.abs(start.state.power - problem.edge) / problem.size
    own = np.median(slackness[slackness > 0]) if slackness.any() else ROUGH
    barrier = FINE if own < math.sqrt(FINE * ROUGH) else ROUGH
    residuals = _inside(problem, start, barrier)
    errors = residuals.errors(barrier)
    if errors.max() <= _tolerance(barrier):
        return start, barrier
    first = min(restart, float(errors.max()))
    if mended := _mend(residuals, errors, barrier=first, floor=barrier):
        return mended[0], barrier
    return start, max(barrier, restart if start.multiplier.any() else _COLD)


def _steps(
    problem: Penalized, start: Iterate, *, barrier: float, floor: float, restart: float
) -> Iterator[Progress]:
    """Steps without end, while the barrier falls to `floor`."""
    residuals, damping, failures = _inside(problem, start, barrier), 0.0, 0
    while True:
        smoothed = residuals.barrier(barrier)
        newton, damping = convex_newton(residuals, smoothed, damping)
        move = search(residuals, smoothed, newton)
        del newton  # its factors are most of the memory
        residuals = Residuals(problem, move.iterate)
        errors = residuals.errors(barrier)
        centred = move.decrement < _CENTRED * barrier and move.length > _LONG
        settled = centred and move.length == 1 and errors.max() <= _tolerance(barrier)
        yield Progress(residuals, barrier, bool(settled))
        if centred and barrier > floor:
            barrier = _lowered(barrier, floor)
            errors = residuals.errors(barrier)
        if errors.max() > _tolerance(barrier) and failures < _PATCH_FAILURES:
            first = min(restart, float(errors.max()) / _ASTRAY)
            if mended := _mend(residuals, errors, barrier=first, floor=barrier):
                residuals, failures = Residuals(problem, mended[0]), failures + (not mended[1])


def _mend(
    residuals: Residuals, errors: Floats, *, barrier: float, floor: float
) -> tuple[Iterate, bool] | None:
    """The iterate after steps on patches, and whether they settled. None if they would not pay."""
    whole, at, barrier = residuals.problem, residuals.iterate, max(barrier, floor)
    if (patches := patches_around(whole, errors > _tolerance(floor))) is None:
        return None
    start = patches.restrict(at)
    steps = _steps(patches.problem, start, barrier=barrier, floor=floor, restart=barrier)
    for progress in itertools.islice(steps, _PATCH_STEPS):
        settled = progress.settled and progress.barrier == floor
        if settled or time.monotonic() > whole.deadline:
            break
    return patches.insert(progress.iterate, at), settled


def _inside(problem: Penalized, start: Iterate, barrier: float) -> Residuals:
    multiplier = problem.barrier(start.state.power, barrier).inside(start.multiplier)
    return Residuals(problem, replace(start, multiplier=multiplier))


def _lowered(barrier: float, floor: float) -> float:
    """By one decade; and by two below ROUGH, where few points still change sides."""
    lower = barrier / (10 if barrier > ROUGH else 100)
    return floor if lower < 2 * floor else lower


def _tolerance(barrier: float) -> float:
    return max(_ASTRAY * barrier, _LEAST_ERROR)


def _is_accurate(progress: Progress) -> bool:
    over_points: Any = np.mean if progress.barrier == ROUGH else np.max
    most_error, most_slackness = _ACCURACY[progress.barrier]
    residuals = progress.residuals
    slackness = residuals.barrier(progress.barrier).slackness(progress.iterate.multiplier)
    stationary = over_points(residuals.flux_error) < most_error**2
    return bool(stationary and over_points(slackness) < most_slackness)
