"""The discrete problem as bare arrays, for a model written from scratch."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace

import numpy as np

from ddopt.arrays import Bools, Floats, Ints, Sparse
from ddopt.checked import checked
from ddopt.core.distance import Distance, Quadratic
from ddopt.core.equations import Equations
from ddopt.core.forms import Metric
from ddopt.core.state import State
from ddopt.discretization.discretize import discretize
from ddopt.modelling.build import start_or_interrupt
from ddopt.problem.problem import Problem


@dataclass(frozen=True, eq=False)
class System(Equations):
    """The equations, the metric K and its inverse by point, and the distance to the data."""

    metric: Floats
    inverse_metric: Floats
    distance: Distance

    @property
    def centre(self) -> Floats:
        """c by (point, 2·dim), in d² = ½ Σ w (z − c)·Q(z − c) + coupling(u), z = (e, s)."""
        return np.hstack([self.distance.centre_e, self.distance.centre_s])

    @property
    def form(self) -> Floats:
        """Q by (point, 2·dim, 2·dim)."""
        return self.distance.form.matrix()

    @property
    def coupling(self) -> Quadratic | None:
        """The misfit of observed heads, as a quadratic in u.

        Observed gradients and fluxes are merged into c and Q by completing the square. Only the
        constant that this leaves over is here.
        """
        return self.distance.coupling

    @property
    def darcy(self) -> Bools:
        """By point: whether the data are Darcy's law s = −Ke, and so no single pair.

        For a fitted surface, use `centre` and `form`, which describe its tangent plane.
        """
        return np.asarray(~self.distance.of_material.form.gradient.any(axis=(1, 2)))

    @property
    def data_e(self) -> Floats:
        """ẽ by (point, axis); NaN where the data are Darcy's law."""
        return np.where(self.darcy[:, None], np.nan, self.distance.of_material.centre_e)

    @property
    def data_s(self) -> Floats:
        """s̃ by (point, axis); NaN where the data are Darcy's law."""
        return np.where(self.darcy[:, None], np.nan, self.distance.of_material.centre_s)

    def stiffness(self, factor: Floats | float = 1.0) -> Sparse:
        """GᵀW(factor · K)G."""
        return self.assemble(np.reshape(factor, (-1, 1, 1)) * self.metric)

    def energy_density(self, e: Floats, s: Floats) -> Floats:
        return Metric(self.metric, self.inverse_metric).energy_density(e, s)

    def local_distance(self, state: State) -> Floats:
        return self.distance.of_material.local(state)

    def nearest_data(self, state: State) -> tuple[Floats, Floats]:
        return self.distance.of_material.nearest_data(
            Metric(self.metric, self.inverse_metric), state
        )

    def distance_squared(self, state: State) -> float:
        return self.distance.squared(self.weights, state)

    def at(self, points: Ints) -> System:
        """Only these points. Observed heads drop out; other observations stay in c and Q."""
        part = super().at(points)
        return replace(
            self,
            weights=part.weights,
            gradient=part.gradient,
            test_gradient=part.test_gradient,
            metric=self.metric[points],
            inverse_metric=self.inverse_metric[points],
            distance=self.distance.at(points),
        )


@checked
def discrete_system(problem: Problem) -> System:
    """The discrete problem in the user's units: weights, gradient, reaction, load and so on.

    For measured rows, the data are those that the solution without the law uses.
    """
    discretization, unconstrained = start_or_interrupt(discretize(problem))
    program = unconstrained.attempt.program
    equations = program.equations.measured_from(-discretization.datum)
    return System(
        **{field.name: getattr(equations, field.name) for field in fields(equations)},
        metric=program.metric.conductivity,
        inverse_metric=program.metric.resistivity,
        distance=program.distance.measured_from(-discretization.datum),
    )
