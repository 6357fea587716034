"""Solve a model with complementarity pairs 0 ≤ a ⟂ b ≥ 0, in three steps.

1. A penalty on the products ab shows which side of each pair vanishes. That choice is a branch.
   The weight, relative to the objective and the sides, is raised until the pairs are met.
2. With those sides held at zero, an ordinary program is left, whose solution meets the pairs. As
   in an active-set method, a pair switches sides if both are zero and the held one has a negative
   multiplier.
3. If the solution is too small for IPOPT's tolerances, it is rescaled and step 2 is repeated.

Steps 2 and 3 are skipped if every pair has a `scaling_factor`, and step 1 meets them all.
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
from ddopt.nlp.ipopt import IpoptOutcome, run_ipopt
from ddopt.nlp.options import Options

# Calls IPOPT from the model's values, with further settings.
_RunIpopt: TypeAlias = Callable[[Compiled, Options], IpoptOutcome]

_SOLVED = ("converged", "acceptable")
_STOPPED = ("interrupted", "time_limit")
# The penalty relaxes the model, so no weight and no branch mends these terminations.
_FINAL = (*_STOPPED, "infeasible", "invalid_number", "too_few_degrees_of_freedom")

# A side below zero would turn the penalty into a reward. A weight that stalls is given up.
_PENALTY_SETTINGS = {"bound_relax_factor": 0.0, "max_iter": 500}
# Too low a weight can leave the penalty unbounded. A point that grew so much is not kept.
_MAX_GROWTH = 1e6
# If a larger weight moves the point by less than this share, a still larger one will not help.
_STUCK_TOLERANCE = 1e-4

# A small barrier keeps IPOPT near the point that chose the branch.
_BRANCH_SETTINGS = {"bound_relax_factor": 0.0, "mu_init": 1e-4, "warm_start_init_point": "no"}
# From a solution IPOPT needs few steps. If it needs more, the solution stays as it is.
_REFINING_SETTINGS = {"tol": 1e-10, "max_iter": 100}

# IPOPT's tolerances are absolute, and too coarse for quantities below this size.
_SMALL = 1e-2
# A side that should be zero, but whose multiplier is zero too, ends near √μ ≈ 5e-5, where μ is
# IPOPT's last barrier parameter.
_NEARLY_ZERO = 1e-3
# IPOPT refuses more equations than variables, but takes any number of ranges this narrow.
_HELD_WIDTH = 1e-10
# The penalty leaves few sides to switch. The limit only ends a search that would be endless.
_MAX_SWITCHES = 20
# Each refinement resolves about five more decades.
_MAX_REFINEMENTS = 3
# A refinement is repeated only if the variables have shrunk by this factor since the last. If
# not, their size was real, and not a trace of IPOPT's tolerance.
_MIN_SHRINKAGE = 10


def solve_with_pairs(
    model: Any, settings: Options, options: Options, deadline: float
) -> tuple[Compiled, IpoptOutcome]:
    """Return the compiled program that gave the answer, and IPOPT's outcome on it.

    The arguments are those of `run_ipopt`, and the model is left as it was. The outcome's
    iterations and seconds, and a user's `max_iter`, count all the solves together.
    """
    before = {id(each): (each, each.value) for each in model.component_data_objects(pyo.Var)}
    outcomes: list[IpoptOutcome] = []

    def run(program: Compiled, further: Options) -> IpoptOutcome:
        for variable in program.variables:  # a block may use the variables of others
            before.setdefault(id(variable), (variable, variable.value))
        chosen = dict(options)
        if outcomes and "max_iter" in options:
            used = sum(outcome.iterations for outcome in outcomes)
            chosen["max_iter"] = max(float(options["max_iter"]) - used, 0)
        outcomes.append(run_ipopt(program, {**settings, **further}, chosen, deadline=deadline))
        return outcomes[-1]

    try:
        program, outcome = _solve_in_steps(model, run)
    finally:
        for variable, number in before.values():
            variable.set_value(number, skip_validation=True)
    iterations, seconds = sum(o.iterations for o in outcomes), sum(o.seconds for o in outcomes)
    return program, replace(outcome, iterations=iterations, seconds=seconds)


def _solve_in_steps(model: Any, run: _RunIpopt) -> tuple[Compiled, IpoptOutcome]:
    """Run the three steps, and choose between the penalty's solution and the branch's."""
    program, outcome, relaxed = _solve_penalized(model, run)
    is_met = outcome.termination in _SOLVED and relaxed.largest_product() <= pairs.PRODUCT_TOLERANCE
    # Where every pair has a factor, the model itself says how small a product has to be.
    all_have_factors = not any(math.isnan(pair.factor) for pair in relaxed.pairs)
    if outcome.termination in _FINAL or (is_met and all_have_factors):
        return program, outcome
    held = pairs.measure_sides(model, relaxed.pairs).shares.argmin(axis=1)
    with pairs.penalized_pairs(model, 0.0):
        branch = Compiled(model)
        exact, held = _best_branch(branch, held, run)
        if exact.termination in (*_SOLVED, "small_step"):
            exact = _refine(branch, exact, held=held, run=run)
    if exact.termination in ("converged", "diverging", *_STOPPED):
        return branch, exact
    if is_met:
        return program, outcome
    if exact.termination in ("acceptable", "small_step", "iteration_limit"):
        return branch, exact
    return program, replace(outcome, termination="not_complementary")


def _solve_penalized(
    model: Any, run: _RunIpopt
) -> tuple[Compiled, IpoptOutcome, pairs.RelaxedPairs]:
    """Step 1: minimize f + weight · Σ ab, and leave the model at the solution.

    The weight is raised until the pairs are met, or until it makes no difference.
    """
    for weight in pairs.WEIGHTS:
        with pairs.penalized_pairs(model, weight) as largest_product:
            program, relaxed = Compiled(model), pairs.relaxed_pairs(model)
            start, outcome = program.current(), run(program, _PENALTY_SETTINGS)
            x, is_solved = outcome.solution.x, outcome.termination in _SOLVED
            reach = _MAX_GROWTH * np.maximum(np.abs(start), 1 / program.x_scale)
            if is_solved or (np.abs(x) < reach).all():
                program.move_to(x)
            is_unmoved = np.allclose(x, start, rtol=_STUCK_TOLERANCE, atol=0)
            is_stuck = is_unmoved and weight > pairs.WEIGHTS[0]
            is_met = is_solved and largest_product() <= pairs.PRODUCT_TOLERANCE
            if is_met or is_stuck or outcome.termination in _FINAL:
                break
    return program, outcome, relaxed


def _best_branch(
    program: Compiled, held: Ints, run: _RunIpopt, *, unit: float = 1.0
) -> tuple[IpoptOutcome, Ints]:
    """Step 2: solve with side `held` (0 or 1) of each pair at zero, and switch while that pays.

    Returns the best outcome and its held sides. `unit` is the size of the pairs' variables.
    """
    relaxed, each_pair = pairs.relaxed_pairs(program.model), np.arange(len(held))

    def solve(choice: Ints) -> tuple[IpoptOutcome, Floats]:
        signs = [both[side] for both, side in zip(relaxed.signs, choice.tolist(), strict=True)]
        program.hold_at_lower_bounds(signs)
        outcome = run(program, _BRANCH_SETTINGS)
        if outcome.termination == "too_few_degrees_of_freedom":
            program.hold_at_lower_bounds(signs, width=_HELD_WIDTH)
            outcome = run(program, _BRANCH_SETTINGS)
        return outcome, program.bound_multipliers(outcome.solution, signs)

    best, multipliers = solve(held)
    if best.termination not in _SOLVED:
        return best, held
    for _ in range(_MAX_SWITCHES):
        program.move_to(best.solution.x)
        sides = pairs.measure_sides(program.model, relaxed.pairs)
        free_sides = (np.abs(sides.values) / sides.sizes)[each_pair, 1 - held]
        switch = (free_sides < _NEARLY_ZERO * unit) & (multipliers < 0)
        if not switch.any():
            break
        other, multipliers = solve(held ^ switch)
        if other.termination in (*_STOPPED, "diverging", "iteration_limit"):
            return other, held
        if other.termination not in _SOLVED:
            break
        if _objective(program, other) >= _objective(program, best):
            break
        best, held = other, held ^ switch
    else:
        best = replace(best, termination="iteration_limit")
    return best, held


def _refine(program: Compiled, best: IpoptOutcome, *, held: Ints, run: _RunIpopt) -> IpoptOutcome:
    """Step 3: where the pairs' variables or the objective are small, rescale and solve again."""

    def run_refining(program: Compiled, settings: Options) -> IpoptOutcome:
        return run(program, {**settings, **_REFINING_SETTINGS})

    relaxed, unit = pairs.relaxed_pairs(program.model), math.inf
    for _ in range(_MAX_REFINEMENTS):
        program.move_to(best.solution.x)
        largest = pairs.measure_sides(program.model, relaxed.pairs).largest_unscaled
        last_unit, unit = unit, min(largest or 1.0, 1.0)
        old_factor = program.function_scale[-1]
        program.scale(sizes=np.clip(np.abs(best.solution.x), unit, 1.0))
        factor = program.function_scale[-1]
        is_small = unit < _SMALL or old_factor / factor < _SMALL
        if not is_small or unit > last_unit / _MIN_SHRINKAGE:
            break
        refined, held = _best_branch(program, held, run_refining, unit=unit)
        if refined.termination in _STOPPED:
            return refined
        rise = (_objective(program, refined) - _objective(program, best)) * factor
        if refined.termination != "converged" or rise > pairs.PRODUCT_TOLERANCE:
            break
        best = refined
    return best


def _objective(program: Compiled, outcome: IpoptOutcome) -> float:
    return float(program.functions.values(outcome.solution.x)[-1])
