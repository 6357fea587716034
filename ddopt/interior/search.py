"""A backtracking line search with a second-order correction.

A straight Newton step leaves the curved set e·s = 0, by δe·δs. A second step corrects for that, and
the search follows the parabola t·first + t²(second − first). The merit function is
d² + ∫ψ + η·imbalance, with the η at the end of the Newton step. For that η the step minimizes its
quadratic model. With the old η, a step that only restores the balance would seem to gain nothing.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

from ddopt.arrays import dot
from ddopt.core.state import Iterate, State
from ddopt.interior.barrier import Barrier
from ddopt.interior.border import SmoothedAdditions
from ddopt.interior.newton import Newton
from ddopt.interior.problem import Residuals

# A rejected step is shortened by this factor, until it is shorter than the minimum.
_BACKTRACK = 0.6
_MIN_LENGTH = 1e-6

# Armijo's condition: the merit must fall by this share of what its slope predicts.
_ARMIJO = 1e-4

# The merit may still rise by this share of the barrier's own error, which is μ at each point.
_LEEWAY = 0.01


@dataclass(frozen=True, eq=False)
class AcceptedStep:
    """The new iterate, and the share `length` of the Newton step that leads to it.

    `decrement` is the change of the merit that the full step predicts, over ∫(size of e·s).
    """

    iterate: Iterate
    length: float
    decrement: float


def line_search(
    residuals: Residuals, barrier: Barrier, added: SmoothedAdditions | None, newton: Newton
) -> AcceptedStep:
    """Shorten the Newton step until the merit falls enough."""
    problem, iterate = residuals.problem, residuals.iterate
    weights, distance = problem.equations.weights, problem.distance
    e, s = iterate.state.e, iterate.state.s
    mismatch = barrier.mismatch(iterate.multiplier)
    first = newton.step(mismatch)
    second = newton.step(mismatch + first.state.power)

    # The merit's change is summed from the changes of its terms, so that no digits cancel. These
    # are the derivatives of its terms other than ψ.
    dL_de, dL_ds = residuals.by_point
    d_de = dL_de - iterate.multiplier[:, None] * s
    d_ds = dL_ds - iterate.multiplier[:, None] * e
    imbalance, d_du = residuals.by_node
    restored = -float(first.eta @ imbalance)  # what the change of η adds, by the step's length
    before = barrier.value()

    def linear_change(step: State) -> float:
        return float(weights @ (dot(d_de, step.e) + dot(d_ds, step.s)) + d_du @ step.u)

    def merit_change(step: State) -> float:
        after = replace(barrier, excess=dot(e + step.e, s + step.s) - problem.edge).value()
        by_point = distance.form(step.e, step.s) + after - before
        coupled = step.u @ (distance.coupling.hessian @ step.u) / 2 if distance.coupling else 0.0
        return linear_change(step) + float(weights @ by_point + coupled)

    power_change = dot(s, first.state.e) + dot(e, first.state.s)
    slope = linear_change(first.state) + float(weights @ (barrier.slope() * power_change))
    slope += restored
    if added:
        slope += added.merit_slope(first)
    leeway = _LEEWAY * float(weights @ barrier.mu)
    # A step that restores the balance may have to raise the merit.
    allowed = 2 * slope if slope > 0 else _ARMIJO * slope
    length = 1.0
    while True:
        step = _on_parabola(first, second, length)
        change = merit_change(step.state) + length * restored
        if added:
            change += added.merit_change(step)
        if change <= length * allowed + leeway or length < _MIN_LENGTH:
            break
        length *= _BACKTRACK

    # λ takes a step of full length, since it is kept within its bounds point by point.
    accepted = replace(
        iterate.plus(step, 1.0),
        multiplier=barrier.updated_multiplier(iterate.multiplier, step.multiplier / length),
        added=added.moved(step, length) if added else None,
    )
    return AcceptedStep(accepted, length, decrement=abs(slope) / float(weights @ problem.size))


def _on_parabola(first: Iterate, second: Iterate, length: float) -> Iterate:
    """t·first + t²(second − first), at t = `length`."""
    if length == 1:
        return second
    return first.plus(first, length - length**2 - 1).plus(second, length**2)
