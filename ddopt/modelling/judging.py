"""Judge the point that a model holds: by the arrays, and by its own constraints and duals."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np

from ddopt.formulations.arrays import read
from ddopt.formulations.names import is_built_in
from ddopt.formulations.values import read_multiplier
from ddopt.modelling import advice
from ddopt.modelling.changes import Changes, as_built, program_in, state_in
from ddopt.modelling.objective import Slopes, objective_factor, slopes_of
from ddopt.nlp import pairs
from ddopt.nlp.compiled import Compiled
from ddopt.nlp.optimality import kkt_errors
from ddopt.result import Result, Stage
from ddopt.solving.passes import UNSETTLED, data_change
from ddopt.solving.solution import Attempt
from ddopt.verification.checks import Check, checks_of
from ddopt.verification.measures import Measures


def judge(model: Any, changes: Changes) -> Attempt:
    """The model's point. Once it is changed, only its own duals can show that to be optimal."""
    return judge_blocks(changes)[changes.blocks.index(model)]


def judge_blocks(changes: Changes) -> list[Attempt]:
    """Each block's point. They share the checks of the model that holds them."""
    slopes = slopes_of(changes)
    has_own_law = not all(is_built_in(as_built(block).program.law) for block in changes.blocks)
    checks = checks_of(_model_errors(changes, slopes)) if changes or has_own_law else {}
    return [_judge_block(changes, slopes, index, checks) for index in range(len(changes.blocks))]


def _judge_block(changes: Changes, slopes: Slopes, index: int, checks: dict[str, Check]) -> Attempt:
    block = changes.blocks[index]
    discretization, program = as_built(block).discretization, program_in(block)
    law, material = slopes.law_as_minimized(index, program.law), discretization.material
    multiplier = read_multiplier(block)
    if multiplier is None:
        multiplier = np.zeros(len(block.points))
    elif not law.needs_multiplier:  # it was read from the duals
        multiplier = multiplier / slopes.units[index]
    measures = Measures(program.under(law), state_in(block), multiplier, discretization.datum)

    if material.depends_on_state and math.isfinite(program.distance_squared(measures.state)):
        material = material.with_fixed_data(program.distance)
        change = data_change(material, measures, material.near(measures.state))
        checks = {**checks, "assignment": Check(max(change, 0.0), UNSETTLED)}
    stage = Stage("the changed model" if changes else law.label)
    return Attempt(law, measures, stage, extra_checks=checks, optimality_replaced=bool(changes))


def _model_errors(changes: Changes, slopes: Slopes) -> dict[str, float]:
    """The scaled errors in the model's constraints and, if it was changed, in its optimality."""
    with pairs.penalized_pairs(changes.scope, pairs.WEIGHTS[0]) as largest_product:
        compiled = Compiled(changes.scope)
        if changes.objective:  # the factor from `build` may make any gradient look like zero
            at_least = max(compiled.function_scale[-1], compiled.natural_function_scales()[-1])
            compiled.function_scale[-1] = min(at_least, objective_factor(changes, slopes, compiled))
        infeasibility, optimality = kkt_errors(compiled)
        errors = {"model_rows": max(infeasibility, largest_product())}
    if changes:
        errors["model_optimality"] = optimality if advice.has_duals(changes) else math.inf
    return errors


def with_level_of(model: Any, result: Result) -> Result:
    """The result with the model's own heads where they float. The user may have set their level."""
    heads, in_model = result.u.copy(), read(model.u)
    for part in as_built(model).discretization.floating:
        heads[part.nodes] = in_model[part.nodes]
    return replace(result, u=heads)
