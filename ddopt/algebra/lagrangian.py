"""The Lagrangian d² + ∫λ e·s + η·(Mu − HᵀWs − f), made stationary for a given λ.

With the matrices S, T and C of the distance's form, stationarity in s gives
s = c_s − T(e − c_e) + C⁻¹(∇η − λe). That leaves a symmetric system in η and u,
whose second derivatives in (∇η, ∇u) at a point are

    [ −C⁻¹          T + λC⁻¹               ]
    [ Tᵀ + λC⁻¹     S − λ(T + Tᵀ) − λ²C⁻¹  ].
"""

from __future__ import annotations

import abc

import numpy as np

from ddopt.algebra.ldl import Ldl
from ddopt.algebra.saddle import Blocks, Saddle, split
from ddopt.arrays import Floats, times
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
        """The vector (η, u) for these right-hand sides. It is zero on the fixed heads."""

    def stationary_point(self, equations: Equations, distance: Distance) -> tuple[State, Floats]:
        """The state at which the Lagrangian is stationary, and the balance equation's η.

        It is quadratic, so one Newton step finds them. Further steps only remove rounding errors.
        """
        lam, eta = self.multiplier, np.zeros(len(equations.load))
        state = stationary_state(equations, distance, lam, u=equations.heads, eta=eta)
        for _ in range(self._max_solves):
            change = self.solve(-derivatives(equations, distance, lam, state=state, eta=eta))
            deta, du = split(equations, change)
            eta, u = eta + deta, state.u + du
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
        self.multiplier, self._nodes, self._unknowns = multiplier, saddle.nodes, saddle.unknowns
        blocks = second_derivatives(distance.form, multiplier)
        self._factors = saddle.factor(blocks, distance.coupling_hessian)

    def is_convex(self) -> bool:
        """It is if there are as many positive eigenvalues as free nodes (docs/guarantees.md)."""
        count = len(self._nodes)
        return self._factors.positive_pivots == count == self._factors.positive_eigenvalues()

    def solve(self, forces: Floats) -> Floats:
        found = np.zeros_like(forces)
        found[self._unknowns] = self._factors.solve(forces[self._unknowns])
        return found


class SplitLagrangian(Lagrangian):
    """For λ = 0, Q = diag(K, K⁻¹) and M = 0, where η and u each solve a Darcy problem.

    `of_tests` are the factors of HᵀWKH, and `of_nodes` those of GᵀWKG.
    """

    multiplier = 0.0

    def __init__(self, equations: Equations, *, of_tests: Ldl, of_nodes: Ldl) -> None:
        self._of_tests, self._of_nodes = of_tests, of_nodes
        self._eta, self._u = equations.balanced, len(equations.load) + equations.free

    def is_convex(self) -> bool:
        return True  # it is a squared norm

    def solve(self, forces: Floats) -> Floats:
        found = np.zeros_like(forces)
        found[self._eta] = -self._of_tests.solve(forces[self._eta])
        found[self._u] = self._of_nodes.solve(forces[self._u])
        return found


class ComplexLagrangian(Lagrangian):
    """For λ = 0, Q = diag(K, K⁻¹) and H = G, by a complex system of half the size.

    With A = GᵀWKG, the rows Mu − Aη and Au + Mη are the imaginary and the real part of
    (A + iM)(u − iη). `factors` are those of A + iM on the free nodes.
    """

    multiplier = 0.0

    def __init__(self, equations: Equations, factors: Ldl) -> None:
        self._factors = factors
        self._eta, self._u = equations.balanced, len(equations.load) + equations.free

    def is_convex(self) -> bool:
        return True  # it is a squared norm

    def solve(self, forces: Floats) -> Floats:
        found = np.zeros_like(forces)
        both = self._factors.solve(forces[self._u] + 1j * forces[self._eta])
        found[self._eta], found[self._u] = -both.imag, both.real
        return found


def stationary_state(
    equations: Equations, distance: Distance, multiplier: Floats | float, *, u: Floats, eta: Floats
) -> State:
    """The state with e = Gu, in which the Lagrangian is stationary in s."""
    e = equations.gradient_of(u)
    driving = equations.test_gradient_of(eta) - np.reshape(multiplier, (-1, 1)) * e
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


def derivatives(
    equations: Equations,
    distance: Distance,
    multiplier: Floats | float,
    *,
    state: State,
    eta: Floats,
) -> Floats:
    """The Lagrangian's derivatives in η and in u, as one vector, with e = Gu."""
    dL_de, _ = local_derivatives(distance, multiplier, state)
    dL_du = equations.reaction.T @ eta + equations.derivative_in_head(dL_de)
    if distance.coupling:
        dL_du += distance.coupling.derivative(state.u)
    return np.concatenate([equations.imbalance(state), dL_du])


def second_derivatives(form: Form, multiplier: Floats | float) -> Blocks:
    """The matrix of this module's docstring, at each point."""
    lam = np.reshape(multiplier, (-1, 1, 1))
    cross = form.slope + lam * form.flux_inverse
    return Blocks(-form.flux_inverse, cross, form.gradient - lam * (cross + form.slope.mT))
