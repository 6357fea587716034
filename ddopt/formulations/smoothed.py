"""The smoothed penalty: min d² + R∫½(e·s + √((e·s)² + ε²))."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.core as pyo
from pyomo.core.base.block import BlockData

from ddopt.arrays import Floats
from ddopt.checked import checked
from ddopt.core.formulation import Formulation
from ddopt.core.state import Iterate
from ddopt.formulations.arrays import assign, scale
from ddopt.formulations.context import context_of


@checked
@dataclass(frozen=True)
class Smoothed(Formulation):
    """The penalty of the paper's example. `epsilon` has the units of e·s.

    The smoothed positive part t of p = e·s is the positive root of t(t − p) = ε²/4. With the
    margin v = t − p as a variable, every constraint is quadratic.
    """

    R: float
    epsilon: float

    def __post_init__(self) -> None:
        self._check("R", zero=True)
        self._check("epsilon", zero=False)

    def add_to(self, model: BlockData) -> Any:
        model.R = pyo.Param(initialize=self.R, mutable=True)
        model.epsilon = pyo.Param(initialize=self.epsilon, mutable=True)
        model.slack = pyo.Var(model.points, within=pyo.NonNegativeReals)
        model.margin = pyo.Var(model.points, within=pyo.NonNegativeReals)

        @model.Constraint(model.points)
        def second_law(m: Any, p: int) -> Any:
            """e·s = t − v"""
            return m.power[p] - m.slack[p] + m.margin[p] == 0

        @model.Constraint(model.points)
        def smoothing(m: Any, p: int) -> Any:
            """tv ≥ ε²/4, a convex set. Minimizing t makes it an equation.

            Imposed as an equation, it makes the solver fail far more often without a good start.
            """
            return m.slack[p] * m.margin[p] >= m.epsilon**2 / 4

        sizes = np.maximum(context_of(model).scales.power, self.epsilon)
        for component in (model.slack, model.margin, model.second_law):
            scale(model, component, sizes)
        scale(model, model.smoothing, sizes * np.sqrt(sizes * self.epsilon))
        return model.R * sum(model.w[p] * model.slack[p] for p in model.points)

    def start(self, model: BlockData, start: Iterate) -> None:
        assign(model.slack, self._positive_part(start.state.power))
        assign(model.margin, self._positive_part(-start.state.power))

    @property
    def limit(self) -> float:
        return self.R

    def cost(self, power: Floats) -> Floats:
        return np.asarray(self.R * self._positive_part(power))

    def offset(self, multiplier: Floats) -> Floats:
        """The least value of cost(p) − λp, which is ε√(λ(R − λ))."""
        return np.asarray(self.epsilon * np.sqrt(multiplier * (self.R - multiplier)))

    def _positive_part(self, power: Floats) -> Floats:
        """½(p + √(p² + ε²)). Its values at p and at −p have the product ε²/4."""
        larger = (np.abs(power) + np.hypot(power, self.epsilon)) / 2
        smaller = self.epsilon**2 / 4 / larger  # without cancellation
        return np.asarray(np.where(power > 0, larger, smaller))
