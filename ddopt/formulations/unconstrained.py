"""No second law: min d² over the compatible and balanced states."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from pyomo.core.base.block import BlockData

from ddopt.arrays import Floats
from ddopt.checked import checked
from ddopt.core.formulation import Formulation


@checked
@dataclass(frozen=True)
class Unconstrained(Formulation):
    """The nearest compatible and balanced state, whether or not it obeys the second law."""

    limit = 0.0

    def add_to(self, model: BlockData) -> None:
        """There is no law to add."""

    def offset(self, multiplier: Floats) -> Floats:
        return np.zeros_like(multiplier)
