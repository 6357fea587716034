"""One optimization problem, as arrays: what a solver is given and what the checks judge."""

from __future__ import annotations

from dataclasses import dataclass, replace

from ddopt.algebra.factors import Factors
from ddopt.core.additions import Additions
from ddopt.core.distance import Distance
from ddopt.core.equations import Equations
from ddopt.core.forms import Metric
from ddopt.core.formulation import Formulation
from ddopt.core.scales import Scales, natural_scales, state_energy
from ddopt.core.state import State


@dataclass(frozen=True, eq=False)
class Program:
    """Minimize the distance to the data plus the law's cost, subject to the equations and the law.

    `factors` belong to the metric and to the matrices of the equations. So programs that differ
    only in their data, law, load or fixed heads share them. `scales` are the sizes for a
    solver to work in, if not the natural ones at its start. `additions` are a modeller's own
    variables, constraints and term of the objective.
    """

    equations: Equations
    distance: Distance
    law: Formulation
    factors: Factors
    scales: Scales | None = None
    additions: Additions | None = None

    @property
    def metric(self) -> Metric:
        return self.factors.metric

    def under(self, law: Formulation) -> Program:
        """The same program with another law."""
        return replace(self, law=law)

    def distance_squared(self, state: State) -> float:
        return self.distance.squared(self.equations.weights, state)

    def natural_scales(self, state: State, energy: float | None = None) -> Scales:
        """The natural sizes of the unknowns near a state, whose `state_energy` may be known."""
        return natural_scales(
            self.equations,
            self.distance,
            self.metric,
            energy=state_energy(self.equations, self.metric, state) if energy is None else energy,
            diagonals=self.factors.diagonals,
        )
