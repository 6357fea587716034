"""Passes over measured rows, whose distance depends on the state.

A pass solves for the quadratic distance that holds near the last state: that to each point's
nearest row, or to the tangent plane of a fitted surface. The first kind is an alternating
minimization, so the objective only falls. The second is like Newton's method, and may need damping.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ddopt.arrays import Floats
from ddopt.core.distance import Distance
from ddopt.core.state import State
from ddopt.discretization.material import Material
from ddopt.solving.run import STOP_EXCEPTIONS, Run, StoppedError
from ddopt.solving.solution import Solution
from ddopt.verification.measures import Measures

# The passes stop at this `data_change`. A table's directions settle only in the limit.
SETTLED = 1e-4
# A point whose data would still change by more than this is no solution.
UNSETTLED = 1e-2

# A pass over smoothed rows is a factorization, and their solution is only a start.
MAX_SMOOTHED_PASSES = 40

# For exact data the distance tends to 0. It counts as at least this share of the squared norm.
_LEAST_DISTANCE = 2e-5
# Gradients or fluxes with less than this share of the squared norm are rounding.
_LEAST_PART = 1e-10

# On a plateau, a state near the surface may be far from the solution. So tangents have settled
# only once a pass also moves the state by less than this `relative_difference`.
_LEAST_MOVE = 2e-3
# Tangents can cycle for ever where noise has bent the surface. They get so many passes to bring
# the `data_change` down to this share of its least so far.
_PATIENCE, _PROGRESS = 12, 0.9
# Where the flux rises with the gradient, tangents drive the state ever further off. At this
# `data_change` no digit of it is left, and a few more passes would overflow.
_RUNAWAY = 1e14


def iterate_data(
    solve: Callable[[Distance, Solution], Solution],
    solution: Solution,
    *,
    start: State,
    material: Material,
    max_passes: int,
    run: Run,
) -> Solution:
    """From a solution for the data near `start`, go on until its data are those near its own state.

    `solve` gets the next distance and the last solution, and ends the passes by forcing a status.
    A stop returns the last whole pass, marked as stopped. Tangents that cycle return their best.
    """
    if not material.depends_on_state:
        return solution
    has_tangents = not material.is_nearest_point
    history: list[float] = []
    changes: list[float] = []
    data_state, best, step_length = start, solution, 1.0  # the data were taken near `data_state`
    try:
        while not solution.forced_status:
            attempt = solution.attempt
            history.append(attempt.objective)
            run.report_progress(f"assigning data: pass {len(history)}, {attempt.objective:.8g}")
            distance = material.near(attempt.state)
            change = data_change(material, attempt.measures, distance)
            moved = has_tangents and relative_difference(attempt.measures, data_state) > _LEAST_MOVE
            if change <= SETTLED and not moved:
                break
            if change <= min(changes, default=math.inf):
                best = solution
            changes.append(change)
            if len(history) >= max_passes or (has_tangents and _stalls(changes)):
                if has_tangents:
                    solution = best
                if not (has_tangents and min(changes) <= UNSETTLED):
                    raise StoppedError("iteration_limit")
                break
            run.check_clock()
            # Tangents can overshoot, so a pass that made things worse is followed half the way.
            overshot = has_tangents and len(changes) > 1 and change > changes[-2]
            step_length = step_length / 2 if overshot else min(2 * step_length, 1.0)
            data_state = _between(data_state, attempt.state, step_length)
            solution = solve(distance if step_length == 1 else material.near(data_state), solution)
    except STOP_EXCEPTIONS as stop:
        solution = run.stopped_at(solution, stop)
    return replace(solution, history=tuple(history))


def data_change(material: Material, measures: Measures, distance: Distance) -> float:
    """How much a new distance differs, at the state, from the one that the state was solved for.

    For the nearest rows it is (d²_old − d²_new)/d²_old. For tangents it is ‖∇d²_new − ∇d²_old‖
    over the state's norm. With regions of both kinds it is the larger. In every integral a weak
    zone is magnified, so that it has to settle on its own scale.
    """
    program, state = measures.program, measures.state
    magnified = measures.weights / measures.tolerance_share
    extra_weights = magnified - measures.weights
    energy = measures.energy + extra_weights @ program.metric.energy_density(state.e, state.s)
    nearest = material.nearest_point_mask
    before = program.distance.of_material.local(state)
    gain = (magnified * nearest) @ (before - distance.of_material.local(state))
    of_rows = gain / (
        program.distance_squared(state) + extra_weights @ before + _LEAST_DISTANCE * energy
    )
    if material.is_nearest_point:
        return float(of_rows)
    in_e, in_s = np.subtract(distance.derivatives(state), program.distance.derivatives(state))
    of_tangents = (magnified * ~nearest) @ program.metric.energy_density(in_s, in_e)
    return max(float(of_rows), math.sqrt(of_tangents / energy))


def relative_difference(measures: Measures, other: State) -> float:
    """√(½‖e − e′‖²/‖e‖² + ½‖s − s′‖²/‖s‖²), in norms that magnify weak zones."""
    state, metric = measures.state, measures.program.metric

    def squared_norms(e: Floats, s: Floats) -> Floats:
        parts = [metric.energy_density(e, 0 * s), metric.energy_density(0 * e, s)]
        return np.asarray(parts @ (measures.weights / measures.tolerance_share))

    sizes = np.maximum(squared_norms(state.e, state.s), _LEAST_PART * measures.energy)
    return math.sqrt(np.mean(squared_norms(state.e - other.e, state.s - other.s) / sizes))


def _stalls(changes: list[float]) -> bool:
    """Whether the tangents cycle or run away."""
    before = min(changes[:-_PATIENCE], default=math.inf)
    return min(changes[-_PATIENCE:]) >= _PROGRESS * before or not changes[-1] < _RUNAWAY


def _between(start: State, end: State, share: float) -> State:
    def mixed(a: Floats, b: Floats) -> Floats:
        return a + share * (b - a)

    return State(mixed(start.u, end.u), mixed(start.e, end.e), mixed(start.s, end.s))
