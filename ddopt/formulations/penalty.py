"""The exact penalty: min d² + R∫(e·s)₊.

It is written as min d² + R∫t with t ≥ e·s and t ≥ 0. The multiplier λ lies between 0 and R.
"""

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
from ddopt.formulations.arrays import assign


@checked
@dataclass(frozen=True)
class Penalty(Formulation):
    """The exact penalty of weight R, through one slack t for each material point."""

    R: float

    def __post_init__(self) -> None:
        self._check("R", zero=True)

    def add_to(self, model: BlockData) -> Any:
        points = model.constrained_points
        model.R = pyo.Param(initialize=self.R, mutable=True)
        model.slack = pyo.Var(points, within=pyo.NonNegativeReals)

        @model.Constraint(points)
        def second_law(m: Any, p: int) -> Any:
            """e·s − t ≤ 0, or ≤ `above` for an `Excess`"""
            return m.power[p] - m.slack[p] <= self.edge

        return model.R * sum(model.w[p] * model.slack[p] for p in points)

    def start(self, model: BlockData, start: Iterate) -> None:
        power = start.state.power[list(model.constrained_points)]
        assign(model.slack, np.maximum(power - self.edge, 0))

    def cost(self, power: Floats) -> Floats:
        return np.asarray(self.R * np.maximum(power - self.edge, 0))

    def offset(self, multiplier: Floats) -> Floats:
        return -self.edge * multiplier

    @property
    def limit(self) -> float:
        return self.R

    @property
    def spares_admissible_points(self) -> bool:
        return self.edge == 0


@dataclass(frozen=True)
class Excess(Penalty):
    """R∫(e·s − above)₊: the exact penalty for a law whose ceiling on e·s is not 0."""

    above: float

    @property
    def edge(self) -> float:
        return self.above


def penalty_towards(law: Formulation, weight: float) -> Penalty:
    """The exact penalty of this weight, which a continuation raises to approach the law."""
    return Excess(weight, law.edge) if law.edge else Penalty(weight)
