"""The hard constraint: min d² with e·s ≤ 0 at every material point."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from pyomo.core.base.block import BlockData

from ddopt.checked import checked
from ddopt.core.formulation import Formulation


@checked
@dataclass(frozen=True)
class Hard(Formulation):
    """The second law as a constraint."""

    ceiling = 0.0

    def add_to(self, model: BlockData) -> None:
        @model.Constraint(model.constrained_points)
        def second_law(m: Any, p: int) -> Any:
            """e·s ≤ 0"""
            return m.power[p] <= self.ceiling
