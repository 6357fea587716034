"""How fast the errors of a sweep fall as its mesh is refined.

The rate between two meshes is the p in error ∝ hᵖ, where h = (mean volume of a cell)^(1/dimension).
Errors are against the case's exact solution, or else against the solution on the finest mesh.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from pathlib import Path

from ddopt.discretization.exact import relative_differences
from ddopt.io.results import load_result
from ddopt.studies.ledger import Job, Row
from ddopt.studies.sweep import varied_columns

# A parameter refines the mesh if it multiplies the cells by this much, and changes the volume by no
# more than this share, which allows for a curved boundary. Others reshape the domain.
_MORE_CELLS, _SAME_VOLUME = 1.2, 0.02

_ROUNDING = 1e-11  # a relative error below this has no rate


def refining_column(jobs: Sequence[Job]) -> str | None:
    """The first varied column that refines the mesh, judged by its least and greatest values."""
    for column in jobs[0].labels:
        others = {key: value for key, value in jobs[0].labels.items() if key != column}
        along = [job for job in jobs if others.items() <= job.labels.items()]  # only it varies
        if not any(isinstance(job.labels[column], str) for job in along):
            along.sort(key=lambda job: job.labels[column])
        first, last = along[0].problem().mesh, along[-1].problem().mesh
        fewer, more = sorted((len(first.cells), len(last.cells)))
        same = math.isclose(first.volumes.sum(), last.volumes.sum(), rel_tol=_SAME_VOLUME)
        if same and more >= _MORE_CELLS * fewer:
            return column
    return None


def refinements(rows: Sequence[Row], column: str) -> list[list[Row]]:
    """The solved runs that differ only in this column, each list from coarse to fine."""
    groups: dict[tuple[object, ...], list[Row]] = {}
    for row in rows:
        if row["status"] == "solved":
            others = tuple(row[key] for key in varied_columns(row) if key != column)
            groups.setdefault(others, []).append(row)
    return [sorted(runs, key=lambda row: row["cells"]) for runs in groups.values()]


def with_rates(rows: Sequence[Row], column: str, *, solutions: Path | None) -> list[Row]:
    """Add the `rate` of each run's errors, from the next coarser mesh.

    With `solutions`, the sweep's folder, the errors are `error_to_finest`, for want of exact ones.
    """
    rows = [dict(row) for row in rows]
    for runs in refinements(rows, column):
        for row in runs:  # the first release gave no size, and had no thickness in its volume
            row.setdefault("mesh_size", (row["volume"] / row["cells"]) ** (1 / row["dimension"]))
        if solutions:
            _add_errors_to_finest(runs, solutions)
        for coarse, fine in itertools.pairwise(row for row in runs if errors_of(row)):
            fine["rate"] = _rates(coarse, fine)
    return rows


def errors_of(row: Row) -> dict[str, float]:
    """The relative errors of u, e and s, against the exact solution or else the finest mesh."""
    return row.get("error") or row.get("error_to_finest") or {}


def _add_errors_to_finest(runs: Sequence[Row], directory: Path) -> None:
    """Compare the saved solutions of runs, given from coarse to fine, with that of the last."""
    kept = [row for row in runs if "solution" in row]
    if len(kept) > 1 and kept[-1] is runs[-1]:
        finest = load_result(directory / kept[-1]["solution"])
        for row in kept[:-1]:
            coarse = load_result(directory / row["solution"])
            row["error_to_finest"] = relative_differences(coarse, finest)


def _rates(coarse: Row, fine: Row) -> dict[str, float]:
    """p = log(coarse error / fine error) / log(coarse h / fine h), for each field."""
    before, after = errors_of(coarse), errors_of(fine)
    step = math.log(coarse["mesh_size"] / fine["mesh_size"])
    return {
        name: math.log(before[name] / after[name]) / step
        for name in after
        if fine["cells"] > coarse["cells"] and min(before[name], after[name]) > _ROUNDING
    }
