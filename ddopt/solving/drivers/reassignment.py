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

# For exact data the distance tends to 0. It counts as at least this share of the squared norm.
_LEAST_DISTANCE = 2e-5


def reassign(
    solve: Callable[[Distance, Attempt], Attempt],
    attempt: Attempt,
    *,
    material: Material,
    max_passes: int,
    journal: Journal,
) -> Attempt:
    """From a first attempt, until the data near its state are those that it was solved for.

    `solve` gets the next distance and the last attempt. It ends the passes by giving a verdict.
    A stop returns the last whole pass, marked.
    """
    if not material.moves:
        return attempt
    history: list[float] = []
    anchor, earlier, share = attempt.state, math.inf, 1.0
    try:
        while not attempt.verdict:
            history.append(attempt.objective)
            journal.tell(f"assigning data: pass {len(history)}, {attempt.objective:.8g}")
            nearer = material.near(attempt.state)
            stale = staleness(material, attempt.measures, nearer)
            if not material.descends:  # a steep tangent changes little and yet moves the state
                stale = max(
                    stale, _move(attempt.measures, anchor) if len(history) > 1 else math.inf
                )
            if stale <= SETTLED:
                break
            if len(history) >= max_passes:
                raise StoppedError("iteration_limit")
            journal.check_clock()
            # Tangents can overshoot, so a pass that made things worse is followed half the way.
            share = share / 2 if stale > earlier and not material.descends else min(2 * share, 1.0)
            anchor, earlier = _between(anchor, attempt.state, share), stale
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
    if material.descends:
        before = program.distance_squared(state)
        gain = before - nearer.squared(weights, state)
        return gain / (before + _LEAST_DISTANCE * measures.energy)
    in_e, in_s = np.subtract(nearer.derivatives(state), program.distance.derivatives(state))
    return math.sqrt(weights @ program.metric.energy_density(in_s, in_e) / measures.energy)


def _move(measures: Measures, start: State) -> float:
    """How far the state lies from `start`, as a share of its norm."""
    e, s = measures.state.e - start.e, measures.state.s - start.s
    return math.sqrt(
        measures.weights @ measures.program.metric.energy_density(e, s) / measures.energy
    )


def _between(start: State, end: State, share: float) -> State:
    def mixed(a: Floats, b: Floats) -> Floats:
        return a + share * (b - a)

    return State(mixed(start.u, end.u), mixed(start.e, end.e), mixed(start.s, end.s))
