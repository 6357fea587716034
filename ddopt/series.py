"""The figures of a run in time: a row for each time, held as an array for each column."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ddopt.arrays import Floats
from ddopt.mesh.mesh import Mesh
from ddopt.result import Result

Columns: TypeAlias = dict[str, NDArray[Any]]

# The status in the row of a given initial head, which no step has solved for.
INITIAL = "initial"

_FIGURES = (
    *("status", "objective", "distance_squared", "lower_bound", "globally_optimal"),
    *("violating_cells", "violation_integral", "exact_penalty", "iterations", "seconds"),
)


@dataclass(frozen=True, eq=False)
class FinishedStep:
    """A finished step, or the start. A given initial head has no `record`.

    `keep` says whether its fields are to be written.
    """

    index: int
    mesh: Mesh
    head: Floats
    row: dict[str, Any]
    record: Result | None
    keep: bool


def step_row(record: Result, stored_energy: float) -> dict[str, Any]:
    inner = {term: flow for term, flow in record.budget.items() if not term.startswith("boundary.")}
    return {
        "time": record.time,
        **_by_name(probes=record.probes, well_heads=record.well_heads),
        **_by_name(boundary_flux=record.boundary_flux),
        "stored_energy": stored_energy,
        **_by_name(budget=inner | {"storage": inner.get("storage", 0.0)}, error=record.error),
        **{name: getattr(record, name) for name in _FIGURES},
    }


def initial_row(
    readings: Mapping[str, Mapping[str, float]], stored_energy: float
) -> dict[str, Any]:
    return {"time": 0.0, **_by_name(**readings), "stored_energy": stored_energy, "status": INITIAL}


def _by_name(**groups: Mapping[str, float]) -> dict[str, float]:
    return {f"{key}.{name}": value for key in groups for name, value in groups[key].items()}


class Series:
    """Collects up to `count` rows. A number that a row lacks is NaN."""

    def __init__(self, count: int) -> None:
        self._count, self._filled = count, 0
        self._columns: Columns = {}

    def add(self, row: Mapping[str, Any]) -> None:
        # The latest row has the most columns, so it decides their order.
        if not row.keys() <= self._columns.keys():
            blank = {name: self._blank(value) for name, value in row.items()}
            self._columns = blank | self._columns
        for name, value in row.items():
            self._columns[name][self._filled] = math.nan if value is None else value
        self._filled += 1

    @property
    def columns(self) -> Columns:
        return {name: values[: self._filled] for name, values in self._columns.items()}

    def _blank(self, value: object) -> NDArray[Any]:
        if isinstance(value, str | bool):
            return np.zeros(self._count, dtype="U16" if isinstance(value, str) else bool)
        return np.full(self._count, math.nan)


def rows_of(columns: Columns) -> Iterator[dict[str, Any]]:
    for index in range(len(columns["time"])):
        yield {name: values[index].item() for name, values in columns.items()}
