"""Judge the point that a model holds: by the arrays, and by its own constraints and duals."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ddopt.formulations.names import is_built_in
from ddopt.formulations.values import read_multiplier
from ddopt.modelling import advice
from ddopt.modelling.backend import objective_factor
from ddopt.modelling.changes import (
    Changes,
    as_built,
    program_in,
    scope_of,
    state_in,
)
from ddopt.nlp import pairs
from ddopt.nlp.compiled import Compiled
from ddopt.nlp.optimality import kkt_errors
from ddopt.result import Stage
from ddopt.solving.passes import UNSETTLED, data_change
from ddopt.solving.solution import Attempt
from ddopt.verification.checks import Check, checks_of
from ddopt.verification.measures import Measures


def judge(model: Any, changes: Changes) -> Attempt:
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
