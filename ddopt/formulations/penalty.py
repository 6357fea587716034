"""min d² + R∫(e·s)₊"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.core as pyo

from ddopt.discretization.scales import Scales
from ddopt.discretization.system import System
from ddopt.formulations.arrays import assign, scale
from ddopt.formulations.base import Formulation, Start


@dataclass(frozen=True)
class Penalty(Formulation):
    """The exact penalty of weight R, through one slack t for each material point."""

    R: float
    name = "penalty"

    def __post_init__(self) -> None:
        self._check("R", zero=True)

    def add_to(self, model: Any, system: System, scales: Scales) -> Any:
        points = model.constrained_points
        model.R = pyo.Param(initialize=self.R, mutable=True)
        model.slack = pyo.Var(points, within=pyo.NonNegativeReals)

        @model.Constraint(points)
        def second_law(m: Any, p: int) -> Any:
            """e·s ≤ t"""
            return m.power[p] - m.slack[p] <= 0

        for component in (model.slack, model.second_law):
            scale(model, component, scales.power[list(points)])
        return model.R * sum(model.w[p] * model.slack[p] for p in points)

    def start(self, model: Any, system: System, start: Start) -> None:
        assign(model.slack, np.maximum(start.state.power[list(model.constrained_points)], 0))

    @property
    def limit(self) -> float:
        return self.R
