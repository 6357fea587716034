"""The factorizations that depend on the mesh, the metric and the reaction, and not on the data.

The main one is of the Darcy matrix GᵀWKG + M. It gives the classical solution and the checks' η.
"""

from __future__ import annotations

import functools
from typing import Any

import numpy as np

from ddopt.algebra.lagrangian import FieldLagrangian, GeneralLagrangian, Lagrangian
from ddopt.algebra.ldl import Ldl
from ddopt.algebra.saddle import Saddle
from ddopt.arrays import Floats, Sparse, times
from ddopt.core.distance import Distance
from ddopt.core.equations import Equations
from ddopt.core.forms import Metric
from ddopt.core.state import State
from ddopt.core.zones import Zones, find_zones


class Factors:
    """A cache of factorizations. Each is computed when first needed."""

    def __init__(self, equations: Equations, metric: Metric) -> None:
        self._equations, self.metric = equations, metric
        self._latest: tuple[Distance, Lagrangian] | None = None
        self._saddle: Saddle | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy starts empty, since RSLAB's factors cannot be copied."""
        return Factors, (self._equations, self.metric)

    @functools.cached_property
    def darcy_matrix(self) -> Sparse:
        """GᵀWKG + PᵀM, by node."""
        equations = self._equations
        reaction = equations.on_nodes(equations.reaction)
        return (equations.assemble(self.metric.conductivity) + reaction).tocsr()

    @functools.cached_property
    def _test_stiffness(self) -> Sparse:
        """HᵀWKH"""
        return self._equations.assemble_on_tests(self.metric.conductivity)

    @functools.cached_property
    def diagonals(self) -> tuple[Floats, Floats]:
        """The diagonal of the Darcy matrix, and its like for the test functions."""
        equations, by_node = self._equations, self.darcy_matrix.diagonal()
        if equations.is_galerkin:
            return by_node, by_node
        return by_node, self._test_stiffness.diagonal() + np.abs(equations.reaction.sum(axis=1))

    @functools.cached_property
    def _darcy(self) -> Ldl:
        return self._factor(self.darcy_matrix)

    def _factor(self, matrix: Sparse) -> Ldl:
        """The factors of a nodal matrix on the balanced nodes."""
        free = self._equations.balanced
        return Ldl(matrix[free][:, free], dissect=self._equations.dim == 3)

    @functools.cached_property
    def zones(self) -> Zones:
        return find_zones(self._equations, self.metric)

    def saddle(self, distance: Distance) -> Saddle:
        """The pattern of the Lagrangian's matrix for any λ."""
        hessian = distance.coupling_hessian
        if self._saddle is None or not self._saddle.has_room_for(hessian):
            self._saddle = Saddle(self._equations, hessian, dissect=True)
        return self._saddle

    @property
    def entries(self) -> int:
        """The nonzeros in the factor of the Darcy matrix: a measure of what a solve costs."""
        return self._darcy.entries

    def is_field(self, distance: Distance) -> bool:
        """Whether it is the metric's distance to a field of pairs, which has a faster algebra."""
        return distance.coupling is None and distance.form.equals(self.metric.form)

    def unconstrained(self, distance: Distance) -> Lagrangian:
        """The Lagrangian for λ = 0. It is factored again only if the second derivatives change."""
        if self.is_field(distance):
            return self._field
        if self._latest is None or not _same_second_derivatives(self._latest[0], distance):
            self._latest = distance, GeneralLagrangian(self.saddle(distance), distance, 0.0)
        return self._latest[1]

    @functools.cached_property
    def _field(self) -> Lagrangian:
        """The Lagrangian for λ = 0 and a field. Without a reaction it reuses the Darcy factors."""
        equations = self._equations
        if equations.reaction.nnz == 0:
            return FieldLagrangian(self._darcy, equations.balanced)
        matrix = self.darcy_matrix + (1j - 1) * equations.reaction
        return FieldLagrangian(self._factor(matrix), equations.balanced)

    def solve_darcy(self, load: Floats) -> Floats:
        """The v that is zero at fixed nodes and has (GᵀWKG + M)v = load at the others."""
        free = self._equations.balanced
        found = np.zeros(len(load))
        found[free] = self._darcy.solve(load[free])
        return found

    def darcy_state(self, equations: Equations) -> State:
        """The classical solution for the conductivity K. It is always admissible."""
        u = equations.heads + self.solve_darcy(equations.load - self.darcy_matrix @ equations.heads)
        e = equations.gradient_of(u)
        return State(u, e, -times(self.metric.conductivity, e))

    def states_with_darcy_head(self, equations: Equations, flux: Floats) -> list[State]:
        """The classical solution, and its head with the balanced flux nearest to `flux`.

        That is flux + K∇η, where GᵀWKGη is the imbalance of `flux`.
        """
        darcy, free = self.darcy_state(equations), equations.balanced
        conductivity, eta = self.metric.conductivity, np.zeros(len(darcy.u))
        try:
            stiffness = self._factor(equations.assemble(conductivity))
        except np.linalg.LinAlgError:  # no head is fixed
            return [darcy]
        eta[free] = stiffness.solve(equations.imbalance(State(darcy.u, darcy.e, flux))[free])
        balanced = flux + times(conductivity, equations.gradient_of(eta))
        return [darcy, State(darcy.u, darcy.e, balanced)]


def _same_second_derivatives(one: Distance, other: Distance) -> bool:
    return one.coupling_hessian is other.coupling_hessian and one.form.equals(other.form)
