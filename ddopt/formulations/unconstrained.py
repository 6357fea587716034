"""min d²"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ddopt.arrays import Floats
from ddopt.discretization.scales import Scales
from ddopt.discretization.system import System
from ddopt.formulations.base import Formulation


@dataclass(frozen=True)
class Unconstrained(Formulation):
    """The nearest compatible and balanced state, whether or not it obeys the second law."""

    name = "unconstrained"

    def add_to(self, model: Any, system: System, scales: Scales) -> Any:
        return 0.0

    def multiplier(self, model: Any, system: System) -> Floats:
        return np.zeros(len(system.weights))

    @property
    def limit(self) -> float:
        return 0.0
