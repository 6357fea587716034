"""A backtracking line search with a second-order correction.

A straight Newton step leaves the curved set e·s = 0, by δe·δs. A second step corrects for that, and
the search follows the parabola t·first + t²(second − first). The merit function is
d² + ∫ψ + η·imbalance.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ddopt.arrays import Floats, dot
from ddopt.core.state import Iterate, State
from ddopt.interior.barrier import Barrier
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


def line_search(residuals: Residuals, barrier: Barrier, newton: Newton) -> AcceptedStep:
    """Shorten the Newton step until the merit falls enough."""
    problem, iterate = residuals.problem, residuals.iterate
    weights, distance = problem.equations.weights, problem.distance
    u, e, s = iterate.state.u, iterate.state.e, iterate.state.s
    mismatch = barrier.mismatch(iterate.multiplier)
    first = newton.step(mismatch)
    second = newton.step(mismatch + first.state.power)

    # The merit's change is summed from the changes of its terms, so that no digits cancel. These
    # are the derivatives of its terms other than ψ.
    dL_de, dL_ds = residuals.by_point
    d_de = dL_de - iterate.multiplier[:, None] * s
    d_ds = dL_ds - iterate.multiplier[:, None] * e
    _, d_du = residuals.by_node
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
    leeway = _LEEWAY * float(weights @ barrier.mu)
    # A step that restores the balance may have to raise the merit.
    allowed = 2 * slope if slope > 0 else _ARMIJO * slope
    length = 1.0
    while True:
        step = State(
            _on_parabola(first.state.u, second.state.u, length),
            _on_parabola(first.state.e, second.state.e, length),
            _on_parabola(first.state.s, second.state.s, length),
        )
        if merit_change(step) <= length * allowed + leeway or length < _MIN_LENGTH:
            break
        length *= _BACKTRACK

    # λ takes a step of full length, since it is kept within its bounds point by point.
    multiplier_step = _on_parabola(first.multiplier, second.multiplier, length) / length
    accepted = Iterate(
        State(u + step.u, e + step.e, s + step.s),
        barrier.updated_multiplier(iterate.multiplier, multiplier_step),
        iterate.eta + _on_parabola(first.eta, second.eta, length),
    )
    return AcceptedStep(accepted, length, decrement=abs(slope) / float(weights @ problem.size))


def _on_parabola(first: Floats, second: Floats, length: float) -> Floats:
    """t·first + t²(second − first), at t = `length`."""
    return second if length == 1 else np.asarray(length * (first + length * (second - first)))
