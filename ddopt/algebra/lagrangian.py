"""The Lagrangian d² + ∫λ e·s + η·(Mu − GᵀWs − f), made stationary for a given λ.

Write the local squared distance as a‖(e − ẽ, s − s̃)‖² + c e·s, with (a, c) = (1, 0) for a field
and (½, ½) for Darcy's law, and let b = c + λ. Stationarity in s gives s = s̃ + K(∇η − be)/a, and
leaves a symmetric system in the nodal values of η and u.
"""

from __future__ import annotations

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
    blocks = sp.block_array([[first, cross], [cross, second]], format="csr")
    interleaved = np.arange(2 * len(nodes)).reshape(2, -1).T.ravel()
    return blocks[interleaved][:, interleaved]


class Lagrangian:
    """The factorized system for one λ. It serves every data field and load on the same mesh."""

    def __init__(self, system: System, multiplier: Floats | float, order: Ints) -> None:
        self.multiplier, self.order = multiplier, order
        self.factors = Ldl(saddle_matrix(system, multiplier, order))

    def is_convex(self) -> bool:
        """Whether it is proved strictly convex on the compatible, balanced states."""
        return self.factors.positive_eigenvalues() == len(self.order)

    def solve(self, forces: Floats) -> Floats:
        """(η, u) by node, for right-hand sides by node. Both are zero at fixed nodes."""
        found = np.zeros_like(forces)
        mixed = self.factors.solve((forces[self.order] @ MIX).ravel())
        found[self.order] = mixed.reshape(-1, 2) @ MIX.T
        return found

    def stationary_point(self, system: System) -> tuple[State, Floats]:
        """The state, and the multiplier η of the balance equation."""
        eta = np.zeros(len(system.heads))
        state = state_of(system, self.multiplier, system.heads, eta)
        forces = [system.imbalance(state), head_derivative(system, self.multiplier, state, eta)]
        eta, change = self.solve(-np.column_stack(forces)).T
        return state_of(system, self.multiplier, system.heads + change, eta), eta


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
