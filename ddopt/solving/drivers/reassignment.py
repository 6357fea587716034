"""Alternate between solving for a distance, and taking the distance near that solution."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ddopt.arrays import Floats
from ddopt.core.distance import Distance
from ddopt.core.state import State
from ddopt.discretization.material import Material
from ddopt.solving.attempt import Attempt
from ddopt.solving.journal import Journal, StoppedError, marked_as_stopped
from ddopt.verification.measures import Measures

# The passes stop at this `staleness`. A table's directions settle only in the limit.
SETTLED = 1e-4
# A point whose data are staler than this is no solution.
STALE = 1e-2

# For exact data the distance tends to 0. It counts as at least this share of the squared norm.
_LEAST_DISTANCE = 2e-5
# Gradients or fluxes with less than this share of the squared norm are rounding.
_LEAST_PART = 1e-10

# On a plateau, a state near the surface may be far from the solution. So tangents have settled
# only once a pass also moves the state by less than this `difference`.
_STILL = 2e-3
# Tangents can circle for ever where noise has bent the surface. They get so many passes to
# bring the staleness down to this share of its least so far.
_PATIENCE, _PROGRESS = 12, 0.9


def reassign(
    solve: Callable[[Distance, Attempt], Attempt],
    attempt: Attempt,
    *,
    start: State,
    material: Material,
    max_passes: int,
    journal: Journal,
) -> Attempt:
    """From an attempt for the data near `start`, until its data are those near its own state.

    `solve` gets the next distance and the last attempt. It ends the passes by giving a verdict.
    A stop returns the last whole pass, marked. Tangents that circle return their best pass.
    """
    if not material.depends_on_state:
        return attempt
    history: list[float] = []
    stales: list[float] = []
    anchor, best, share = start, attempt, 1.0
    try:
        while not attempt.verdict:
            history.append(attempt.objective)
            journal.tell(f"assigning data: pass {len(history)}, {attempt.objective:.8g}")
            nearer = material.near(attempt.state)
            stale = staleness(material, attempt.measures, nearer)
            still = material.is_nearest_point or difference(attempt.measures, anchor) <= _STILL
            if stale <= SETTLED and still:
                break
            best = attempt if stale <= min(stales, default=math.inf) else best
            worse = not material.is_nearest_point and bool(stales) and stale > stales[-1]
            stales.append(stale)
            if len(history) >= max_passes or (not material.is_nearest_point and _circling(stales)):
                attempt = attempt if material.is_nearest_point else best
                if material.is_nearest_point or min(stales) > STALE:
                    raise StoppedError("iteration_limit")
                break
            journal.check_clock()
            # Tangents can overshoot, so a pass that made things worse is followed half the way.
            share = share / 2 if worse else min(2 * share, 1.0)
            anchor = _between(anchor, attempt.state, share)
            attempt = solve(nearer if share == 1 else material.near(anchor), attempt)
    except (StoppedError, KeyboardInterrupt) as stop:
        attempt = marked_as_stopped(attempt, journal.note_stop(stop))
    return replace(attempt, history=tuple(history))


def staleness(material: Material, measures: Measures, nearer: Distance) -> float:
    """How much `nearer` differs, at the state, from the distance that the state was solved for.

    For the nearest rows it is the share of the squared distance that new rows would gain. For
    tangents it is the change in the distance's gradient, as a share of the state's norm.
    """
    program, state, weights = measures.program, measures.state, measures.weights
    descending = material.nearest_point_mask
    before, after = (distance.of_material.local(state) for distance in (program.distance, nearer))
    gain = (weights * descending) @ (before - after)
    of_rows = gain / (program.distance_squared(state) + _LEAST_DISTANCE * measures.energy)
    if material.is_nearest_point:
        return float(of_rows)
    in_e, in_s = np.subtract(nearer.derivatives(state), program.distance.derivatives(state))
    change = (weights * ~descending) @ program.metric.energy_density(in_s, in_e)
    return max(float(of_rows), math.sqrt(change / measures.energy))


def difference(measures: Measures, other: State) -> float:
    """The root mean square of the relative differences in e and in s. The size of K drops out."""
    state, metric = measures.state, measures.program.metric

    def squares(e: Floats, s: Floats) -> Floats:
        parts = [metric.energy_density(e, 0 * s), metric.energy_density(0 * e, s)]
        return np.asarray(parts @ measures.weights)

    sizes = np.maximum(squares(state.e, state.s), _LEAST_PART * measures.energy)
    return math.sqrt(np.mean(squares(state.e - other.e, state.s - other.s) / sizes))


def _circling(stales: list[float]) -> bool:
    before = min(stales[:-_PATIENCE], default=math.inf)
    return min(stales[-_PATIENCE:]) >= _PROGRESS * before


def _between(start: State, end: State, share: float) -> State:
    def mixed(a: Floats, b: Floats) -> Floats:
        return a + share * (b - a)

    return State(mixed(start.u, end.u), mixed(start.e, end.e), mixed(start.s, end.s))
