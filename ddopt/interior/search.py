"""How far to follow a Newton step."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ddopt.arrays import Floats, dot
from ddopt.core.state import Iterate, State
from ddopt.interior.barrier import Barrier
from ddopt.interior.newton import Newton
from ddopt.interior.problem import Residuals

_SHRINK, _SHORTEST = 0.6, 1e-6
_SUFFICIENT = 1e-4

# The objective may rise by this share of the barrier's own error, μ at each point.
_LEEWAY = 0.01


@dataclass(frozen=True, eq=False)
class Move:
    """`decrement` is what the whole step promised at the mean point, as a share of its size."""

    iterate: Iterate
    length: float
    decrement: float


def search(residuals: Residuals, barrier: Barrier, newton: Newton) -> Move:
    """Backtrack along a parabola, which follows the curve e·s = 0 where a line leaves it."""
    problem, at = residuals.problem, residuals.iterate
    weights, form, coupling = (
        problem.equations.weights,
        problem.distance.form,
        problem.distance.coupling,
    )
    mismatch = barrier.mismatch(at.multiplier)
    first = newton.step(mismatch)
    second = newton.step(mismatch + first.state.power)

    def change(length: float) -> State:
        a, b = first.state, second.state
        return State(*(_along(x, y, length) for x, y in ((a.u, b.u), (a.e, b.e), (a.s, b.s))))

    # The merit is d² + ∫ψ + η·imbalance. It is summed from changes, so that no digits cancel.
    (in_e, in_s), lam = residuals.local, at.multiplier[:, None]
    in_e, in_s, before = in_e - lam * at.state.s, in_s - lam * at.state.e, barrier.value()

    def linear(by: State) -> float:
        return float(weights @ (dot(in_e, by.e) + dot(in_s, by.s)) + residuals.nodal[1] @ by.u)

    def rise(by: State) -> float:
        after = replace(
            barrier, excess=dot(at.state.e + by.e, at.state.s + by.s) - problem.edge
        ).value()
        coupled = by.u @ (coupling.hessian @ by.u) / 2 if coupling else 0.0
        return linear(by) + float(weights @ (form(by.e, by.s) + after - before) + coupled)

    in_power = dot(at.state.s, first.state.e) + dot(at.state.e, first.state.s)
    slope = linear(first.state) + float(weights @ (barrier.slope() * in_power))
    energy, length = float(weights @ problem.size), 1.0
    leeway = _LEEWAY * float(weights @ barrier.mu)
    # A step that restores the balance may have to climb.
    allowed = 2 * slope if slope > 0 else _SUFFICIENT * slope
    while not rise(by := change(length)) <= length * allowed + leeway:
        if length < _SHORTEST:
            break
        length *= _SHRINK
    state = State(at.state.u + by.u, at.state.e + by.e, at.state.s + by.s)
    # λ takes its whole step, as it is held in its bounds point by point.
    multiplier = barrier.moved(
        at.multiplier, _along(first.multiplier, second.multiplier, length) / length
    )
    eta = at.eta + _along(first.eta, second.eta, length)
    return Move(Iterate(state, multiplier, eta), length, abs(slope) / energy)


def _along(first: Floats, second: Floats, length: float) -> Floats:
    return second if length == 1 else np.asarray(length * (first + length * (second - first)))
