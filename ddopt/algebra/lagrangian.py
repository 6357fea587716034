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

# Refinement stops at a relative change below this, which leaves an error of about its square.
_REFINED = 1e-7


class Lagrangian(abc.ABC):
    """The factorized system for one λ and one form. It serves every centre and every load."""

    multiplier: Floats | float
    _max_solves = 1

    @abc.abstractmethod
    def is_convex(self) -> bool:
        """Whether it is proved strictly convex on the compatible, balanced states."""

    @abc.abstractmethod
    def solve(self, forces: Floats) -> Floats:
        """(η, u) by node, for right-hand sides by node. Both are zero at fixed nodes."""

    def stationary_point(self, equations: Equations, distance: Distance) -> tuple[State, Floats]:
        """The state at which the Lagrangian is stationary, and the balance equation's η.

        It is quadratic, so one Newton step finds them. Further steps only remove rounding errors.
        """
        lam, eta = self.multiplier, np.zeros(len(equations.heads))
        state = stationary_state(equations, distance, lam, u=equations.heads, eta=eta)
        for _ in range(self._max_solves):
            change = self.solve(-nodal_derivatives(equations, distance, lam, state=state, eta=eta))
            eta, u = eta + change[:, 0], state.u + change[:, 1]
            state = stationary_state(equations, distance, lam, u=u, eta=eta)
            if np.abs(change).max() <= _REFINED * max(np.abs(u).max(), np.abs(eta).max()):
                break
        return state, eta


class GeneralLagrangian(Lagrangian):
    """For any λ and form, by an LDLᵀ of the whole saddle-point matrix."""

    # The matrix adds M to the stiffness, which rounds M away where K is large. The residuals keep
    # the two apart, so refinement recovers it.
    _max_solves = 4

    def __init__(self, saddle: Saddle, distance: Distance, multiplier: Floats | float) -> None:
        self.multiplier, self._nodes = multiplier, saddle.nodes
        blocks = second_derivatives(distance.form, multiplier)
        self._factors = saddle.factor(blocks, distance.coupling_hessian)

    def is_convex(self) -> bool:
        """It is if exactly half of the eigenvalues are positive (docs/guarantees.md)."""
        count = len(self._nodes)
        return self._factors.positive_pivots == count == self._factors.positive_eigenvalues()

    def solve(self, forces: Floats) -> Floats:
        found = np.zeros_like(forces)
        found[self._nodes] = self._factors.solve(forces[self._nodes].ravel()).reshape(-1, 2)
        return found


class FieldLagrangian(Lagrangian):
    """For λ = 0 and Q = diag(K, K⁻¹), by a complex system of half the size.

    With A = GᵀWKG, the rows Mu − Aη and Au + Mη are the imaginary and the real part of
    (A + iM)(u − iη). `factors` are those of A + iM on `nodes`.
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


def stationary_state(
    equations: Equations, distance: Distance, multiplier: Floats | float, *, u: Floats, eta: Floats
) -> State:
    """The state with e = Gu, in which the Lagrangian is stationary in s."""
    e = equations.gradient_of(u)
    driving = equations.gradient_of(eta) - np.reshape(multiplier, (-1, 1)) * e
    return State(u, e, stationary_flux(distance, e, driving))


def stationary_flux(distance: Distance, e: Floats, driving: Floats) -> Floats:
    """s = c_s − T(e − c_e) + C⁻¹(∇η − λe), where `driving` is ∇η − λe."""
    on_graph = distance.centre_s - times(distance.form.slope, e - distance.centre_e)
    return on_graph + times(distance.form.flux_inverse, driving)


def local_derivatives(
    distance: Distance, multiplier: Floats | float, state: State
) -> tuple[Floats, Floats]:
    """The derivatives of d² + ∫λ e·s in e and in s, by (point, axis) and per unit weight."""
    d_de, d_ds = distance.derivatives(state)
    lam = np.reshape(multiplier, (-1, 1))
    return d_de + lam * state.s, d_ds + lam * state.e


def nodal_derivatives(
    equations: Equations,
    distance: Distance,
    multiplier: Floats | float,
    *,
    state: State,
    eta: Floats,
) -> Floats:
    """The Lagrangian's derivatives in η and in u, as two columns by node, with e = Gu."""
    dL_de, _ = local_derivatives(distance, multiplier, state)
    dL_du = equations.reaction @ eta - equations.weak_divergence(dL_de)
    if distance.coupling:
        dL_du += distance.coupling.derivative(state.u)
    return np.column_stack([equations.imbalance(state), dL_du])


def second_derivatives(form: Form, multiplier: Floats | float) -> Blocks:
    """The matrix of this module's docstring, at each point."""
    lam = np.reshape(multiplier, (-1, 1, 1))
    cross = form.slope + lam * form.flux_inverse
    return Blocks(-form.flux_inverse, cross, form.gradient - lam * (cross + form.slope.mT))


def interleave(blocks: list[list[Sparse]]) -> Sparse:
    """A matrix of 2 × 2 blocks, renumbered so that a node's two unknowns are neighbours."""
    matrix = sp.block_array(blocks, format="csr")
    order = np.arange(matrix.shape[0]).reshape(2, -1).T.ravel()
    return matrix[order][:, order]
