"""A lower bound on the optimum, by weak duality (docs/guarantees.md)."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ddopt.algebra.condensed import Condensation, CondensedLagrangian
from ddopt.algebra.lagrangian import GeneralLagrangian, nodal_derivatives
from ddopt.arrays import Floats
from ddopt.core.forms import convex_weight
from ddopt.program import Program
from ddopt.verification.checks import objective, offset_holds
from ddopt.verification.measures import Measures

# The bound meets the objective within these shares of the objective and of the state's squared
# norm. The second is what an interior-point method leaves, whatever the objective.
GAP_OF_OBJECTIVE = 1e-8
GAP_OF_ENERGY = 1e-9

# Any λ up to the convex weight makes the Lagrangian convex, but there perhaps not strictly.
_INSIDE = (1 - 1e-9, 1 - 1e-5)

# Each step of the search is a factorization: too dear for less than this share of the law's cost.
_WORTH = 1e-3
_SEARCH_STEPS = 6
_GOLDEN = (math.sqrt(5) - 1) / 2


@dataclass(frozen=True)
class Certificate:
    lower_bound: float
    closes_gap: bool


def dual_value(program: Program, multiplier: Floats, part: Condensation | None = None) -> float:
    """The least of d² + ∫λ e·s on the balanced states; −∞ unless proved convex."""
    equations, distance, factors = program.equations, program.distance, program.factors
    try:
        if not multiplier.any():
            lagrangian = factors.unconstrained(distance)
        elif part and part.supports(multiplier):
            base = factors.unconstrained(distance)
            lagrangian = CondensedLagrangian(equations, distance, multiplier, base=base, part=part)
        else:
            lagrangian = GeneralLagrangian(factors.saddle(distance), distance, multiplier)
    except np.linalg.LinAlgError:
        return -math.inf
    if not lagrangian.is_convex():
        return -math.inf
    state, eta = lagrangian.stationary_point(equations, distance)
    forces = nodal_derivatives(equations, distance, multiplier, state=state, eta=eta)
    value = program.distance_squared(state) + eta @ forces[:, 0]
    value += equations.weights @ (multiplier * state.power)
    # The exact minimum differs by −½ rᵀA⁻¹r for the residual r. Allow twice its terms' sizes.
    return float(value - np.abs(forces * lagrangian.solve(forces)).sum())


def certify(
    program: Program,
    measures: Measures,
    *,
    dual: Callable[[Floats], float],
    own: Floats,
    convex: Floats | None = None,
    known: float = -math.inf,
) -> Certificate | None:
    """The best bound found on the way from `convex` to `own`; None if the law offers none.

    dual    gives `dual_value` for this program
    own     the solution's multipliers
    convex  those of the penalty at the convex weight, if it was solved
    known   a bound already proved
    """
    law, weights = program.law, program.equations.weights
    own = np.clip(np.nan_to_num(own), 0, law.limit)
    if not offset_holds(law, own, measures.density):
        return None
    reached = objective(law, measures)
    enough = reached - GAP_OF_OBJECTIVE * abs(reached) - GAP_OF_ENERGY * measures.energy

    def bound(value: float, multiplier: Floats) -> float:
        offset = law.offset(multiplier)
        return -math.inf if offset is None else value + float(weights @ offset)

    best = max(known, bound(0.0, 0 * own))  # a squared distance is at least 0

    def evaluate(multiplier: Floats) -> float:
        nonlocal best
        allowed = np.clip(multiplier, 0, law.limit)
        value = bound(dual(allowed), allowed)
        best = max(best, value)
        return value

    if best < enough:
        evaluate(own)
    if best < enough:
        if convex is None:
            convex = np.minimum(own, convex_weight(program.distance.form, program.metric))
        for shrink in _INSIDE:
            anchor = shrink * convex
            if (at_anchor := evaluate(anchor)) > -math.inf:
                break
        if best < enough and (at_zero := evaluate(0 * own)) > at_anchor:
            anchor, at_anchor = 0 * own, at_zero
        if best < enough and at_anchor > -math.inf:
            worth = _WORTH * (reached - at_zero)
            _maximize(
                lambda share: evaluate(anchor + share * (own - anchor)),
                at_zero=at_anchor,
                pays=lambda top: top > min(best + worth, enough),
            )
    return Certificate(best, best >= enough)


def _maximize(
    value: Callable[[float], float], *, at_zero: float, pays: Callable[[float], bool]
) -> None:
    """Search [0, 1] for the top of a concave function that may be −∞ on most of it.

    The function lies below its first secant, so it stops once that would not pay.
    """
    low, middle, high = 0.0, 1 - _GOLDEN, 1.0
    first = middle / 4**_SEARCH_STEPS
    if not (slope := (value(first) - at_zero) / first) > 0:
        return  # it falls from the start
    for _ in range(_SEARCH_STEPS + 1):
        if not pays(at_zero + slope * high):
            return
        if (at_middle := value(middle)) > at_zero:
            break
        middle, high = middle / 4, middle
    for _ in range(_SEARCH_STEPS):
        if not pays(at_zero + slope * high):
            return
        longer = high if high - middle > middle - low else low
        trial = middle + (1 - _GOLDEN) * (longer - middle)
        if (at_trial := value(trial)) > at_middle:
            low, high = (middle, high) if trial > middle else (low, middle)
            middle, at_middle = trial, at_trial
        else:
            low, high = (low, trial) if trial > middle else (trial, high)
