"""min d²"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ddopt.arrays import Floats
from ddopt.core.formulation import Formulation


@dataclass(frozen=True)
class Unconstrained(Formulation):
    """The nearest compatible and balanced state, whether or not it obeys the second law."""

    limit = 0.0

    def add_to(self, model: Any) -> None:
        """There is no law to add."""

    def offset(self, multiplier: Floats) -> Floats:
        return np.zeros_like(multiplier)
