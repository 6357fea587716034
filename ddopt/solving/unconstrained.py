"""The solution without the law, from which every solve starts.

For one distance that program is linear. Measured rows need passes, which begin at the better of
two states: the Darcy solution, and the solution for a surface fitted through the rows.
"""

from __future__ import annotations

import time
from dataclasses import replace

import numpy as np

from ddopt.algebra.factors import Factors
from ddopt.algebra.refinement import is_nearly_flat, refine
from ddopt.core.distance import Distance
from ddopt.core.equations import Equations
from ddopt.core.state import State
from ddopt.discretization.discretize import Discretization
from ddopt.discretization.material import Material
from ddopt.errors import InputError
from ddopt.formulations.unconstrained import Unconstrained
from ddopt.program import Program
from ddopt.result import Stage
from ddopt.solving.passes import MAX_SMOOTHED_PASSES, iterate_data
from ddopt.solving.run import Run
from ddopt.solving.solution import Attempt, Solution
from ddopt.solving.weighing import weigh_observations
from ddopt.verification.measures import Measures

# Without the law, a pass over the nearest rows is only a back-substitution.
_MAX_PASSES = 2000


def start_without_law(
    discretization: Discretization,
    run: Run,
    factors: Factors | None = None,
    start: State | None = None,
) -> tuple[Discretization, Solution]:
    """The discretization with its observations weighed, and its solution without the law.

    A step in time may bring the `factors` of its matrices, and the last step's state as a `start`.
    """
    equations = discretization.equations
    shared = factors or Factors(equations, discretization.material.metric)

    def solve(material: Material) -> Solution:
        return solve_without_law(equations, material, run, factors=shared, start=start)

    weighed = weigh_observations(discretization, solve, run)
    return weighed, solve(weighed.material)


def solve_linear(program: Program) -> Attempt:
    """min d² on the balanced states, whatever the program's law."""
    started, law = time.monotonic(), Unconstrained()
    equations, distance, zones = program.equations, program.distance, program.factors.zones
    lagrangian = program.factors.unconstrained(distance)
    state, eta = lagrangian.stationary_point(equations, distance)
    if is_nearly_flat(equations, zones, state):
        state = refine(lagrangian, equations, distance, zones=zones, u=state.u, eta=eta)
    points = len(program.equations.weights)
    stage = Stage(
        law.label,
        solver="RSLAB",
        termination="converged",
        iterations=0,
        seconds=time.monotonic() - started,
        points=points,
    )
    return Attempt(law, Measures(program, state, np.zeros(points)), stage)


def solve_without_law(
    equations: Equations,
    material: Material,
    run: Run,
    *,
    factors: Factors,
    start: State | None = None,
) -> Solution:
    """min d² for this material. All its passes count as one stage."""
    run.report_progress("solving without the second law")
    started = time.monotonic()

    def solve(distance: Distance, last: Solution | None = None) -> Solution:
        return Solution(solve_linear(Program(equations, distance, Unconstrained(), factors)))

    def settle(data: Material, state: State, max_passes: int) -> Solution:
        first = solve(data.near(state))
        return iterate_data(
            solve, first, start=state, material=data, max_passes=max_passes, run=run
        )

    def distance_to_data(state: State) -> float:
        return material.near(state).squared(equations.weights, state)

    try:
        state, smoothed_state = start or factors.darcy_state(equations), None
        smoothed = material.smoothed_data()
        if smoothed.samples != material.samples:
            smoothed_state = settle(smoothed, state, MAX_SMOOTHED_PASSES).attempt.state
            # The last step's state does not obey these equations, so it is no candidate.
            state = smoothed_state if start else min(state, smoothed_state, key=distance_to_data)
        solution = settle(material, state, _MAX_PASSES)
    except np.linalg.LinAlgError:
        raise InputError(
            "The equations are singular to rounding. Fix a head on every connected part of the"
            " mesh, and keep the conductivity and the reaction within some twelve decades."
        ) from None
    stage = replace(
        solution.attempt.stage,
        termination=solution.forced_status or "converged",
        iterations=len(solution.history),
        seconds=time.monotonic() - started,
    )
    if material.depends_on_state:
        stage = replace(stage, program="unconstrained alternation")
    attempt = replace(solution.attempt, stage=stage)
    return replace(solution, attempt=attempt, smoothed_state=smoothed_state)
