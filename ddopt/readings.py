"""The observations in a result: each reading beside what the solution makes of it."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from ddopt.arrays import Floats, Ints


@dataclass(frozen=True, eq=False, repr=False)
class Readings:
    """One component, such as "head" or "sx", of the set of observations `name`. Arrays are by row.

    rows    which rows of the set hold it, counted from 0
    radius  within which `computed` is the solution's mean
    time    when each was read, in a problem in time
    """

    name: str
    component: str
    rows: Ints
    places: Floats
    value: Floats
    error: Floats
    radius: Floats
    computed: Floats
    time: Floats | None = None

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


# The members of `Readings` that are arrays by row.
ROW_ARRAYS = [field.name for field in fields(Readings) if field.name not in ("name", "component")]


def join_steps(readings: Iterable[Readings]) -> tuple[Readings, ...]:
    """The readings of many time steps, as one for each set and component, in the order of rows."""
    groups: dict[tuple[str, str], list[Readings]] = {}
    for one in readings:
        groups.setdefault((one.name, one.component), []).append(one)
    joined = []
    for (name, component), steps in groups.items():
        arrays = {key: np.concatenate([getattr(one, key) for one in steps]) for key in ROW_ARRAYS}
        order = np.argsort(arrays["rows"])
        joined.append(Readings(name, component, **{key: arrays[key][order] for key in arrays}))
    return tuple(joined)
