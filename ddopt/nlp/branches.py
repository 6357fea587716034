"""Solve a model with complementarity pairs.

A penalty on the products tells which side of each pair vanishes. That choice is a branch. With
those sides held at zero, what is left is an ordinary program, and its solution meets the pairs.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np
import pyomo.core as pyo

from ddopt.arrays import Floats, Ints
from ddopt.nlp import pairs
from ddopt.nlp.compiled import Compiled
from ddopt.nlp.ipopt import Outcome, run_ipopt
from ddopt.nlp.options import Options
from ddopt.nlp.pairs import measure

# --- Solve a program with one side of each complementarity pair held at zero.

# Calls IPOPT from the model's values, with further settings.
Run: TypeAlias = Callable[[Compiled, Options], Outcome]

SOLVED = ("converged", "acceptable")
STOPPED = ("interrupted", "time_limit")

# A small barrier keeps IPOPT near the point that chose the branch.
_BRANCH_SETTINGS = {"bound_relax_factor": 0.0, "mu_init": 1e-4, "warm_start_init_point": "no"}
# From a solution IPOPT needs few steps. If it needs more, the solution stays as it is.
_REFINING_SETTINGS = {"tol": 1e-10, "max_iter": 100}

# IPOPT's tolerances are absolute, and too coarse for quantities below this size.
_SMALL = 1e-2
# A side that should be zero ends near the root of the last barrier, 5e-5, if no force holds it.
_NEARLY_ZERO = 1e-3
# IPOPT refuses more equations than variables, but takes any number of ranges this narrow.
_PLAY = 1e-10
# The penalty leaves few sides to switch. The limit only ends a search that would be endless.
_MAX_SWITCHES = 20
# Each refinement resolves about five more decades.
_MAX_REFINEMENTS = 3


def best_branch(
    program: Compiled, held: Ints, run: Run, *, unit: float = 1.0
) -> tuple[Outcome, Ints]:
    """Hold side `held` of each pair, and switch where both are zero and the other would pay."""
    found, each = pairs.stand_ins(program.model), np.arange(len(held))

    def solve(choice: Ints) -> tuple[Outcome, Floats]:
        signs = [both[side] for both, side in zip(found.signs, choice.tolist(), strict=True)]
        program.hold(signs)
        outcome = run(program, _BRANCH_SETTINGS)
        if outcome.termination == "too_few_degrees_of_freedom":
            program.hold(signs, play=_PLAY)
            outcome = run(program, _BRANCH_SETTINGS)
        return outcome, program.forces(outcome.solution, signs)

    best, forces = solve(held)
    if best.termination not in SOLVED:
        return best, held
    for _ in range(_MAX_SWITCHES):
        program.move_to(best.solution.x)
        sides = measure(program.model, found.pairs)
        at_corner = (np.abs(sides.values) / sides.sizes)[each, 1 - held] < _NEARLY_ZERO * unit
        switch = at_corner & (forces < 0)
        if not switch.any():
            break
        other, forces = solve(held ^ switch)
        if other.termination in (*STOPPED, "diverging", "iteration_limit"):
            return other, held
        if other.termination not in SOLVED or _cost(program, other) >= _cost(program, best):
            break
        best, held = other, held ^ switch
    else:
        best = replace(best, termination="iteration_limit")
    return best, held


def refine(program: Compiled, best: Outcome, *, held: Ints, run: Run) -> Outcome:
    """Where the pairs' variables or the objective are small, solve again in their own units."""

    def closely(program: Compiled, settings: Options) -> Outcome:
        return run(program, {**settings, **_REFINING_SETTINGS})

    found, unit = pairs.stand_ins(program.model), math.inf
    for _ in range(_MAX_REFINEMENTS):
        program.move_to(best.solution.x)
        last, unit = unit, min(measure(program.model, found.pairs).largest_unscaled or 1.0, 1.0)
        before = program.row_scale[-1]
        program.scale(sizes=np.clip(np.abs(best.solution.x), unit, 1.0))
        is_small = unit < _SMALL or before / program.row_scale[-1] < _SMALL
        if not is_small or unit > last / 10:
            break
        refined, held = best_branch(program, held, closely, unit=unit)
        if refined.termination in STOPPED:
            return refined
        rise = (_cost(program, refined) - _cost(program, best)) * program.row_scale[-1]
        if refined.termination != "converged" or rise > pairs.PRODUCT_TOLERANCE:
            break
        best = refined
    return best


def _cost(program: Compiled, outcome: Outcome) -> float:
    return float(program.functions.values(outcome.solution.x)[-1])


# --- Solve a model with complementarity pairs.
#
# A penalty on the products tells which side of each pair vanishes. That choice is a branch. With
# those sides held at zero, what is left is an ordinary program, and its solution meets the pairs.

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
