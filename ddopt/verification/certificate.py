"""A lower bound on the optimum, by weak duality (docs/guarantees.md)."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ddopt.algebra.condensed import Condensation, CondensedLagrangian
from ddopt.algebra.factors import Factors
from ddopt.algebra.lagrangian import GeneralLagrangian, head_derivative
from ddopt.arrays import Floats
from ddopt.discretization.scales import typical_energy
from ddopt.discretization.system import State, System
from ddopt.verification.law import Law, objective

# The bound meets the objective within these shares of the objective and of the state's squared
# norm. The second is what an interior-point method leaves, whatever the objective.
GAP_OF_OBJECTIVE = 1e-8
GAP_OF_ENERGY = 1e-9

# Any 0 ≤ λ ≤ 2 makes the Lagrangian convex for field data, but at 2 perhaps not strictly.
CONVEX_LIMIT = 2.0
_INSIDE = (1 - 1e-9, 1 - 1e-5)

_SEARCH_STEPS = 6
_GOLDEN = (math.sqrt(5) - 1) / 2


@dataclass(frozen=True)
class Certificate:
    lower_bound: float
    closes_gap: bool


def dual_value(
    system: System, factors: Factors, multiplier: Floats, part: Condensation | None = None
) -> float:
    """The least of d² + ∫λ e·s on the balanced states; −∞ unless proved convex."""
    try:
        if not multiplier.any():
            lagrangian = factors.unconstrained
        elif part and part.supports(multiplier):
            lagrangian = CondensedLagrangian(system, multiplier, factors.unconstrained, part)
        else:
            lagrangian = GeneralLagrangian(system, multiplier, factors.order)
    except np.linalg.LinAlgError:
        return -math.inf
    if not lagrangian.is_convex():
        return -math.inf
    state, eta = lagrangian.stationary_point(system)
    forces = np.column_stack(
        [system.imbalance(state), head_derivative(system, multiplier, state, eta)]
    )
    value = system.distance_squared(state) + eta @ forces[:, 0]
    value += system.weights @ (multiplier * state.power)
    # The exact minimum differs by −½ rᵀA⁻¹r for the residual r. Allow twice its terms' sizes.
    return float(value - np.abs(forces * lagrangian.solve(forces)).sum())


def certify(
    system: System,
    dual: Callable[[Floats], float],
    law: Law,
    state: State,
    multipliers: Sequence[Floats],
    convex_multiplier: Floats | None = None,
    known: float = 0.0,
) -> Certificate:
    """The best bound found from the solution's multipliers and those of the penalty at R = 2.

    `dual` gives `dual_value` on this system.
    `known` is a bound already proved. A squared distance plus a penalty is at least 0.
    """
    reached = objective(system, law, state)
    enough = reached - GAP_OF_OBJECTIVE * reached - GAP_OF_ENERGY * typical_energy(system, state)
    best = known

    def evaluate(multiplier: Floats) -> float:
        nonlocal best
        allowed = np.clip(multiplier, 0, law.limit)
        value = dual(allowed) + float(system.weights @ law.offset(allowed))
        best = max(best, value)
        return value

    own = multipliers[0] if multipliers else np.zeros(len(system.weights))
    for multiplier in multipliers:
        if best < enough:
            evaluate(multiplier)
    if best < enough:
        convex = np.minimum(own, CONVEX_LIMIT) if convex_multiplier is None else convex_multiplier
        for shrink in _INSIDE:
            anchor = shrink * convex
            if (at_anchor := evaluate(anchor)) > -math.inf:
                break
        if best < enough and (at_zero := evaluate(0 * own)) > at_anchor:
            anchor, at_anchor = 0 * own, at_zero
        if best < enough and at_anchor > -math.inf:
            _maximize(lambda share: evaluate(anchor + share * (own - anchor)), at_anchor)
    return Certificate(best, best >= enough)


def _maximize(value: Callable[[float], float], at_zero: float) -> None:
    """Search [0, 1] for the top of a concave function that may be −∞ on most of it."""
    low, middle, high = 0.0, 1 - _GOLDEN, 1.0
    if value(middle / 4**_SEARCH_STEPS) <= at_zero:
        return  # it falls from the start
    for _ in range(_SEARCH_STEPS + 1):
        if (at_middle := value(middle)) > at_zero:
            break
        middle, high = middle / 4, middle
    for _ in range(_SEARCH_STEPS):
        longer = high if high - middle > middle - low else low
        trial = middle + (1 - _GOLDEN) * (longer - middle)
        if (at_trial := value(trial)) > at_middle:
            low, high = (middle, high) if trial > middle else (low, middle)
            middle, at_middle = trial, at_trial
        else:
            low, high = (low, trial) if trial > middle else (trial, high)
