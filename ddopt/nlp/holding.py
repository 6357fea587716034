"""Solve a program with one side of each complementarity pair held at zero."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from ddopt.arrays import Floats, Ints
from ddopt.nlp import pairs
from ddopt.nlp.compiled import Compiled
from ddopt.nlp.ipopt import Outcome
from ddopt.nlp.options import Options
from ddopt.nlp.sides import measure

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
