"""The record of a run in time: a row of figures for each step, and the notes of all steps.

Only one step's fields are held at a time, so a long run's memory grows by a few numbers a step.
"""

from __future__ import annotations

import collections
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ddopt.arrays import Floats
from ddopt.mesh.mesh import Mesh
from ddopt.notes import UNCODED, Note, as_note
from ddopt.readings import Readings, join_steps
from ddopt.result import Result

if TYPE_CHECKING:
    from ddopt.discretization.timeline import Timeline

Columns: TypeAlias = dict[str, NDArray[Any]]

# The status in the row of a given initial head, which no step has solved for.
INITIAL = "initial"

# The attributes of a step's result that are columns as they stand.
_FIGURES = (
    "status", "objective", "distance_squared", "lower_bound", "globally_optimal",
    "violating_cells", "violation_integral", "exact_penalty", "iterations", "seconds",
    "violating_cells_between_points", "violation_between_points", "flat_cells",
)  # fmt: skip
_FIGURES_OF_OBSERVATIONS = ("observed_weight", "observed_misfit")


@dataclass(frozen=True, eq=False)
class FinishedStep:
    """A step with its `row` of the series. A given initial head is step 0, and has no `result`."""

    index: int
    mesh: Mesh
    head: Floats
    row: dict[str, Any]
    result: Result | None
    save_fields: bool
    conservative: bool


class Series:
    """Collects the steps of one run. `last` is the latest step's result."""

    def __init__(self, timeline: Timeline) -> None:
        self._timeline = timeline
        self.last: Result | None = None
        self._columns: Columns = {}
        self._rows = 0
        self._notes: dict[tuple[tuple[str, str], int], _RepeatedNote] = {}
        self._readings: list[Readings] = []

    def add_initial_head(self, head: Floats) -> FinishedStep:
        timeline = self._timeline
        row = {
            "time": 0.0,
            **_dotted(timeline.heads_at_probes_and_wells(head)),
            "stored_energy": timeline.stored_energy(head),
            "status": INITIAL,
        }
        self._add_row(row)
        return FinishedStep(
            0,
            timeline.problem.mesh,
            head,
            row,
            result=None,
            save_fields=True,
            conservative=timeline.problem.conservative,
        )

    def add(self, result: Result) -> FinishedStep:
        timeline, index, row = self._timeline, self._rows, self._row_of(result)
        self._add_row(row)
        self._add_notes(result)
        self._readings += result.observed
        self.last = result
        save = index % timeline.time.save_every == 0 or index == len(timeline.levels) - 1
        return FinishedStep(
            index,
            result.mesh,
            result.u,
            row,
            result,
            save_fields=save,
            conservative=result.conservative,
        )

    def summed_up(self, *, seconds: float) -> Result:
        """The last step's result, with the series, and with what holds for all steps."""
        last = self.last
        assert last is not None
        columns = {name: values[: self._rows] for name, values in self._columns.items()}
        is_step = columns["status"] != INITIAL
        exact_penalty = float(columns["exact_penalty"][is_step].max())
        message = last.message and f"In the last step: {last.message}"
        if last.status != "solved":
            exact_penalty = math.nan
            message = (
                f"The run ends at t = {last.time:.9g}, whose step is not solved. {last.message}"
            )
        notes = [note.merged(int(is_step.sum())) for note in self._notes.values()]
        return replace(
            last,
            message=message,
            series=columns,
            observed_over_time=join_steps(self._readings),
            globally_optimal=bool(columns["globally_optimal"][is_step].all()),
            exact_penalty=None if math.isnan(exact_penalty) else exact_penalty,
            inexact_penalty=None,
            notes=(*self._timeline.notes, *notes),
            seconds=seconds,
        )

    def _row_of(self, result: Result) -> dict[str, Any]:
        """Every step has the same columns, also a steady start and a step without readings."""
        # The budget's boundary terms are only `boundary_flux` with the sign reversed.
        budget = {
            name: flow for name, flow in result.budget.items() if not name.startswith("boundary.")
        }
        budget.setdefault("storage", 0.0)
        figures = _FIGURES + (_FIGURES_OF_OBSERVATIONS if self._timeline.problem.observed else ())
        return {
            "time": result.time,
            **_dotted({"probes": result.probes, "well_heads": result.well_heads}),
            **_dotted({"boundary_flux": result.boundary_flux}),
            "stored_energy": self._timeline.stored_energy(result.u),
            **_dotted({"budget": budget, "error": result.error}),
            **{name: getattr(result, name) for name in figures},
        }

    def _add_row(self, row: Mapping[str, Any]) -> None:
        """A number that a row lacks is NaN. The fullest row decides the order of the columns."""
        if not row.keys() <= self._columns.keys():
            length = len(self._timeline.levels)
            blank = {name: _blank_column(value, length) for name, value in row.items()}
            self._columns = blank | self._columns
        for name, value in row.items():
            self._columns[name][self._rows] = math.nan if value is None else value
        self._rows += 1

    def _add_notes(self, result: Result) -> None:
        """Notes of different steps are one if they have one code and one subject.

        Without a code, only equal texts are one. The notes of a single step are never merged.
        """
        in_this_step: collections.Counter[tuple[str, str]] = collections.Counter()
        for note in map(as_note, dict.fromkeys(result.notes)):
            kind = (note.code, note.text if note.code == UNCODED else note.subject)
            in_this_step[kind] += 1
            key = (kind, in_this_step[kind])
            repeated = self._notes.setdefault(key, _RepeatedNote(note, result.time))
            repeated.steps += 1
            repeated.varies |= note != repeated.first


@dataclass
class _RepeatedNote:
    """The `first` note of a kind, its `time`, the number of `steps` with one, and if it varies."""

    first: Note
    time: float | None
    steps: int = 0
    varies: bool = False

    def merged(self, all_steps: int) -> Note:
        if self.steps == all_steps and not self.varies:
            return self.first
        when = f"(At t = {self.time:.6g}; so in {self.steps} of {all_steps} steps.)"
        return self.first.followed_by(when)


def rows_of(columns: Columns) -> Iterator[dict[str, Any]]:
    for index in range(len(columns["time"])):
        yield {name: values[index].item() for name, values in columns.items()}


def _dotted(groups: Mapping[str, Mapping[str, float]]) -> dict[str, float]:
    """{"probes": {"bank": 2}} as {"probes.bank": 2}."""
    return {f"{key}.{name}": value for key in groups for name, value in groups[key].items()}


def _blank_column(like: object, length: int) -> NDArray[Any]:
    if isinstance(like, str):
        return np.zeros(length, dtype="U16")  # long enough for any status
    return np.zeros(length, dtype=bool) if isinstance(like, bool) else np.full(length, math.nan)
