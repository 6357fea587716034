"""The factorizations that depend on the mesh, the metric and the reaction, and not on the data.

The main one is that of the Darcy matrix GᵀWKG + PᵀM, which gives the classical head. Where the
test functions are the head's own (H = G), it also gives the checks' η. Otherwise that comes from
the Lagrangian for data that are a field of pairs (ẽ, s̃).
"""

from __future__ import annotations

import functools
from typing import Any

import numpy as np

from ddopt.algebra.lagrangian import (
    ComplexLagrangian,
    GeneralLagrangian,
    Lagrangian,
    SplitLagrangian,
)
from ddopt.algebra.ldl import Ldl
from ddopt.algebra.saddle import Saddle, split
from ddopt.arrays import Floats, Ints, Sparse, dot, times
from ddopt.core.distance import Distance
from ddopt.core.equations import Equations
from ddopt.core.forms import Metric
from ddopt.core.state import State
from ddopt.core.zones import Zones, find_zones

# In 2D, nested dissection gives sparser factors than minimum degree only beyond this many nodes.
# With η by facet it is no better than minimum fill even at 100,000 nodes, and ten times as slow.
_NODES_TO_DISSECT = 150_000

# Beyond this many nodes, factors that are seldom needed are not kept while others are in use.
_NODES_TO_SAVE_MEMORY = 75_000


class Factors:
    """A cache of factorizations. Each is computed when first needed."""

    def __init__(self, equations: Equations, metric: Metric) -> None:
        self._equations, self.metric = equations, metric
        self._latest: tuple[Distance, Lagrangian] | None = None
        self._saddle: Saddle | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy starts empty, since RSLAB's factors cannot be copied."""
        return Factors, (self._equations, self.metric)

    def release(self) -> None:
        """Free the memory of the factorizations. They are made again if they are needed."""
        self._latest = self._saddle = None
        for name in ("darcy_matrix", "_darcy", "_of_test_stiffness", "_field"):
            vars(self).pop(name, None)

    @functools.cached_property
    def darcy_matrix(self) -> Sparse:
        """GᵀWKG + PᵀM, by node."""
        equations = self._equations
        reaction = equations.on_nodes(equations.reaction)
        return (equations.assemble(self.metric.conductivity) + reaction).tocsr()

    @functools.cached_property
    def diagonals(self) -> tuple[Floats, Floats]:
        """The diagonal of the Darcy matrix, and that of HᵀWKH plus the row sums of M."""
        equations, by_node = self._equations, self.darcy_matrix.diagonal()
        if equations.is_galerkin:
            return by_node, by_node
        stiffness = equations.assemble_on_tests(self.metric.conductivity)
        return by_node, stiffness.diagonal() + np.abs(equations.reaction.sum(axis=1))

    @functools.cached_property
    def _darcy(self) -> Ldl:
        return self._factor(self.darcy_matrix, self._equations.free)

    def _factor(self, matrix: Sparse, free: Ints) -> Ldl:
        """The factors of a matrix on these rows and columns."""
        return Ldl(matrix[free][:, free], ordering="metis" if self._equations.dim == 3 else "amd")

    @functools.cached_property
    def zones(self) -> Zones:
        return find_zones(self._equations, self.metric)

    def saddle(self, hessian: Sparse | None) -> Saddle:
        """The pattern of the Lagrangian's matrix for any λ, with this coupling of the heads."""
        if self._equations.is_galerkin and len(self._equations.heads) > _NODES_TO_SAVE_MEMORY:
            vars(self).pop("_field", None)  # the caller is about to make larger factors
        if self._saddle is None or not self._saddle.has_room_for(hessian):
            equations = self._equations
            is_large = equations.is_galerkin and len(equations.heads) > _NODES_TO_DISSECT
            dissect = equations.dim == 3 or is_large
            self._saddle = Saddle(equations, hessian, dissect=dissect)
        return self._saddle

    @functools.cached_property
    def entries(self) -> int:
        """The nonzeros in the factor of the Darcy matrix: a measure of what a solve costs."""
        return self._darcy.entries

    def is_field(self, distance: Distance) -> bool:
        """Whether it is the metric's distance to a field of pairs, which has a faster algebra."""
        return distance.coupling_hessian is None and distance.form.equals(self.metric.form)

    def unconstrained(self, distance: Distance) -> Lagrangian:
        """The Lagrangian for λ = 0. It is factored again only if the second derivatives change."""
        if self.is_field(distance):
            return self._field
        if self._latest is None or not _same_second_derivatives(self._latest[0], distance):
            saddle = self.saddle(distance.coupling_hessian)
            self._latest = distance, GeneralLagrangian(saddle, distance, 0.0)
        return self._latest[1]

    @functools.cached_property
    def _field(self) -> Lagrangian:
        """The Lagrangian for λ = 0 and a field. Without a reaction it reuses the Darcy factors."""
        equations = self._equations
        if equations.reaction.nnz == 0:
            of_tests = self._darcy if equations.is_galerkin else self._of_test_stiffness
            return SplitLagrangian(equations, of_tests=of_tests, of_nodes=self._darcy)
        if equations.is_galerkin:
            matrix = self.darcy_matrix + (1j - 1) * equations.reaction
            return ComplexLagrangian(equations, self._factor(matrix, equations.free))
        zero = np.zeros((len(equations.weights), equations.dim))
        field = Distance(zero, zero, self.metric.form)
        return GeneralLagrangian(self.saddle(None), field, 0.0)

    @functools.cached_property
    def _of_test_stiffness(self) -> Ldl:
        stiffness = self._equations.assemble_on_tests(self.metric.conductivity)
        return self._factor(stiffness, self._equations.balanced)

    def solve_darcy(self, load: Floats) -> Floats:
        """The v that is zero at fixed nodes and has (GᵀWKG + PᵀM)v = load at the others."""
        free = self._equations.free
        found = np.zeros(len(load))
        found[free] = self._darcy.solve(load[free])
        return found

    def darcy_state(self, equations: Equations) -> State:
        """The balanced state that is nearest to the classical solution for the conductivity K.

        For H = G it is that solution, and so always admissible.
        """
        load = equations.on_nodes(equations.load) - self.darcy_matrix @ equations.heads
        u = equations.heads + self.solve_darcy(load)
        e = equations.gradient_of(u)
        s = -times(self.metric.conductivity, e)
        if equations.is_galerkin:
            return State(u, e, s)
        return self._field.stationary_point(equations, Distance(e, s, self.metric.form))[0]

    def states_with_darcy_head(self, equations: Equations, flux: Floats) -> list[State]:
        """The Darcy state, and its head with the balanced flux nearest to `flux`.

        That is flux + K∇η, where HᵀWKHη is the imbalance of `flux`.
        """
        darcy, free = self.darcy_state(equations), equations.balanced
        try:
            stiffness = self._of_test_stiffness
        except np.linalg.LinAlgError:  # no head is fixed
            return [darcy]
        eta = np.zeros(len(equations.load))
        eta[free] = stiffness.solve(equations.imbalance(State(darcy.u, darcy.e, flux))[free])
        balanced = flux + times(self.metric.conductivity, equations.test_gradient_of(eta))
        return [darcy, State(darcy.u, darcy.e, balanced)]

    def correction_energy(self, imbalance: Floats) -> Floats:
        """By point, the squared norm of a change of the state that removes this imbalance."""
        equations = self._equations
        if equations.is_galerkin:
            return self._squared(equations.gradient_of(self.solve_darcy(imbalance)))
        forces = np.concatenate([imbalance, np.zeros(len(equations.heads))])
        eta, u = split(equations, self._field.solve(forces))
        in_flux = self._squared(equations.test_gradient_of(eta))
        return in_flux + self._squared(equations.gradient_of(u))

    def fit_multiplier(
        self, d_de: Floats, d_ds: Floats, d_du: Floats | float
    ) -> tuple[Floats, Floats]:
        """The η for an objective with these derivatives, and by point the squared error left.

        Stationarity asks that ∂/∂s = Hη and Mᵀη + GᵀW ∂/∂e + ∂/∂u = 0. For H = G, the two together
        make η the solution of a Darcy problem. The residual of the second is then GᵀWK times that
        of the first, so one norm bounds both. Otherwise η is their least-squares solution, and the
        residual of the second is GᵀWKGv for a head v.
        """
        equations, flux = self._equations, times(self.metric.conductivity, d_ds)
        if equations.is_galerkin:
            eta = self.solve_darcy(equations.derivative_in_head(flux - d_de) - d_du)
            return eta, self._squared(d_ds - equations.gradient_of(eta))
        forces = [equations.weak_divergence(flux), -equations.derivative_in_head(d_de) - d_du]
        eta, v = split(equations, self._field.solve(np.concatenate(forces)))
        in_flux = self._squared(d_ds - equations.test_gradient_of(eta))
        return eta, in_flux + self._squared(equations.gradient_of(v))

    def _squared(self, gradient: Floats) -> Floats:
        """Ke·e by point."""
        return dot(times(self.metric.conductivity, gradient), gradient)


def _same_second_derivatives(one: Distance, other: Distance) -> bool:
    return one.coupling_hessian is other.coupling_hessian and one.form.equals(other.form)
