"""Solve a model from `build`, or check the point that another solver left in it.

A model whose data alone were changed is still a plain problem, and is solved on the arrays. Any
other goes through the same sequence with a `ModelBackend`. Either way the model holds the solution
afterwards. A changed model's result is then judged as `extract` would judge it.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import pyomo.core as pyo

from ddopt.errors import InputError
from ddopt.formulations.arrays import read
from ddopt.formulations.distance import write_parameters
from ddopt.formulations.names import is_built_in
from ddopt.formulations.values import write_duals, write_values
from ddopt.modelling import advice
from ddopt.modelling.build import in_users_units
from ddopt.modelling.changes import (
    Changes,
    accept_fixed_heads,
    active_objective,
    as_built,
    changes_in,
    discretization_in,
    program_in,
    scope_of,
)
from ddopt.modelling.judging import judge
from ddopt.modelling.whole import solve_whole
from ddopt.result import Result
from ddopt.solving.bound import Prover
from ddopt.solving.conclusion import log_warnings, make_result
from ddopt.solving.rest import solve_at_rest
from ddopt.solving.run import Run
from ddopt.solving.settings import Settings, check_solver
from ddopt.solving.solution import Attempt, Solution
from ddopt.solving.step import Step
from ddopt.solving.unconstrained import solve_linear, solve_without_law


def solve_model(model: Any, settings: Settings, progress: Callable[[str], None] | None) -> Result:
    law, changes = as_built(model).program.law, changes_in(model)
    check_solver(settings)
    if scope_of(model) is not model:
        raise InputError(
            f"'{model.name}' is a block of a larger model. Solve that with"
            " pyo.SolverFactory('ddopt_ipopt'), and then extract this block."
        )
    run = Run(settings, progress)
    accept_fixed_heads(model)
    if not changes and is_built_in(law):
        return _result(model, changes, _solve_on_arrays(model, run), run)
    if law.needs_multiplier:
        raise InputError(advice.no_multiplier_for(changes))
    solution = _with_bound(model, changes, solve_whole(model, changes, run))
    return _result(model, changes, run.take_stages(solution), run)


def extract_result(model: Any) -> Result:
    """The result for the values that the model holds."""
    run, changes = Run(Settings("direct", "user's")), changes_in(model)
    attempt = judge(model, changes)
    solution = Solution(attempt)
    if not attempt.verified:
        solution = _at_rest(model, changes, attempt) or solution.with_explanation(
            " ".join(advice.remedies(model, changes, attempt))
        )
    return _result(model, changes, run.take_stages(_with_bound(model, changes, solution)), run)


def _solve_on_arrays(model: Any, run: Run) -> Solution:
    """Solve the plain problem that has the model's data, and write its solution into the model."""
    discretization, program = as_built(model).discretization, program_in(model)
    material = discretization.material.with_fixed_data(program.distance)
    unconstrained = solve_without_law(program.equations, material, run, factors=program.factors)
    step = Step.on_arrays(replace(discretization, material=material), unconstrained, run)
    (solution,) = step.solve([program.law])

    attempt = solution.attempt
    write_parameters(model, attempt.program.distance)
    write_values(model, attempt.law, in_users_units(discretization, attempt.iterate))
    write_duals(model, attempt.program.distance, attempt.iterate)
    return solution


def _at_rest(model: Any, changes: Changes, attempt: Attempt) -> Solution | None:
    """Water at rest has no multipliers to show that it is optimal, but it has a bound."""
    if changes or as_built(model).discretization.material.depends_on_state:
        return None
    return solve_at_rest(solve_linear(attempt.program), attempt.law, attempt.measures)


def _with_bound(model: Any, changes: Changes, solution: Solution) -> Solution:
    """Added constraints and tighter bounds only shrink the feasible set, so a bound still holds."""
    if not changes.only_narrows or as_built(model).discretization.material.depends_on_state:
        return solution
    least = solve_linear(solution.attempt.program).objective
    solution = replace(solution, unconstrained_objective=least)
    if not math.isfinite(solution.attempt.objective):
        return solution
    return Prover().with_bound(solution, solution.certificate)


def _result(model: Any, changes: Changes, solution: Solution, run: Run) -> Result:
    """The usual result, but with the model's own objective and level of heads, and its warnings."""
    discretization = discretization_in(model)
    result = make_result(discretization, solution, run.settings)
    if changes and discretization.floating:  # the user may have given such heads another level
        heads, in_model = result.u.copy(), read(model.u)
        for part in discretization.floating:
            heads[part.nodes] = in_model[part.nodes]
        result = replace(result, u=heads)
    if not changes.only_narrows:
        # A block of a larger model reports its own share.
        objective = model.objective if scope_of(model) is not model else active_objective(model)
        value = pyo.value(objective, exception=False)
        result = replace(result, objective=math.nan if value is None else float(value))
    result = replace(result, notes=(*result.notes, *advice.about_model(model, changes, result)))
    log_warnings([result])
    return result
