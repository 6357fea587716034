"""What a user does with a model, whether steady or in time: build it, solve it, or check it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

from ddopt.checked import checked
from ddopt.core.formulation import Formulation
from ddopt.errors import InputError
from ddopt.formulations.hard import Hard
from ddopt.modelling.blocks import objective_of_tied_blocks
from ddopt.modelling.build import build_steady
from ddopt.modelling.changes import changes_in
from ddopt.modelling.horizon import build_horizon, horizon_of
from ddopt.modelling.solve import extract_steady, solve_steady
from ddopt.modelling.steps import extract_horizon, solve_horizon
from ddopt.problem.problem import Problem
from ddopt.result import Result
from ddopt.series import FinishedStep
from ddopt.solving.settings import Settings, check_laws


@checked
def build(
    problem: Problem,
    formulation: Formulation | None = None,
    *,
    start: Result | None = None,
    unknown_heads: Sequence[str] = (),
) -> Any:
    """The program as a Pyomo `ConcreteModel`, in the user's units (docs/modelling.md).

    start          a result at which the variables start, instead of the unconstrained solution
    unknown_heads  boundaries whose fixed head becomes the variable `head[name]`

    For measured rows the model holds the data nearest to its start. `ddopt.solve(model)` chooses
    them anew. A problem in time gives a model with a block `step[k]` for each step.
    """
    law = Hard() if formulation is None else formulation
    check_laws([law])
    if problem.time is None:
        return build_steady(problem, law, start=start, unknown_heads=unknown_heads)
    if start is not None:
        raise InputError(
            "start: a result holds one step, and a model in time needs them all. Leave it out, or"
            " set the values of the variables in model.step."
        )
    return build_horizon(problem, problem.time, law, unknown_heads)


def solve_model(
    model: Any,
    settings: Settings,
    progress: Callable[[str], None] | None,
    on_step: Callable[[FinishedStep], None] = lambda _: None,
) -> Result:
    """The model holds the solution afterwards."""
    horizon = horizon_of(model)
    if horizon:
        return solve_horizon(model, horizon, settings, progress, on_step)
    return solve_steady(model, changes_in(model), settings, progress)


def extract_result(model: Any) -> Result:
    """The result for the values that the model holds."""
    horizon = horizon_of(model)
    with objective_of_tied_blocks(model):
        if horizon:
            return extract_horizon(model, horizon)
        return extract_steady(model, changes_in(model))
