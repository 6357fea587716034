"""The result that a solve gives back, and the exception that carries one that is not solved."""

from __future__ import annotations

import math
import os
from dataclasses import asdict, dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from ddopt.arrays import Bools, Floats, Ints, dot, times
from ddopt.checked import checked
from ddopt.core.formulation import Formulation
from ddopt.discretization.between_points import largest_power
from ddopt.errors import InputError
from ddopt.formulations.names import own_formulation
from ddopt.mesh.mesh import Mesh
from ddopt.notes import Note, warnings_in
from ddopt.readings import Readings
from ddopt.verification.checks import Check

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The version of the result files.
FORMAT = 1


@dataclass(frozen=True)
class Stage:
    """One call of a solver, on a `program` such as "penalty (R = 2)" with so many `points`.

    `termination` is why the solver says that it stopped, and `verified` is what ddopt's checks say.
    `iterations` is None if nobody counted them. `version` is the one that an outside solver tells.
    `cpu_seconds` is the solver's own processor time, and `options` are ddopt's and the user's.
    """

    program: str
    solver: str = ""
    termination: str = ""
    verified: bool = False
    iterations: int | None = None
    seconds: float = 0.0
    points: int = 0
    objective: float | None = None
    note: str = ""
    version: str = ""
    cpu_seconds: float | None = None
    options: str = ""

    def summary(self) -> dict[str, Any]:
        """Its entry in summary.json. The last three keys stand only if they are known."""
        entry = asdict(self)
        for key in ("version", "cpu_seconds", "options"):
            if entry[key] in ("", None):
                del entry[key]
        return entry


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result:
    """A checked point, in the user's units. docs/results.md describes every field.

    `u` is by node: the mesh's nodes first, then for k ≥ 1 those of edges and cells. `e`, `s` and
    the other fields are by material point, cell after cell.
    """

    name: str
    formulation: Formulation
    status: str
    message: str
    program: str
    mesh: Mesh
    degree: int

    u: Floats
    e: Floats
    s: Floats
    inflow: Floats
    facet_flux: Floats | None = None
    multiplier: Floats
    balance_multiplier: Floats
    compatibility_multiplier: Floats
    node_positions: Floats
    positions: Floats
    weights: Floats
    metric: Floats
    data_e: Floats
    data_s: Floats
    local_distance: Floats

    objective: float
    distance_squared: float
    unconstrained_objective: float | None
    lower_bound: float | None
    globally_optimal: bool
    exact_penalty: float | None
    inexact_penalty: float | None
    violation_tolerance: float
    tolerance_share: Floats | None = None
    violation_between_points: float
    violating_data_cells: int
    flat_cells: int | None = None
    boundary_flux: dict[str, float]
    budget: dict[str, float]
    probes: dict[str, float]
    well_heads: dict[str, float]
    error: dict[str, float]
    data_error: dict[str, float]
    estimated_conductivity: dict[str, float]
    outside_data_share: float | None = None
    surfaces: dict[str, dict[str, float]] = field(default_factory=dict)
    outlier_rows: dict[str, Ints] = field(default_factory=dict)
    settled: bool | None = None
    uncertainty: float | None = None
    fit_difference: float | None = None
    observed: tuple[Readings, ...] = ()
    observed_weight: float | None = None
    observed_misfit: float | None = None
    gaps: Bools | None = None
    history: tuple[float, ...]
    checks: dict[str, Check]
    notes: tuple[str, ...]

    settings: dict[str, Any]
    versions: dict[str, str]
    stages: tuple[Stage, ...]
    seconds: float

    time: float | None = None
    series: dict[str, NDArray[Any]] = field(default_factory=dict)
    observed_over_time: tuple[Readings, ...] = ()

    @property
    def warnings(self) -> tuple[Note, ...]:
        """The notes that put the answer in doubt, each with its `code`, `subject` and `text`."""
        return warnings_in(self.notes)

    @property
    def conservative(self) -> bool:
        """Whether the flux is conserved in every cell. Only then is there a `facet_flux`."""
        return self.facet_flux is not None

    @property
    def power(self) -> Floats:
        """e·s at the material points."""
        return dot(self.e, self.s)

    @property
    def violating(self) -> Bools:
        """By cell: whether e·s exceeds the tolerance at one of its material points."""
        exceeds = self.power > violation_tolerances(self)
        return np.asarray(exceeds.reshape(len(self.mesh.cells), -1).any(axis=1))

    @property
    def violating_cells(self) -> int:
        return int(self.violating.sum())

    @property
    def violating_cells_between_points(self) -> int:
        """The number of cells in which e·s exceeds the tolerance anywhere."""
        return int(np.count_nonzero(largest_violations(self)))

    @property
    def max_violation(self) -> float:
        return float(self.power.max(initial=0.0))

    @property
    def violation_integral(self) -> float:
        return float(self.weights @ np.maximum(self.power, 0))

    @property
    def iterations(self) -> int:
        if self.series:
            return int(np.nansum(self.series["iterations"]))
        return sum(stage.iterations or 0 for stage in self.stages)

    @property
    def constraint_cost(self) -> float | None:
        """What the law or its penalty adds to the unconstrained optimum."""
        least = self.unconstrained_objective
        return None if least is None else self.objective - least

    @property
    def gap(self) -> float | None:
        """The most by which the objective can exceed the global optimum."""
        return None if self.lower_bound is None else max(self.objective - self.lower_bound, 0.0)

    @property
    def unobserved_share(self) -> float | None:
        """The share of the domain that lies in `gaps`."""
        gaps = self.gaps
        return None if gaps is None else float(np.average(gaps, weights=self.mesh.volumes))

    @checked
    def cell_means(self, values: Floats) -> Floats:
        """The mean over each cell of a field at the material points."""
        values = np.asarray(values)
        if len(values) != len(self.weights):
            raise InputError(
                f"cell_means: values has {len(values)} rows. Give one for each of the"
                f" {len(self.weights)} material points."
            )
        weights = self.weights.reshape(len(self.mesh.cells), -1)
        by_cell = values.reshape(*weights.shape, *values.shape[1:])
        return np.asarray(np.einsum("cq,cq...->c...", weights / weights.sum(1)[:, None], by_cell))

    @checked
    def distance_to(self, other: Result) -> float:
        """‖(e, s) − (e′, s′)‖, in the norm of the problem."""
        if self.e.shape != other.e.shape:
            raise InputError("The results are on different meshes. Compare two on the same one.")
        e, s = self.e - other.e, self.s - other.s
        resisted = np.linalg.solve(self.metric, s[..., None])[..., 0]
        return math.sqrt(self.weights @ (dot(times(self.metric, e), e) + dot(resisted, s)) / 2)

    def summary(self) -> dict[str, Any]:
        """The contents of summary.json. What is not finite is None."""
        found = {
            "format": FORMAT,
            "name": self.name,
            "formulation": self.formulation.name,
            "penalty": getattr(self.formulation, "R", None),
            "smoothing": getattr(self.formulation, "epsilon", None),
            **own_formulation(self.formulation),
            "cells": len(self.mesh.cells),
            "dimension": self.mesh.dim,
            "volume": float(self.weights.sum()),
            **{key: getattr(self, key) for key in _ATTRIBUTES_IN_SUMMARY},
            "warnings": [note.summary() for note in self.warnings],
            "gap_share_of_objective": _share(self.gap, self.objective),
            "gap_share_of_cost": _share(self.gap, self.constraint_cost),
            "observed": [readings.summary() for readings in self.observed],
            "observed_over_time": [readings.summary() for readings in self.observed_over_time],
            "checks": {
                name: {**asdict(check), "passed": check.passed}
                for name, check in self.checks.items()
            },
            "stages": [stage.summary() for stage in self.stages],
        }
        return {key: _as_strict_json(value) for key, value in found.items()}

    @checked
    def save(self, directory: str | os.PathLike[str]) -> None:
        """Write solution.vtu, summary.json and arrays.npz. `ddopt.load_result` reads them back."""
        from ddopt.io.results import save_result

        save_result(self, directory)

    @checked
    def plot(self, field: str = "u", ax: Axes | None = None) -> Axes:
        """Map u, e, s, power, violation, multiplier, distance or misfit. In 3D, on a slice."""
        from ddopt.report.maps import plot_result  # Matplotlib is slow to import

        return plot_result(self, field, ax)

    def _repr_html_(self) -> str:
        from ddopt.report.notebook import result_html

        return result_html(self)

    def __repr__(self) -> str:
        return (
            f"Result({self.formulation.label}, {self.status}, objective={self.objective:.10g},"
            f" violating_cells={self.violating_cells}, globally_optimal={self.globally_optimal})"
        )


@checked
class NotSolvedError(RuntimeError):
    """No point passed ddopt's checks. `result` holds the best one reached, marked as such."""

    def __init__(self, result: Result) -> None:
        super().__init__(f"{result.status}: {result.message}")
        self.result = result

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.result,)


def violation_tolerances(result: Result) -> Floats:
    """By material point, the e·s above which it counts as a violation."""
    share = (
        np.ones(len(result.weights)) if result.tolerance_share is None else result.tolerance_share
    )
    return result.violation_tolerance * share


def largest_violations(result: Result) -> Floats:
    """By cell, the largest e·s anywhere in it if that breaks the law, and else 0."""
    tolerances = violation_tolerances(result).reshape(len(result.mesh.cells), -1).min(axis=1)
    return largest_power(result.e, result.s, degree=result.degree, tolerances=tolerances)


def readings_of(result: Result) -> tuple[Readings, ...]:
    """All of its observations: for a run in time, those of every step."""
    return result.observed_over_time or result.observed


def require_solved(result: Result) -> None:
    """Raise `NotSolvedError` unless the result's status is "solved"."""
    if result.status != "solved":
        raise NotSolvedError(result)


_ATTRIBUTES_IN_SUMMARY = (
    "degree", "conservative", "status", "message", "program", "objective", "distance_squared",
    "unconstrained_objective", "constraint_cost", "violating_cells", "violating_data_cells",
    "max_violation", "violation_integral", "violation_between_points", "violation_tolerance",
    "lower_bound", "globally_optimal", "gap", "exact_penalty", "inexact_penalty", "boundary_flux",
    "estimated_conductivity", "outside_data_share", "history", "notes", "time", "budget", "probes",
    "well_heads", "observed_weight", "observed_misfit", "unobserved_share", "error", "data_error",
    "iterations", "seconds", "settings", "versions", "surfaces", "settled", "uncertainty",
    "fit_difference", "violating_cells_between_points", "flat_cells",
)  # fmt: skip


def _share(part: float | None, whole: float | None) -> float | None:
    return None if part is None or whole is None or whole <= 0 else part / whole


def _as_strict_json(value: Any) -> Any:
    """With Python's own types only, and None for a number that is not finite."""
    if isinstance(value, dict):
        return {key: _as_strict_json(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_as_strict_json(entry) for entry in value]
    if isinstance(value, Note):
        return value.text
    if isinstance(value, np.generic):
        value = value.item()
    return None if isinstance(value, float) and not math.isfinite(value) else value
