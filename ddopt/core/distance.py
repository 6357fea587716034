"""The squared distance to the data."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ddopt.arrays import Floats, Ints, Sparse, times
from ddopt.core.forms import Form, Metric
from ddopt.core.misfit import Misfit
from ddopt.core.state import State


@dataclass(frozen=True, eq=False)
class Quadratic:
    """½ u·Hu + g·u + c."""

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


@dataclass(frozen=True, eq=False)
class Distance:
    """d² = ½ Σ w (z − c)·Q(z − c) + coupling(u), with z = (e, s).

    centre_e, centre_s  c, by (point, axis)
    form                Q
    coupling            what does not belong to one point, such as the cells a presolve condensed
    terms               with observations, the material's distance and their misfit: this is the sum
    """

    centre_e: Floats
    centre_s: Floats
    form: Form
    coupling: Quadratic | None = None
    terms: tuple[Distance, Misfit] | None = None

    @property
    def of_material(self) -> Distance:
        """The distance without the observations."""
        return self.terms[0] if self.terms else self

    def plus(self, misfit: Misfit | None) -> Distance:
        """The sum of a material's distance, which has no coupling, and a misfit."""
        if misfit is None:
            return self
        centre, form, least = misfit.absorbed(np.hstack([self.centre_e, self.centre_s]), self.form)
        pull = misfit.head_weights * misfit.heads
        constant = least + float(pull @ misfit.heads) / 2
        coupling = Quadratic(misfit.hessian, -misfit.means.T @ pull, constant)
        centre_e, centre_s = np.hsplit(centre, 2)
        return Distance(centre_e, centre_s, form, coupling, (self, misfit))

    def local(self, state: State) -> Floats:
        """½ (z − c)·Q(z − c), by point."""
        return self.form(state.e - self.centre_e, state.s - self.centre_s)

    def squared(self, weights: Floats, state: State) -> float:
        if self.terms:  # multiplied out, precise observations would cost digits
            return self.terms[0].squared(weights, state) + self.terms[1](state)
        coupled = self.coupling(state.u) if self.coupling else 0.0
        return float(weights @ self.local(state)) + coupled

    def derivatives(self, state: State) -> tuple[Floats, Floats]:
        """In e and in s, by (point, axis) and per unit weight."""
        return self.form.times(state.e - self.centre_e, state.s - self.centre_s)

    def nearest_data(self, metric: Metric, state: State) -> tuple[Floats, Floats]:
        """The pair of the data that is nearest to the state: for a graph, its projection."""
        if self.form.equals(metric.form):
            return self.centre_e, self.centre_s
        in_e, in_s = self.derivatives(state)
        return state.e - times(metric.resistivity, in_e), state.s - times(metric.conductivity, in_s)

    def at(self, points: Ints) -> Distance:
        """The terms of these points alone."""
        return Distance(self.centre_e[points], self.centre_s[points], self.form.at(points))

    def measured_from(self, datum: float) -> Distance:
        """The same distance for the unknown u − datum."""
        if self.terms:
            return self.terms[0].plus(self.terms[1].measured_from(datum))
        return replace(self, coupling=self.coupling and self.coupling.measured_from(datum))
