"""Recover the gradient and the flux where the head is nearly flat.

In a sand behind a clay, the head may differ from node to node only in its last digits. Its gradient
Gu is then mostly rounding, however well u was solved for, and so is the flux. Iterative refinement
mends that if it adds each correction to e and to ∇η directly: they keep the digits that u and η
have no room for. The result is e = Gu for a head that rounds to u.
"""

from __future__ import annotations

import functools
import math

import numpy as np

from ddopt.algebra.lagrangian import Lagrangian, stationary_flux
from ddopt.algebra.saddle import split
from ddopt.arrays import Floats, Sparse, dot
from ddopt.core.distance import Distance
from ddopt.core.equations import Equations
from ddopt.core.state import State
from ddopt.core.zones import Zones

# A gradient below this share of |G||u| has lost so many digits that it is worth refining.
_NEARLY_FLAT = 1e-6

# Refinement stops once no zone's gradient changes by more than this share.
_SETTLED = 1e-9

# Each step gains the digits that the contrast leaves to the factors: three at a contrast of 1e12.
_MAX_STEPS = 12


def is_nearly_flat(equations: Equations, zones: Zones, state: State) -> bool:
    """Whether in some zone the gradient is a small difference of large heads."""
    terms = equations.gradient_terms(state.u)
    return bool((zones.mean(dot(state.e, state.e) - _NEARLY_FLAT**2 * dot(terms, terms)) < 0).any())


def refine(
    lagrangian: Lagrangian,
    equations: Equations,
    distance: Distance,
    *,
    zones: Zones,
    u: Floats,
    eta: Floats,
) -> State:
    """The stationary state for λ = 0, from an approximation (u, η) of it."""
    reaction, coupling = equations.reaction, distance.coupling
    of_u = functools.partial(_by_differences, equations.gradient, equations.dim)
    of_eta = functools.partial(_by_differences, equations.test_gradient, equations.dim)
    e, grad_eta = of_u(u), of_eta(eta)
    # The terms of the residuals that are not in gradients. They too are only ever added to.
    of_balance = reaction @ u - equations.load
    of_head = reaction.T @ eta + (coupling.derivative(u) if coupling else 0.0)

    state, last_change = State(u, e, stationary_flux(distance, e, grad_eta)), math.inf
    for _ in range(_MAX_STEPS):
        residuals = [
            of_balance + equations.weak_divergence(state.s),
            of_head + equations.derivative_in_head(distance.derivatives(state)[0]),
        ]
        change = lagrangian.solve(-np.concatenate(residuals))
        if not np.abs(change).max() < last_change:  # rounding is all that is left, or it diverges
            break
        last_change, (deta, du) = np.abs(change).max(), split(equations, change)
        de = of_u(du)
        e, grad_eta = state.e + de, grad_eta + of_eta(deta)
        state = State(state.u + du, e, stationary_flux(distance, e, grad_eta))
        of_balance += reaction @ du
        of_head += reaction.T @ deta + (coupling.hessian @ du if coupling else 0.0)
        if (zones.mean(dot(de, de) - _SETTLED**2 * dot(e, e)) <= 0).all():
            break
    return state


def _by_differences(gradient: Sparse, dim: int, u: Floats) -> Floats:
    """Gu as Σⱼ Gᵢⱼ(uⱼ − u₀), with one node 0 of the cell, since each row of G, or H, sums to 0.

    The differences of nearly equal heads are exact, so nothing cancels.
    """
    rows = np.repeat(np.arange(gradient.shape[0]), np.diff(gradient.indptr))
    differences = u[gradient.indices] - u[gradient.indices[gradient.indptr[rows]]]
    sums = np.bincount(rows, gradient.data * differences, minlength=gradient.shape[0])
    return np.asarray(sums, dtype=float).reshape(-1, dim)
