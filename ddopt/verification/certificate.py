"""A lower bound on the optimum, by weak duality (docs/guarantees.md).

For any allowed λ, the least of d² + ∫λ e·s on the balanced states, plus ∫offset(λ), is a lower
bound. The solution's own λ is tried first. If a gap remains, the bound is maximized along the
segment to that λ from one for which the Lagrangian is convex.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ddopt.algebra.condensed import Condensation, CondensedLagrangian
from ddopt.algebra.lagrangian import GeneralLagrangian, derivatives
from ddopt.algebra.saddle import split
from ddopt.arrays import Floats
from ddopt.core.forms import convex_weight
from ddopt.core.formulation import Formulation
from ddopt.program import Program
from ddopt.verification.checks import objective, offset_holds
from ddopt.verification.measures import Measures
from ddopt.verification.relaxation import Relaxation

# The bound meets the objective within these shares of the objective and of the state's squared
# norm. The second is what an interior-point method leaves, whatever the objective.
GAP_OF_OBJECTIVE = 1e-8
GAP_OF_ENERGY = 1e-9

# Any λ up to the convex weight makes the Lagrangian convex, but there perhaps not strictly.
# So λ is scaled by the first of these factors for which convexity can be proved.
_SHRINK_FACTORS = (1 - 1e-9, 1 - 1e-5)

# Each step of the search costs a factorization. It stops when less than this share of the law's
# cost is left to gain, or after this many steps in each of its two phases.
_MIN_GAIN = 1e-3
_SEARCH_STEPS = 6
_GOLDEN = (math.sqrt(5) - 1) / 2


@dataclass(frozen=True)
class Certificate:
    """A proved lower bound, and whether it meets the objective, which is then globally optimal."""

    lower_bound: float
    closes_gap: bool


def gap_tolerance(objective: float, energy: float) -> float:
    """The largest gap that counts as closed, for a state whose squared norm is `energy`."""
    return GAP_OF_OBJECTIVE * abs(objective) + GAP_OF_ENERGY * energy


def closing_bound(law: Formulation, measures: Measures) -> float:
    """The least bound that proves the point optimal. The size of an added term plays no part."""
    reached = objective(law, measures)
    return reached - gap_tolerance(reached - measures.added_term, measures.energy)


def certify(
    program: Program,
    measures: Measures,
    *,
    dual: Callable[[Floats], float],
    own: Floats,
    convex: Floats | None,
    known: float,
) -> Certificate | None:
    """The best bound found on the way from `convex` to `own`; None if the law offers none.

    dual    gives `dual_value` for this program
    own     the solution's multipliers
    convex  those of the penalty at the convex weight, if it was solved
    known   a bound already proved, or −∞
    """
    law, weights = program.law, program.equations.weights
    own = np.clip(np.nan_to_num(own), 0, law.limit)
    if not offset_holds(law, own, measures.density):
        return None
    reached, target = objective(law, measures), closing_bound(law, measures)

    def bound(value: float, multiplier: Floats) -> float:
        offset = law.offset(multiplier)
        return -math.inf if offset is None else value + float(weights @ offset)

    best = known
    if program.additions is None:  # a squared distance is at least 0
        best = max(known, bound(0.0, 0 * own))

    def evaluate(multiplier: Floats) -> float:
        """The bound for this λ, which is also kept if it is the best so far."""
        nonlocal best
        allowed = np.clip(multiplier, 0, law.limit)
        value = bound(dual(allowed), allowed)
        best = max(best, value)
        return value

    if best < target:
        evaluate(own)
    if best >= target:
        return Certificate(best, closes_gap=True)
    if convex is None:
        convex = np.minimum(own, convex_weight(program.distance.form, program.metric))
    for shrink in _SHRINK_FACTORS:
        anchor = shrink * convex
        at_anchor = evaluate(anchor)
        if at_anchor > -math.inf:
            break
    if best < target:
        unconstrained = evaluate(0 * own)
        if unconstrained > at_anchor:
            anchor, at_anchor = 0 * own, unconstrained
        if best < target and at_anchor > -math.inf:
            min_gain = _MIN_GAIN * (reached - unconstrained)
            _maximize(
                lambda share: evaluate(anchor + share * (own - anchor)),
                at_start=at_anchor,
                is_worthwhile=lambda top: top > min(best + min_gain, target),
            )
    return Certificate(best, best >= target) if best > -math.inf else None


def dual_value(
    program: Program,
    multiplier: Floats,
    part: Condensation | None = None,
    relaxation: Relaxation | None = None,
) -> float:
    """The least of d² + ∫λ e·s on the balanced states; −∞ unless that is proved convex.

    If λ vanishes outside `part`, no new factorization on the whole mesh is needed. A modeller's
    additions count only through their `relaxation`, whose program this must then be.
    """
    equations, distance, factors = program.equations, program.distance, program.factors
    try:
        if not multiplier.any():
            lagrangian = factors.unconstrained(distance)
        elif part and part.supports(multiplier):
            base = factors.unconstrained(distance)
            lagrangian = CondensedLagrangian(equations, distance, multiplier, base=base, part=part)
        else:
            saddle = factors.saddle(distance.coupling_hessian)
            lagrangian = GeneralLagrangian(saddle, distance, multiplier)
    except np.linalg.LinAlgError:
        return -math.inf
    if not lagrangian.is_convex():
        return -math.inf
    state, eta = lagrangian.stationary_point(equations, distance)
    forces = derivatives(equations, distance, multiplier, state=state, eta=eta)
    value = program.distance_squared(state) + eta @ equations.imbalance(state)
    value += equations.weights @ (multiplier * state.power)
    if relaxation:

        def response(load: Floats) -> Floats:
            return split(equations, lagrangian.solve(np.append(load, 0 * state.u)))[0]

        value -= relaxation.gain(eta, response)
    # The exact minimum differs by −½ rᵀA⁻¹r for the residual r. Allow twice its terms' sizes.
    return float(value - np.abs(forces * lagrangian.solve(forces)).sum())


def _maximize(
    value: Callable[[float], float], *, at_start: float, is_worthwhile: Callable[[float], bool]
) -> None:
    """Search [0, 1] for the maximum of a concave function that may be −∞ on most of it.

    The interval shrinks towards 0 until the maximum is bracketed, and a golden-section search
    follows. Beyond its first secant the function lies below that line, which bounds what is left
    to gain: the search stops once that bound is not worthwhile. `value` keeps the best it sees.
    """
    low, middle, high = 0.0, 1 - _GOLDEN, 1.0
    first = middle / 4**_SEARCH_STEPS
    slope = (value(first) - at_start) / first
    if not slope > 0:
        return  # it falls from the start
    for _ in range(_SEARCH_STEPS + 1):
        if not is_worthwhile(at_start + slope * high):
            return
        at_middle = value(middle)
        if at_middle > at_start:
            break
        middle, high = middle / 4, middle
    for _ in range(_SEARCH_STEPS):
        if not is_worthwhile(at_start + slope * high):
            return
        longer = high if high - middle > middle - low else low
        trial = middle + (1 - _GOLDEN) * (longer - middle)
        at_trial = value(trial)
        if at_trial > at_middle:
            low, high = (middle, high) if trial > middle else (low, middle)
            middle, at_middle = trial, at_trial
        else:
            low, high = (low, trial) if trial > middle else (trial, high)
