"""The factorizations that a mesh, its metric and its reaction decide, whatever the data."""

from __future__ import annotations

import functools

import numpy as np

from ddopt.algebra.lagrangian import FieldLagrangian, GeneralLagrangian, Lagrangian
from ddopt.algebra.ldl import Ldl
from ddopt.arrays import Floats, Ints
from ddopt.discretization.system import State, System, times


class Factors:
    """Each is computed when first needed, and then shared."""

    def __init__(self, system: System) -> None:
        self._system = system
        self.darcy_matrix = (system.stiffness() + system.reaction).tocsr()

    @functools.cached_property
    def _darcy(self) -> Ldl:
        free = self._system.balanced
        return Ldl(self.darcy_matrix[free][:, free], reorder=True)

    @property
    def order(self) -> Ints:
        """The free nodes in a fill-reducing order."""
        return self._system.balanced[self._darcy.order]

    @property
    def entries(self) -> int:
        """In the factors of the Darcy matrix: a measure of what a solve on this mesh costs."""
        return self._darcy.entries

    @functools.cached_property
    def unconstrained(self) -> Lagrangian:
        system, order = self._system, self.order
        if system.darcy.any():
            return GeneralLagrangian(system, 0.0, order)
        if system.reaction.nnz == 0:
            return FieldLagrangian(self._darcy, system.balanced)
        matrix = self.darcy_matrix + (1j - 1) * system.reaction
        return FieldLagrangian(Ldl(matrix[order][:, order]), order)

    def solve_darcy(self, load: Floats) -> Floats:
        """The v that is zero at fixed nodes and has (GᵀWKG + M)v = load at the others."""
        free = self._system.balanced
        found = np.zeros(len(load))
        found[free] = self._darcy.solve(load[free])
        return found

    def darcy_state(self, system: System) -> State:
        """The classical solution for the conductivity K. It is always admissible."""
        u = system.heads + self.solve_darcy(system.load - self.darcy_matrix @ system.heads)
        e = system.gradient_of(u)
        return State(u, e, -times(system.metric, e))

    def states_with_darcy_head(self, system: System) -> list[State]:
        """The classical solution, and its head with the balanced flux nearest to the data."""
        darcy, free = self.darcy_state(system), system.balanced
        eta = np.zeros(len(darcy.u))
        try:
            stiffness = Ldl(system.stiffness()[free][:, free], reorder=True)
        except np.linalg.LinAlgError:  # no head is fixed
            return [darcy]
        eta[free] = stiffness.solve(system.imbalance(State(darcy.u, darcy.e, system.data_s))[free])
        flux = system.data_s + times(system.metric, system.gradient_of(eta))
        return [darcy, State(darcy.u, darcy.e, flux)]
