"""Alternate between the nearest rows and the solution for them. The objective never rises."""

from __future__ import annotations

import math
import time
from dataclasses import dataclass, replace

from ddopt.algebra.factors import Factors
from ddopt.discretization.discretize import Discretization
from ddopt.discretization.scales import typical_energy
from ddopt.discretization.system import State, System
from ddopt.formulations.base import Formulation
from ddopt.result import Stage
from ddopt.solving import strategy
from ddopt.solving.assignment.fitted import fitted_state
from ddopt.solving.assignment.search import Search
from ddopt.solving.journal import Journal, StoppedError
from ddopt.solving.point import Point
from ddopt.solving.strategy import Answer
from ddopt.solving.workspace import Workspace

# Stop once a new assignment gains less than this share of the objective, or of the state's
# squared norm. A table's directions settle only in the limit, and exact data tend to 0.
SETTLED_OF_OBJECTIVE = 1e-4
SETTLED_OF_ENERGY = 2e-9

_MAX_LINEAR_PASSES = 2000
_MAX_PASSES = 200


@dataclass(eq=False)
class Progress:
    """How far an alternation has come: readable also after it was stopped."""

    space: Workspace
    answer: Answer | None = None
    history: tuple[float, ...] = ()


def first_assignment(
    discretization: Discretization, factors: Factors, search: Search, journal: Journal
) -> System:
    """From a fitted law, alternate without the second law: each pass is one sparse solve."""
    started, empty = time.monotonic(), discretization.system
    journal.tell("fitting a law to the data")
    states = [fitted_state(discretization.samples, empty), factors.darcy_state(empty)]
    starts = [(search.assign(empty, state), state) for state in states]
    system, state = min(starts, key=lambda start: start[0].distance_squared(start[1]))
    termination, count = "iteration_limit", 0
    try:
        while count < _MAX_LINEAR_PASSES:
            count += 1
            state, _ = factors.unconstrained.stationary_point(system)
            journal.tell(f"assigning data: pass {count}, {system.distance_squared(state):.8g}")
            nearer = search.assign(system, state)
            if _settled(system, nearer, state, system.distance_squared(state)):
                termination = "converged"
                break
            system = nearer
            if time.monotonic() > journal.deadline:
                termination = "time_limit"
                break
    except KeyboardInterrupt:
        termination, journal.interrupted = "interrupted", True
    journal.record(
        Stage(
            *("unconstrained alternation", "SuperLU", termination, termination == "converged"),
            *(count, time.monotonic() - started, len(system.weights)),
            system.distance_squared(state),
        )
    )
    return system


def alternate(
    progress: Progress, formulation: Formulation, search: Search, offer: Point | None = None
) -> Answer:
    """Alternate with the formulation's program, from the assignment in `progress`."""
    space = progress.space
    space.journal.check_clock()
    answer = strategy.reach(space, formulation)
    if offer:
        answer = strategy.improve(space, answer, offer)
    answer = _rescued(space, answer)
    for _ in range(_MAX_PASSES):
        progress.space, progress.answer = space, answer
        if not answer.point.verified:
            return answer
        progress.history += (answer.point.objective,)
        nearer = search.assign(space.system, answer.point.state)
        if _settled(space.system, nearer, answer.point.state, answer.point.objective):
            break
        space.journal.check_clock()
        space = Workspace(
            space.discretization, nearer, space.factors, space.settings, space.journal
        )
        following = strategy.improve(
            space, strategy.reach(space, formulation), space.adopt(answer.source)
        )
        following = _rescued(space, following)
        if not following.point.improves_on(answer.point):
            message = "The program for the next assignment reached no better verified point."
            return replace(answer, status="not_verified", message=message)
        answer = following
    else:
        raise StoppedError("iteration_limit")
    return answer if answer.finished else strategy.finish(space, answer)


def _rescued(space: Workspace, answer: Answer) -> Answer:
    """The last stage is left to the last pass, unless the penalty alone does not get there."""
    needed = not answer.point.verified or (
        math.isinf(answer.point.formulation.limit) and not answer.source.exact
    )
    return replace(strategy.finish(space, answer), finished=True) if needed else answer


def _settled(system: System, nearer: System, state: State, objective: float) -> bool:
    gain = system.distance_squared(state) - nearer.distance_squared(state)
    floor = SETTLED_OF_ENERGY * typical_energy(system, state)
    return gain <= SETTLED_OF_OBJECTIVE * objective + floor
