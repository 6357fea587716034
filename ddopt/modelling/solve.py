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

import numpy as np
import pyomo.core as pyo

from ddopt.errors import InputError
from ddopt.formulations.arrays import read
from ddopt.formulations.distance import write_parameters
from ddopt.formulations.hard import Hard
from ddopt.formulations.names import is_built_in
from ddopt.formulations.penalty import penalty_towards
from ddopt.formulations.values import read_multiplier, write_duals, write_values
from ddopt.modelling import advice
from ddopt.modelling.backend import ModelBackend, model_backend, objective_factor
from ddopt.modelling.build import in_users_units
from ddopt.modelling.changes import (
    Changes,
    accept_fixed_heads,
    active_objective,
    as_built,
    changes_in,
    program_in,
    scope_of,
    state_in,
)
from ddopt.nlp import pairs
from ddopt.nlp.compiled import Compiled
from ddopt.nlp.optimality import kkt_errors
from ddopt.result import Result, Stage
from ddopt.solving.bound import Prover, has_exact_penalty
from ddopt.solving.conclusion import log_warnings, make_result
from ddopt.solving.passes import MAX_SMOOTHED_PASSES, UNSETTLED, data_change
from ddopt.solving.rest import solve_at_rest
from ddopt.solving.run import STOPS, Run
from ddopt.solving.settings import Settings, check_solver
from ddopt.solving.solution import Attempt, Solution
from ddopt.solving.step import Step
from ddopt.solving.unconstrained import solve_linear, solve_without_law
from ddopt.verification.checks import Check, checks_of
from ddopt.verification.measures import Measures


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
    with model_backend(model, changes, run) as backend:
        found = _solve_with(backend)
    solution = _with_bound(model, changes, _under_models_law(model, changes, found, run))
    return _result(model, changes, run.take_stages(solution), run)


def extract_result(model: Any) -> Result:
    """The result for the values that the model holds."""
    run, changes = Run(Settings("direct", "user's")), changes_in(model)
    attempt = _judge(model, changes)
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


def _solve_with(backend: ModelBackend) -> Solution:
    """Solve the backend's model, which to the sequence is one hard problem, and load the point."""
    start = Solution(backend.base)
    material = as_built(backend.model).discretization.material
    material = material.with_fixed_data(backend.base.program.distance)
    smoothed = material.smoothed_data()
    # The user's changes may take the state far from the rows that the model holds. So the passes
    # start, as always, from the solution for the smoothed rows, but with those changes.
    if smoothed.samples != material.samples:
        point = backend.point_for(smoothed.near(backend.base.state), backend.base)
        step = Step(
            smoothed, Solution(point), backend, provable=False, max_passes=MAX_SMOOTHED_PASSES
        )
        (start,) = step.solve([Hard()])
        near = start.attempt if math.isfinite(start.attempt.objective) else point
        point = backend.point_for(material.near(near.state), near)
        start = replace(start, attempt=point, smoothed_state=near.state)
    (found,) = Step(material, start, backend, provable=False).solve([Hard()])
    backend.load(found.attempt)
    return replace(found, stages=start.stages + found.stages, seconds=start.seconds + found.seconds)


def _under_models_law(model: Any, changes: Changes, found: Solution, run: Run) -> Solution:
    """What the sequence `found` for its hard problem, as a solution in the model's formulation."""
    attempt = _judge(model, changes)
    if not found.has_multiplier:
        checks = {**attempt.extra_checks, **found.attempt.extra_checks}
        checks.pop("model_optimality", None)
        attempt = replace(attempt, extra_checks=checks, optimality_replaced=True)
    solution = replace(found, attempt=attempt, penalty=None, penalties=())
    if has_exact_penalty(attempt.law) and not changes.objective:
        solution = replace(
            solution,
            penalty=found.penalty and _as_penalty(found.penalty, attempt),
            penalties=tuple(_as_penalty(penalty, attempt) for penalty in found.penalties),
        )

    if found.status in STOPS or (found.forced_status and found.attempt.verified):
        return solution
    if attempt.verified:  # the explanation is about a hard constraint, so it fits no other law
        return solution.with_explanation(found.explanation if attempt.law.ceiling == 0 else "")
    if found.status == "solved":
        return solution.with_explanation(" ".join(advice.remedies(model, changes, attempt)))
    status, cause = advice.diagnose(model, changes, found, run)
    return solution.with_explanation(cause, "" if status == "not_verified" else status)


def _as_penalty(relaxed: Attempt, final: Attempt) -> Attempt:
    """Restate a stage of the backend's continuation as a solution of `Penalty(R)`.

    `exact_range` and the lower bound can then use it, as they do in a plain solve. `final` is the
    model's last point. In a penalty's model the lower weight counts: its own, or the stage's.
    """
    law = penalty_towards(final.law, min(relaxed.law.limit, final.law.limit))
    program = replace(final.program, equations=relaxed.program.equations)
    measures = Measures(program, relaxed.state, relaxed.multiplier, final.measures.datum)
    checks = checks_of(relaxed.measures.residuals)
    return Attempt(law, measures, relaxed.stage, extra_checks=checks, optimality_replaced=True)


def _judge(model: Any, changes: Changes) -> Attempt:
    """The model's point. Once it is changed, only its own duals can show that to be optimal."""
    discretization, program = as_built(model).discretization, program_in(model)
    law, material, multiplier = program.law, discretization.material, read_multiplier(model)
    if multiplier is None:
        multiplier = np.zeros(len(model.points))
    measures = Measures(program, state_in(model), multiplier, discretization.datum)

    checks: dict[str, Check] = {}
    if changes or not is_built_in(law):
        checks = checks_of(_model_errors(model, changes))
    if material.depends_on_state and math.isfinite(program.distance_squared(measures.state)):
        material = material.with_fixed_data(program.distance)
        change = data_change(material, measures, material.near(measures.state))
        checks["assignment"] = Check(max(change, 0.0), UNSETTLED)
    stage = Stage("the changed model" if changes else law.label)
    return Attempt(law, measures, stage, extra_checks=checks, optimality_replaced=bool(changes))


def _model_errors(model: Any, changes: Changes) -> dict[str, float]:
    """The scaled errors in the model's constraints and, if it was changed, in its optimality."""
    scope = scope_of(model)
    with pairs.penalized_pairs(scope, pairs.WEIGHTS[0]) as largest_product:
        compiled = Compiled(scope)
        if changes.objective:  # the factor from `build` may make any gradient look like zero
            at_least = max(compiled.function_scale[-1], compiled.natural_function_scales()[-1])
            compiled.function_scale[-1] = min(at_least, objective_factor(model, compiled))
        infeasibility, optimality = kkt_errors(compiled)
        errors = {"model_rows": max(infeasibility, largest_product())}
    if changes:
        errors["model_optimality"] = optimality if advice.has_duals(model) else math.inf
    return errors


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
    discretization = as_built(model).discretization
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
