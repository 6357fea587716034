"""Solve a model with complementarity pairs.

A penalty on the products tells which side of each pair vanishes. That choice is a branch. With
those sides held at zero, what is left is an ordinary program, and its solution meets the pairs.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.core as pyo

from ddopt.nlp import pairs
from ddopt.nlp.compiled import Compiled
from ddopt.nlp.holding import SOLVED, STOPPED, Run, best_branch, refine
from ddopt.nlp.ipopt import Outcome, run_ipopt
from ddopt.nlp.options import Options
from ddopt.nlp.sides import measure

# The penalty relaxes the model, so no weight and no branch mends these.
_FINAL = (*STOPPED, "infeasible", "invalid_number", "too_few_degrees_of_freedom")

# A side below zero would turn the penalty into a reward. A weight that stalls is given up.
_PENALTY_SETTINGS = {"bound_relax_factor": 0.0, "max_iter": 500}
# Too low a weight can leave the penalty unbounded. A point that grew so much is not kept.
_RUNAWAY = 1e6


def solve_with_pairs(
    model: Any, settings: Options, options: Options, deadline: float
) -> tuple[Compiled, Outcome]:
    """The model is left as it was. The outcome and a user's `max_iter` count all the solves."""
    before = {id(each): (each, each.value) for each in model.component_data_objects(pyo.Var)}
    outcomes: list[Outcome] = []

    def run(program: Compiled, further: Options) -> Outcome:
        for variable in program.variables:  # a block may use the variables of others
            before.setdefault(id(variable), (variable, variable.value))
        chosen = dict(options)
        if outcomes and "max_iter" in options:
            used = sum(outcome.iterations for outcome in outcomes)
            chosen["max_iter"] = max(float(options["max_iter"]) - used, 0)
        outcomes.append(run_ipopt(program, {**settings, **further}, chosen, deadline=deadline))
        return outcomes[-1]

    try:
        program, outcome = _solve(model, run)
    finally:
        for variable, number in before.values():
            variable.set_value(number, skip_validation=True)
    iterations, seconds = sum(o.iterations for o in outcomes), sum(o.seconds for o in outcomes)
    return program, replace(outcome, iterations=iterations, seconds=seconds)


def _solve(model: Any, run: Run) -> tuple[Compiled, Outcome]:
    program, outcome, found = _penalize(model, run)
    is_met = outcome.termination in SOLVED and found.largest_product() <= pairs.PRODUCT_TOLERANCE
    # Where every pair has a factor, the model itself says how small a product has to be.
    is_stated = not any(math.isnan(pair.factor) for pair in found.pairs)
    if outcome.termination in _FINAL or (is_met and is_stated):
        return program, outcome
    held = measure(model, found.pairs).shares.argmin(axis=1)
    with pairs.penalized_pairs(model, 0.0):
        branch = Compiled(model)
        exact, held = best_branch(branch, held, run)
        if exact.termination in (*SOLVED, "small_step"):
            exact = refine(branch, exact, held=held, run=run)
    if exact.termination in ("converged", "diverging", *STOPPED):
        return branch, exact
    if is_met:
        return program, outcome
    if exact.termination in ("acceptable", "small_step", "iteration_limit"):
        return branch, exact
    return program, replace(outcome, termination="not_complementary")


def _penalize(model: Any, run: Run) -> tuple[Compiled, Outcome, pairs.StandIns]:
    """Raise the weight until the pairs are met, or it makes no difference. Moves the model."""
    for weight in pairs.WEIGHTS:
        with pairs.penalized_pairs(model, weight) as largest_product:
            program, found = Compiled(model), pairs.stand_ins(model)
            start, outcome = program.current(), run(program, _PENALTY_SETTINGS)
            x, is_solved = outcome.solution.x, outcome.termination in SOLVED
            reach = _RUNAWAY * np.maximum(np.abs(start), 1 / program.x_scale)
            if is_solved or (np.abs(x) < reach).all():
                program.move_to(x)
            is_stuck = weight > pairs.WEIGHTS[0] and np.allclose(x, start, rtol=1e-4, atol=0)
            is_met = is_solved and largest_product() <= pairs.PRODUCT_TOLERANCE
            if is_met or is_stuck or outcome.termination in _FINAL:
                break
    return program, outcome, found
