"""min d² with e·s ≤ 0 at every material point"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

from ddopt.discretization.scales import Scales
from ddopt.discretization.system import System
from ddopt.formulations.arrays import scale
from ddopt.formulations.base import Formulation


@dataclass(frozen=True)
class Hard(Formulation):
    """The second law as a constraint."""

    name = "hard"

    def add_to(self, model: Any, system: System, scales: Scales) -> Any:
        @model.Constraint(model.constrained_points)
        def second_law(m: Any, p: int) -> Any:
            """e·s ≤ 0"""
            return m.power[p] <= 0

        scale(model, model.second_law, scales.power[list(model.constrained_points)])
        return 0.0

    @property
    def limit(self) -> float:
        return math.inf
