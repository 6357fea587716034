"""The Lagrangian d² + ∫λ e·s + η·(Mu − GᵀWs − f), made stationary for a given λ.

Write the local squared distance as a‖(e − ẽ, s − s̃)‖² + c e·s, with (a, c) = (1, 0) for a field
and (½, ½) for Darcy's law, and let b = c + λ. Stationarity in s gives s = s̃ + K(∇η − be)/a, and
leaves a symmetric system in the nodal values of η and u.
"""

from __future__ import annotations

import abc

import numpy as np
import scipy.sparse as sp

from ddopt.algebra.ldl import Ldl
from ddopt.arrays import Floats, Ints, Sparse
from ddopt.discretization.system import State, System, times

# The change of unknowns (η, u) = MIX (η, u + η/2) at each node. It makes the block of η negative
# definite even where no head is fixed, so that no pivot need vanish.
MIX = np.array([[1.0, 0.0], [-0.5, 1.0]])


def coefficients(system: System, multiplier: Floats | float) -> tuple[Floats, Floats]:
    """a and b, by point."""
    c = 0.5 * system.darcy
    return 1 - c, c + multiplier


def saddle_matrix(system: System, multiplier: Floats | float, nodes: Ints) -> Sparse:
    """The second derivatives in the mixed unknowns of `nodes`: two to a node, in that order."""
    a, b = coefficients(system, multiplier)
    local = np.array([[-1 / a, b / a], [b / a, a - b * b / a]])
    mixed = np.einsum("ki,klp,lj->ijp", MIX, local, MIX)
    coupling = MIX.T @ np.array([[0.0, 1.0], [1.0, 0.0]]) @ MIX
    first, cross, second = (
        (system.stiffness(mixed[i, j]) + coupling[i, j] * system.reaction)[nodes][:, nodes]
        for i, j in ((0, 0), (0, 1), (1, 1))
    )
    return interleave([[first, cross], [cross, second]])


def interleave(blocks: list[list[Sparse]]) -> Sparse:
    """A matrix of 2 × 2 blocks, renumbered so that a node's two unknowns are neighbours."""
    matrix = sp.block_array(blocks, format="csr")
    order = np.arange(matrix.shape[0]).reshape(2, -1).T.ravel()
    return matrix[order][:, order]


class Lagrangian(abc.ABC):
    """The factorized system for one λ. It serves every data field and load on the same mesh."""

    multiplier: Floats | float

    @abc.abstractmethod
    def is_convex(self) -> bool:
        """Whether it is proved strictly convex on the compatible, balanced states."""

    @abc.abstractmethod
    def solve(self, forces: Floats) -> Floats:
        """(η, u) by node, for right-hand sides by node. Both are zero at fixed nodes."""

    def stationary_point(self, system: System) -> tuple[State, Floats]:
        """The state, and the multiplier η of the balance equation."""
        eta = np.zeros(len(system.heads))
        state = state_of(system, self.multiplier, system.heads, eta)
        forces = [system.imbalance(state), head_derivative(system, self.multiplier, state, eta)]
        eta, change = self.solve(-np.column_stack(forces)).T
        return state_of(system, self.multiplier, system.heads + change, eta), eta


class GeneralLagrangian(Lagrangian):
    """For any λ and data, with the free nodes eliminated in `order`."""

    def __init__(self, system: System, multiplier: Floats | float, order: Ints) -> None:
        self.multiplier, self._order = multiplier, order
        self._factors = Ldl(saddle_matrix(system, multiplier, order))

    def is_convex(self) -> bool:
        return self._factors.positive_eigenvalues() == len(self._order)

    def solve(self, forces: Floats) -> Floats:
        found = np.zeros_like(forces)
        mixed = self._factors.solve((forces[self._order] @ MIX).ravel())
        found[self._order] = mixed.reshape(-1, 2) @ MIX.T
        return found


class FieldLagrangian(Lagrangian):
    """For λ = 0 and a field, Mu − Aη and Au + Mη are the two parts of (A + iM)(u − iη).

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


def state_of(system: System, multiplier: Floats | float, u: Floats, eta: Floats) -> State:
    """The compatible state with this head that is stationary in s."""
    a, b = coefficients(system, multiplier)
    e = system.gradient_of(u)
    driving = (system.gradient_of(eta) - b[:, None] * e) / a[:, None]
    return State(u, e, system.data_s + times(system.metric, driving))


def local_derivatives(
    system: System, multiplier: Floats | float, state: State
) -> tuple[Floats, Floats]:
    """The derivatives of d² + ∫λ e·s in e and in s, by (point, axis) and per unit weight."""
    a, b = (value[:, None] for value in coefficients(system, multiplier))
    return (
        a * times(system.metric, state.e - system.data_e) + b * state.s,
        a * times(system.inverse_metric, state.s - system.data_s) + b * state.e,
    )


def head_derivative(
    system: System, multiplier: Floats | float, state: State, eta: Floats
) -> Floats:
    """The Lagrangian's derivative in u, by node, with e = Gu."""
    in_e, _ = local_derivatives(system, multiplier, state)
    return np.asarray(system.reaction @ eta - system.weak_divergence(in_e))
