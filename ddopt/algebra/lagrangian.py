"""The Lagrangian d² + ∫λ e·s + η·(Mu − GᵀWs − f), made stationary for a given λ.

With the matrices S, T and C of the distance's form, stationarity in s gives
s = c_s − T(e − c_e) + C⁻¹(∇η − λe). That leaves a symmetric system in the nodal values of η and u,
whose second derivatives in (∇η, ∇u) at a point are

    [ −C⁻¹          T + λC⁻¹               ]
    [ Tᵀ + λC⁻¹     S − λ(T + Tᵀ) − λ²C⁻¹  ].
"""

from __future__ import annotations

import abc

import numpy as np
import scipy.sparse as sp

from ddopt.algebra.ldl import Ldl
from ddopt.algebra.saddle import Blocks, Saddle
from ddopt.arrays import Floats, Ints, Sparse, times
from ddopt.core.distance import Distance
from ddopt.core.equations import Equations
from ddopt.core.forms import Form
from ddopt.core.state import State

# A pass that changes the heads by less than this share leaves about its square.
_SETTLED = 1e-7


def second_derivatives(form: Form, multiplier: Floats | float) -> Blocks:
    lam = np.reshape(multiplier, (-1, 1, 1))
    cross = form.slope + lam * form.flux_inverse
    return Blocks(-form.flux_inverse, cross, form.gradient - lam * (cross + form.slope.mT))


def hessian_of(distance: Distance) -> Sparse | None:
    """The second derivatives in u that belong to no material point."""
    return distance.coupling and distance.coupling.hessian


def interleave(blocks: list[list[Sparse]]) -> Sparse:
    """A matrix of 2 × 2 blocks, renumbered so that a node's two unknowns are neighbours."""
    matrix = sp.block_array(blocks, format="csr")
    order = np.arange(matrix.shape[0]).reshape(2, -1).T.ravel()
    return matrix[order][:, order]


class Lagrangian(abc.ABC):
    """The factorized system for one λ and one form. It serves every centre and every load."""

    multiplier: Floats | float
    _passes = 1

    @abc.abstractmethod
    def is_convex(self) -> bool:
        """Whether it is proved strictly convex on the compatible, balanced states."""

    @abc.abstractmethod
    def solve(self, forces: Floats) -> Floats:
        """(η, u) by node, for right-hand sides by node. Both are zero at fixed nodes."""

    def stationary_point(self, equations: Equations, distance: Distance) -> tuple[State, Floats]:
        """The state, and the multiplier η of the balance equation."""
        lam, eta = self.multiplier, np.zeros(len(equations.heads))
        state = state_of(equations, distance, lam, u=equations.heads, eta=eta)
        for _ in range(self._passes):
            change = self.solve(-nodal_derivatives(equations, distance, lam, state=state, eta=eta))
            eta, u = eta + change[:, 0], state.u + change[:, 1]
            state = state_of(equations, distance, lam, u=u, eta=eta)
            if np.abs(change).max() <= _SETTLED * max(np.abs(u).max(), np.abs(eta).max()):
                break
        return state, eta


class GeneralLagrangian(Lagrangian):
    """For any λ and form."""

    # Its matrix adds M to the stiffness, and loses it where K is large. The equations do not.
    _passes = 4

    def __init__(self, saddle: Saddle, distance: Distance, multiplier: Floats | float) -> None:
        self.multiplier, self._nodes = multiplier, saddle.nodes
        blocks = second_derivatives(distance.form, multiplier)
        self._factors = saddle.factor(blocks, hessian_of(distance))

    def is_convex(self) -> bool:
        count = len(self._nodes)
        return self._factors.positive_pivots == count == self._factors.positive_eigenvalues()

    def solve(self, forces: Floats) -> Floats:
        found = np.zeros_like(forces)
        found[self._nodes] = self._factors.solve(forces[self._nodes].ravel()).reshape(-1, 2)
        return found


class FieldLagrangian(Lagrangian):
    """For λ = 0 and Q = diag(K, K⁻¹), Mu − Aη and Au + Mη are the parts of (A + iM)(u − iη).

    `factors` are those of that matrix on `nodes`: half the size of the general system.
    """

    multiplier = 0.0

    def __init__(self, factors: Ldl, nodes: Ints) -> None:
        self._factors, self._nodes = factors, nodes

    def is_convex(self) -> bool:
        return True  # it is a squared norm

    def solve(self, forces: Floats) -> Floats:
        found = np.zeros_like(forces)
        both = self._factors.solve(forces[self._nodes] @ np.array([1j, 1]))
        found[self._nodes] = np.column_stack([-both.imag, both.real])
        return found


def state_of(
    equations: Equations, distance: Distance, multiplier: Floats | float, *, u: Floats, eta: Floats
) -> State:
    """The compatible state with this head that is stationary in s."""
    e, form = equations.gradient_of(u), distance.form
    driving = equations.gradient_of(eta) - np.reshape(multiplier, (-1, 1)) * e
    on_graph = distance.centre_s - times(form.slope, e - distance.centre_e)
    return State(u, e, on_graph + times(form.flux_inverse, driving))


def local_derivatives(
    distance: Distance, multiplier: Floats | float, state: State
) -> tuple[Floats, Floats]:
    """The derivatives of d² + ∫λ e·s in e and in s, by (point, axis) and per unit weight."""
    (in_e, in_s), lam = distance.derivatives(state), np.reshape(multiplier, (-1, 1))
    return in_e + lam * state.s, in_s + lam * state.e


def nodal_derivatives(
    equations: Equations,
    distance: Distance,
    multiplier: Floats | float,
    *,
    state: State,
    eta: Floats,
) -> Floats:
    """The Lagrangian's derivatives in η and in u, as two columns by node, with e = Gu."""
    in_e, _ = local_derivatives(distance, multiplier, state)
    in_u = equations.reaction @ eta - equations.weak_divergence(in_e)
    if distance.coupling:
        in_u += distance.coupling.derivative(state.u)
    return np.column_stack([equations.imbalance(state), in_u])
