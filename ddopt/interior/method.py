"""The path-following loop: Newton steps on the smoothed penalty, while the barrier falls.

On noisy data most of the mesh converges in a handful of steps. A few points, where the problem is
not convex, need dozens more. Those steps are taken by the same loop, on patches around the points.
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
from ddopt.core.distance import Quadratic
from ddopt.core.state import Iterate
from ddopt.interior.newton import convex_newton
from ddopt.interior.patches import patches_around
from ddopt.interior.problem import PenaltyProblem, Residuals, is_inactive
from ddopt.interior.search import line_search

# Barriers, as shares of the natural size of e·s. ROUGH is small enough for ddopt's checks.
# FINE is small enough for IPOPT's tolerance, and for the lower bound to meet the objective.
ROUGH = 1e-7
FINE = 1e-11
# The barrier for a start without multipliers.
_COLD_START = 3e-3

# The tolerances on the residual in s and on complementarity. At ROUGH they hold for the mean, and
# are at most half of what the checks allow. At FINE they hold at every point, as IPOPT's do.
_TOLERANCES = {ROUGH: (3e-7, 5e-7), FINE: (5e-11, 9e-11)}

# An iterate is centred, so that the barrier may fall, after a step of more than this length whose
# decrement was below this many barriers.
_CENTRED_LENGTH = 0.3
_CENTRED_DECREMENT = 3.0

# Below ROUGH, so many steps in a row that are shorter than this show that the active set has yet to
# change, which such a small barrier hardly allows. It then goes back to ROUGH.
_JAMMED_STEPS = 2
_JAMMED_LENGTH = 0.1

# A point gets a patch if its error is above this many barriers, and above a floor for rounding.
_PATCH_THRESHOLD = 100.0
_MIN_PATCH_ERROR = 3e-9

# Patches converge in 2 to 30 steps. If they fail too often, the loop goes on without them.
_MAX_PATCH_STEPS = 60
_MAX_PATCH_FAILURES = 2

# On the way to FINE, the barrier is smaller by this factor where the law is clearly inactive. There
# λ is then so small that it can be set to 0 without disturbing stationarity.
_INACTIVE_BARRIER_FACTOR = 1e-3

# After this many settled steps at one barrier, only rounding keeps the tolerances from being met.
_MAX_SETTLED_STEPS = 8


@dataclass(frozen=True, eq=False)
class Progress:
    """An iterate. It is `settled` if it solves the problem as well as its `barrier` allows."""

    residuals: Residuals
    barrier: float
    settled: bool

    @property
    def iterate(self) -> Iterate:
        return self.residuals.iterate


def follow_barrier(problem: PenaltyProblem, start: Iterate, restart: float) -> Iterator[Progress]:
    """Yield each iterate on the whole mesh. The caller decides how many steps to allow.

    One iterate is `settled` at the barrier ROUGH, unless the start is already below that, and the
    last at FINE. Wherever the start is far from a solution, the barrier begins at `restart`.
    """
    iterate, barrier = _warm_start(problem, start, restart)
    floors = (ROUGH, FINE) if barrier >= ROUGH else (FINE,)
    for floor in floors:
        if floor == FINE:
            inactive = is_inactive(iterate.state.power - problem.edge, problem.size)
            problem = replace(
                problem, barrier_factor=np.where(inactive, _INACTIVE_BARRIER_FACTOR, 1.0)
            )
            barrier = _next_barrier(problem, barrier, floor)
        settled_steps = 0
        for progress in _steps(problem, iterate, barrier=barrier, floor=floor, restart=restart):
            iterate, barrier = progress.iterate, progress.barrier
            if progress.settled and barrier == floor:
                settled_steps += 1
            stalled = settled_steps >= _MAX_SETTLED_STEPS
            settled = barrier == floor and (stalled or _meets_tolerances(progress))
            yield replace(progress, settled=settled)
            if settled:
                break


def _warm_start(problem: PenaltyProblem, start: Iterate, restart: float) -> tuple[Iterate, float]:
    """The iterate and the barrier to begin with.

    The start keeps the barrier that its complementarity suggests, ROUGH or FINE, if it has large
    errors on a few patches at most. Otherwise the barrier is raised everywhere.
    """
    complementarity = start.multiplier * np.abs(start.state.power - problem.edge) / problem.size
    typical = np.median(complementarity[complementarity > 0]) if complementarity.any() else ROUGH
    barrier = FINE if typical < math.sqrt(FINE * ROUGH) else ROUGH
    residuals = _initial_residuals(problem, start, barrier)
    errors = residuals.errors(barrier)
    if _additions_settled(residuals, barrier):
        if errors.max() <= _allowed_error(barrier):
            return start, barrier
        patch_barrier = min(restart, float(errors.max()))
        patched, _ = _solve_patches(residuals, errors, barrier=patch_barrier, floor=barrier)
        if patched is not None:
            return patched, barrier
    return start, max(barrier, restart if start.multiplier.any() else _COLD_START)


def _steps(
    problem: PenaltyProblem, start: Iterate, *, barrier: float, floor: float, restart: float
) -> Iterator[Progress]:
    """Yield Newton steps without end, lowering the barrier to `floor` whenever they are centred.

    After each, the points with large errors are solved for on patches, from a barrier of at most
    `restart`.
    """
    residuals = _initial_residuals(problem, start, barrier)
    damping, patch_failures, short_steps = 0.0, 0, 0
    while True:
        penalty, added = residuals.barrier(barrier), residuals.additions(barrier)
        newton, damping = convex_newton(residuals, penalty, added, damping)
        step = line_search(residuals, penalty, added, newton)
        del newton  # its factors are most of the memory
        residuals = Residuals(problem, step.iterate)
        errors = residuals.errors(barrier)
        centred = step.decrement < _CENTRED_DECREMENT * barrier and step.length > _CENTRED_LENGTH
        settled = centred and step.length == 1 and errors.max() <= _allowed_error(barrier)
        yield Progress(residuals, barrier, bool(settled) and _additions_settled(residuals, barrier))
        short_steps = short_steps + 1 if step.length < _JAMMED_LENGTH else 0
        if short_steps >= _JAMMED_STEPS and barrier < ROUGH:
            barrier, short_steps = ROUGH, 0
            continue
        if centred and barrier > floor:
            barrier = _next_barrier(problem, barrier, floor)
            errors = residuals.errors(barrier)
        if errors.max() > _allowed_error(barrier) and patch_failures < _MAX_PATCH_FAILURES:
            patch_barrier = min(restart, float(errors.max()) / _PATCH_THRESHOLD)
            patched, converged = _solve_patches(
                residuals, errors, barrier=patch_barrier, floor=barrier
            )
            if patched is not None:
                residuals = Residuals(problem, patched)
                if not converged:
                    patch_failures += 1


def _solve_patches(
    residuals: Residuals, errors: Floats, *, barrier: float, floor: float
) -> tuple[Iterate | None, bool]:
    """Take the barrier down to `floor` on patches around the points with large errors.

    Returns the new iterate, or None if patches would save no work, and whether they converged.
    """
    problem, iterate = residuals.problem, residuals.iterate
    patches = patches_around(_with_additions_held(residuals, floor), errors > _allowed_error(floor))
    if patches is None:
        return None, False
    start, barrier = patches.restrict(iterate), max(barrier, floor)
    steps = _steps(patches.problem, start, barrier=barrier, floor=floor, restart=barrier)
    for progress in itertools.islice(steps, _MAX_PATCH_STEPS):
        converged = progress.settled and progress.barrier == floor
        if converged or time.monotonic() > problem.deadline:
            break
    return patches.insert(progress.iterate, iterate), converged


def _with_additions_held(residuals: Residuals, barrier: float) -> PenaltyProblem:
    """For patches, which see additions as a quadratic in the heads, and as forces that stay."""
    plain, added = residuals.plain, residuals.additions(barrier)
    if added is None:
        return plain
    coupling, stiffness = plain.distance.coupling, added.head_hessian
    assert coupling is not None
    linear = coupling.linear - stiffness @ residuals.iterate.state.u
    held = Quadratic(coupling.hessian + stiffness, linear, 0.0)
    return replace(plain, distance=replace(plain.distance, coupling=held))


def _additions_settled(residuals: Residuals, barrier: float) -> bool:
    added = residuals.additions(barrier)
    return added is None or added.is_settled(_allowed_error(barrier))


def _initial_residuals(problem: PenaltyProblem, start: Iterate, barrier: float) -> Residuals:
    """The residuals at `start`, once its multipliers are moved inside their bounds."""
    multiplier = problem.barrier(start.state.power, barrier).initial_multiplier(start.multiplier)
    added = Residuals(problem, start).additions(barrier)
    values = added.initial_values() if added else None
    return Residuals(problem, replace(start, multiplier=multiplier, added=values))


def _next_barrier(problem: PenaltyProblem, barrier: float, floor: float) -> float:
    """One decade lower, or more where haste cannot lead to another local solution.

    That is in a convex problem, and from ROUGH on, where the active set hardly changes any more.
    """
    if barrier <= ROUGH:
        lower = barrier / 100
    else:
        lower = barrier / (30 if problem.weight <= problem.convex_weight else 10)
    return floor if lower < 2 * floor else lower


def _allowed_error(barrier: float) -> float:
    """The most that `Residuals.errors` may be at a point that gets no patch."""
    return max(_PATCH_THRESHOLD * barrier, _MIN_PATCH_ERROR)


def _meets_tolerances(progress: Progress) -> bool:
    over_points: Any = np.mean if progress.barrier == ROUGH else np.max
    max_residual, max_complementarity = _TOLERANCES[progress.barrier]
    residuals = progress.residuals
    penalty = residuals.barrier(progress.barrier)
    complementarity = penalty.complementarity(progress.iterate.multiplier)
    stationary = over_points(residuals.flux_error) < max_residual**2
    return bool(stationary and over_points(complementarity) < max_complementarity)
