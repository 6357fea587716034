"""Solve a steady model, or check the point that another solver left in it.

Other data, and whatever the user has only added, leave the model a program on the arrays
(`on_arrays.py`). After any other change, and as the last resort, the whole model goes to the solver
(`whole.py`). The sequence is the same, and the model holds the solution afterwards.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import pyomo.core as pyo

from ddopt.errors import InputError
from ddopt.formulations.names import is_built_in
from ddopt.interior.border import obstacle_to
from ddopt.modelling import advice
from ddopt.modelling.additions import (
    NotAnAdditionError,
    UsersAdditions,
    read_additions,
    write_duals_of_bounds,
)
from ddopt.modelling.changes import (
    Changes,
    accept_fixed_heads,
    active_objective,
    as_built,
    discretization_in,
    program_in,
    refuse_inner_block,
)
from ddopt.modelling.judging import judge, with_level_of
from ddopt.modelling.objective import slopes_of
from ddopt.modelling.on_arrays import solve_on_arrays, with_plain_point, write_solution
from ddopt.modelling.proof import with_bound_from_duals, with_plain_bound
from ddopt.modelling.whole import solve_whole
from ddopt.notes import Note
from ddopt.result import Result
from ddopt.solving.conclusion import log_warnings, make_result
from ddopt.solving.rest import solve_at_rest
from ddopt.solving.run import STOPS, Run
from ddopt.solving.settings import INTERIOR, Settings, check_solver
from ddopt.solving.solution import Attempt, Solution
from ddopt.solving.unconstrained import solve_linear

# A barrier leaves less than this share of the objective and the state's norm in the slacks.
_SURPLUS = 1e-6


def solve_steady(
    model: Any, changes: Changes, settings: Settings, progress: Callable[[str], None] | None
) -> Result:
    check_solver(settings)
    refuse_inner_block(model, changes)
    run = Run(settings, progress)
    solution, notes = _solve(model, changes, run)
    return _result(model, changes, run.take_stages(solution), settings, notes)


def extract_steady(model: Any, changes: Changes) -> Result:
    """The result for the values that the model holds."""
    run = Run(Settings("direct", "user's"))
    attempt = judge(model, changes)
    solution = Solution(attempt)
    if not attempt.verified:
        solution = _at_rest(model, changes, attempt) or solution.with_explanation(
            " ".join(advice.remedies(model, changes, attempt))
        )
    return _result(
        model, changes, run.take_stages(_proved(model, changes, solution, run)), run.settings
    )


def _solve(model: Any, changes: Changes, run: Run) -> tuple[Solution, list[Note]]:
    """The solution, which the model then holds, and a note if it took the slow way."""
    law = as_built(model).program.law
    accept_fixed_heads(model)
    if not changes and is_built_in(law):
        write_duals_of_bounds(model, [], unit=1.0)
        return write_solution(model, changes, None, solve_on_arrays(model, None, run)), []
    if law.needs_multiplier:
        raise InputError(advice.no_multiplier_for(changes))

    failed = None
    try:
        users = _additions_for_arrays(model, changes, run.settings)
    except NotAnAdditionError as obstacle:
        reason = str(obstacle)
    else:
        solution = solve_on_arrays(model, users, run)
        if solution.status == "solved" or solution.status in STOPS:
            solution = with_plain_point(*with_plain_bound(model, changes, solution, run))
            notes = list(_about_slow_stages(users, solution))
            return write_solution(model, changes, users, solution), notes
        if not solution.attempt.balanced:
            status, cause = advice.diagnose(changes, solution, run)
            if status == "infeasible":
                solution = solution.with_explanation(cause, status)
                return write_solution(model, changes, users, solution), []
        failed, reason = solution, "the stages with them reached no verified point"

    solution = solve_whole(model, changes, run)
    if failed:
        solution = solution.after(failed)
    return _proved(model, changes, solution, run), [_whole_model_note(reason)] if reason else []


def _additions_for_arrays(model: Any, changes: Changes, settings: Settings) -> UsersAdditions:
    """Raises `NotAnAdditionError` if the whole model is needed: with no text, if on request."""
    law = as_built(model).program.law
    if settings.strategy == "direct" or not settings.presolve:
        raise NotAnAdditionError
    if not (is_built_in(law) and law.spares_admissible_points):
        raise NotAnAdditionError(f"{law.name} has constraints of its own at every point")
    users = read_additions(model, changes, move=True)
    if settings.solver == INTERIOR and obstacle_to(users.additions):
        raise NotAnAdditionError(obstacle_to(users.additions))
    return users


def _about_slow_stages(users: UsersAdditions, solution: Solution) -> Iterator[Note]:
    obstacle, points = obstacle_to(users.additions), len(solution.attempt.multiplier)
    if obstacle and any(stage.iterations and stage.points == points for stage in solution.stages):
        yield _whole_model_note(
            f"{obstacle}, and too much of the mesh is concerned to leave any out"
        )


def _whole_model_note(reason: str) -> Note:
    return Note("whole_model", f"Neither the presolve nor the fast start served: {reason}.")


def _at_rest(model: Any, changes: Changes, attempt: Attempt) -> Solution | None:
    """Water at rest has no multipliers to show that it is optimal, but it has a bound."""
    if changes or as_built(model).discretization.material.depends_on_state:
        return None
    return solve_at_rest(solve_linear(attempt.program), attempt.law, attempt.measures)


def _proved(model: Any, changes: Changes, solution: Solution, run: Run) -> Solution:
    """With the best bound for the point that the model holds. A block of a larger one has none."""
    if changes.scope is not model:
        return solution
    return with_plain_bound(model, changes, with_bound_from_duals(model, changes, solution), run)[0]


def _result(
    model: Any,
    changes: Changes,
    solution: Solution,
    settings: Settings,
    notes: list[Note] | None = None,
) -> Result:
    """The usual result, but with the model's own objective and level of heads, and its warnings."""
    discretization = discretization_in(model)
    if changes or solution.unconstrained_objective is None:
        has_least = changes.only_narrows and not discretization.material.depends_on_state
        least = solve_linear(program_in(model)).objective if has_least else None
        solution = replace(solution, unconstrained_objective=least)
    result = make_result(discretization, solution, settings)
    if changes:
        result = with_level_of(model, result)
    if changes.objective or not (changes.only_narrows or solution.attempt.program.additions):
        result = _with_models_objective(model, changes, result)
    elif changes and _overpays(model, solution.attempt):
        result = replace(_with_models_objective(model, changes, result), globally_optimal=False)
    about_model = advice.about_model(model, changes, result)
    result = replace(result, notes=(*result.notes, *(notes or ()), *about_model))
    log_warnings([result])
    return result


def _overpays(model: Any, attempt: Attempt) -> bool:
    """Whether the penalty exceeds the law's cost, as it does if a user's bound holds a slack up."""
    cost = float(attempt.measures.weights @ attempt.law.cost(attempt.measures.power))
    paid = pyo.value(as_built(model).penalty, exception=False)
    return bool(paid and paid > cost + _SURPLUS * attempt.measures.size)


def _with_models_objective(model: Any, changes: Changes, result: Result) -> Result:
    """A block of a larger model reports its own share. A maximum has no lower bound."""
    objective = active_objective(model) if changes.scope is model else model.objective
    value, bound = pyo.value(objective, exception=False), result.lower_bound
    if bound is not None:
        unit = float(slopes_of(changes).units[0])
        bound = unit * bound if unit > 0 else None
    return replace(result, objective=math.nan if value is None else float(value), lower_bound=bound)
