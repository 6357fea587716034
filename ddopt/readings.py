"""The observations in a result: each reading beside what the solution makes of it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ddopt.arrays import Floats, Ints


@dataclass(frozen=True, eq=False, repr=False)
class Readings:
    """One component, such as "head" or "sx", of the set of observations `name`. Arrays are by row.

    rows    which rows of the set hold it, counted from 0
    radius  within which `computed` is the solution's mean
    """

    name: str
    component: str
    rows: Ints
    places: Floats
    value: Floats
    error: Floats
    radius: Floats
    computed: Floats

    @property
    def misfit(self) -> Floats:
        """(computed − value)/error"""
        return (self.computed - self.value) / self.error

    @property
    def root_mean_square(self) -> float:
        return float(np.sqrt(np.mean(self.misfit**2)))

    def summary(self) -> dict[str, Any]:
        return {
            "name": self.name,
            "component": self.component,
            "rows": len(self.rows),
            "misfit": self.root_mean_square,
            "largest_misfit": float(np.abs(self.misfit).max()),
        }

    def __repr__(self) -> str:
        return f"Readings({self.name}, {self.component}, misfit={self.root_mean_square:.3g})"
