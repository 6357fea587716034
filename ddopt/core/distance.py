"""The squared distance d² from a state to the data, as a quadratic.

Every kind of data is reduced to this form, at least near a state. It is all that solvers and checks
know of the data.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ddopt.arrays import Floats, Ints, Sparse, times
from ddopt.core.forms import Form, Metric
from ddopt.core.misfit import Misfit
from ddopt.core.state import State


@dataclass(frozen=True, eq=False)
class Distance:
    """d² = ½ Σ w (z − c)·Q(z − c) + coupling(u), with z = (e, s).

    centre_e, centre_s  c, by (point, axis)
    form                Q
    coupling            what belongs to no single point: observed heads, or the cells that a
                        presolve condensed
    material, misfit    with observations, the two terms that this is the sum of: the distance to
                        the material's data, and the observations' misfit
    """

    centre_e: Floats
    centre_s: Floats
    form: Form
    coupling: Quadratic | None = None
    material: Distance | None = None
    misfit: Misfit | None = None

    @property
    def of_material(self) -> Distance:
        """The distance without the observations."""
        return self.material or self

    @property
    def coupling_hessian(self) -> Sparse | None:
        """The second derivatives in u that belong to no material point."""
        return self.coupling.hessian if self.coupling and self.coupling.hessian.nnz else None

    def plus(self, misfit: Misfit | None) -> Distance:
        """The sum of a material's distance, which has no coupling, and a misfit."""
        if misfit is None:
            return self
        centre = np.hstack([self.centre_e, self.centre_s])
        centre, form, least = misfit.complete_square(centre, self.form)
        weighted_heads = misfit.head_weights * misfit.heads
        constant = least + float(weighted_heads @ misfit.heads) / 2
        coupling = Quadratic(misfit.hessian, -misfit.means.T @ weighted_heads, constant)
        centre_e, centre_s = np.hsplit(centre, 2)
        return Distance(centre_e, centre_s, form, coupling=coupling, material=self, misfit=misfit)

    def local(self, state: State) -> Floats:
        """½ (z − c)·Q(z − c), by point."""
        return self.form(state.e - self.centre_e, state.s - self.centre_s)

    def squared(self, weights: Floats, state: State) -> float:
        """d², for the quadrature weights w."""
        if self.misfit:  # the expanded square would lose digits for precise observations
            return self.of_material.squared(weights, state) + self.misfit(state)
        coupled = self.coupling(state.u) if self.coupling else 0.0
        return float(weights @ self.local(state)) + coupled

    def derivatives(self, state: State) -> tuple[Floats, Floats]:
        """Q(z − c): the derivatives in e and in s, by (point, axis) and per unit weight."""
        return self.form.times(state.e - self.centre_e, state.s - self.centre_s)

    def nearest_data(self, metric: Metric, state: State) -> tuple[Floats, Floats]:
        """The pair of the data that is nearest to the state: for a graph, its projection."""
        if self.form.equals(metric.form):
            return self.centre_e, self.centre_s
        d_de, d_ds = self.derivatives(state)
        return state.e - times(metric.resistivity, d_de), state.s - times(metric.conductivity, d_ds)

    def at(self, points: Ints) -> Distance:
        """The terms of these points alone."""
        return Distance(self.centre_e[points], self.centre_s[points], self.form.at(points))

    def measured_from(self, datum: float) -> Distance:
        """The same distance for the unknown u − datum."""
        if self.misfit:
            return self.of_material.plus(self.misfit.measured_from(datum))
        return replace(self, coupling=self.coupling and self.coupling.measured_from(datum))


@dataclass(frozen=True, eq=False)
class Quadratic:
    """½ u·Hu + g·u + c in the nodal heads u, with H = `hessian`, g = `linear`, c = `constant`."""

    hessian: Sparse
    linear: Floats
    constant: float

    def __call__(self, u: Floats) -> float:
        return float(0.5 * u @ (self.hessian @ u) + self.linear @ u + self.constant)

    def derivative(self, u: Floats) -> Floats:
        return np.asarray(self.hessian @ u + self.linear)

    def measured_from(self, datum: float) -> Quadratic:
        """The same function of u − datum."""
        level = np.full(len(self.linear), datum)
        return Quadratic(self.hessian, self.derivative(level), self(level))
