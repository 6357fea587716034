"""A result's files: solution.vtu to look at, summary.json to read, arrays.npz to load back.

A run in time adds series.csv, and observations add misfits.csv. Loading fills in what the files of
an earlier release lack. docs/results.md describes the contents.
"""

from __future__ import annotations

import csv
import io
import json
import math
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from ddopt.checked import checked
from ddopt.errors import InputError
from ddopt.formulations.names import stored_formulation
from ddopt.io.files import check_file
from ddopt.io.folders import (
    ARRAYS,
    COLLECTION,
    FIELDS,
    MISFITS,
    SERIES,
    STEPS,
    SUMMARY,
    check_replaceable,
    result_files,
)
from ddopt.io.lock import locked
from ddopt.io.spreadsheet import cell_text, write_table
from ddopt.io.vtu import write_vtu
from ddopt.io.writing import remove_if_empty, staged
from ddopt.mesh.mesh import Mesh
from ddopt.notes import stored_notes
from ddopt.readings import ROW_ARRAYS, Readings
from ddopt.result import FORMAT, Result, Stage, readings_of
from ddopt.series import rows_of
from ddopt.verification.checks import Check

# The columns of misfits.csv after the place.
_MISFIT_COLUMNS = ("value", "computed", "error", "misfit", "radius")

# The fields of a `Result` that are arrays, numbers by name, and readings.
_ARRAYS = [field.name for field in fields(Result) if field.type == "Floats"]
_OPTIONAL_ARRAYS = ("gaps", "tolerance_share", "facet_flux")
_BY_NAME = ("error", "data_error", "budget", "probes", "well_heads")
_READINGS = ("observed", "observed_over_time")

# ddopt's own files may outgrow the limit on input.
_MAX_BYTES = 64 * 1024**3


def save_result(result: Result, directory: str | os.PathLike[str]) -> None:
    """Called from the `on_step` of a run in the same folder, it leaves that run's steps."""
    with locked(Path(directory)) as was_held:
        write_result(result, Path(directory), keep_steps=was_held)


def write_result(result: Result, directory: Path, *, keep_steps: bool = False) -> None:
    """Replace the result in a locked folder. If that fails, the earlier one stays whole.

    Its other files go too. But the steps stay with `keep_steps`, or if they have this series.
    """
    series = series_table(list(result.series), rows_of(result.series)) if result.series else b""
    added = [name for name, held in ((SERIES, series), (MISFITS, readings_of(result))) if held]
    check_replaceable([directory / name for name in added], "solve")
    earlier = result_files(directory)
    kept = {SUMMARY, ARRAYS, FIELDS, *added}
    same_run = directory / SERIES in earlier and (directory / SERIES).read_bytes() == series
    if keep_steps or same_run:
        kept |= {SERIES, COLLECTION, STEPS}
    obsolete = [path for path in earlier if path.relative_to(directory).parts[0] not in kept]
    with staged(directory, obsolete=obsolete) as draft:
        write_vtu(draft / FIELDS, result.mesh, result.u, result, conservative=result.conservative)
        if SERIES in added:
            (draft / SERIES).write_bytes(series)
        if MISFITS in added:
            _write_misfits(draft / MISFITS, result)
        _write_summary_and_arrays(result, draft)
    remove_if_empty({path.parent for path in obsolete} - {directory})


def series_table(columns: Sequence[str], rows: Iterable[Mapping[str, Any]]) -> bytes:
    return _csv_line(columns) + b"".join(series_line(row, columns) for row in rows)


def series_line(row: Mapping[str, Any], columns: Sequence[str]) -> bytes:
    """A line of series.csv. What is missing stays empty, and a count has no decimals."""

    def plain(value: Any) -> Any:
        if isinstance(value, float) and math.isnan(value):
            return None
        is_count = isinstance(value, float) and value.is_integer() and abs(value) < 1e15
        return int(value) if is_count else cell_text(value)

    return _csv_line(plain(row.get(name)) for name in columns)


def _csv_line(cells: Iterable[Any]) -> bytes:
    line = io.StringIO()
    csv.writer(line).writerow(cells)
    return line.getvalue().encode()


def _write_summary_and_arrays(result: Result, folder: Path) -> None:
    mesh = result.mesh
    summary = json.dumps(result.summary(), indent=2, allow_nan=False, default=str)
    arrays: dict[str, Any] = {name: getattr(result, name) for name in _ARRAYS}
    arrays |= {"nodes": mesh.nodes, "cells": mesh.cells, "parents": mesh.parents}
    for kind, groups in (("boundary", mesh.boundaries), ("region", mesh.regions)):
        arrays[f"{kind}_names"] = np.array(list(groups), dtype=str)
        arrays |= {f"{kind}_{i}": members for i, members in enumerate(groups.values())}
    arrays |= {f"outliers_{i}": rows for i, rows in enumerate(result.outlier_rows.values())}
    for key in _READINGS:
        for i, readings in enumerate(getattr(result, key)):
            arrays |= {f"{key}_{i}_{name}": getattr(readings, name) for name in ROW_ARRAYS}
    arrays |= {name: getattr(result, name) for name in _OPTIONAL_ARRAYS}
    arrays["series_names"] = np.array(list(result.series), dtype=str)
    arrays |= {f"series_{i}": values for i, values in enumerate(result.series.values())}
    # With its own copy of the summary, the archive can never be paired with another run's.
    arrays["summary"] = np.frombuffer(summary.encode(), dtype=np.uint8)
    arrays = {name: array for name, array in arrays.items() if array is not None}
    np.savez(folder / ARRAYS, **arrays)
    (folder / SUMMARY).write_text(summary + "\n", encoding="utf-8")


@checked
def load_result(directory: str | os.PathLike[str]) -> Result:
    """Read back what `Result.save` or `ddopt solve` wrote to a folder."""
    path = Path(directory) / ARRAYS
    check_file(path, _MAX_BYTES)
    try:
        with np.load(path, allow_pickle=False) as archive:
            arrays = {name: archive[name] for name in archive.files}
        summary = json.loads(arrays["summary"].tobytes())
        if summary["format"] > FORMAT:
            raise InputError(
                f"{path}: has format {summary['format']}, and this ddopt reads up to {FORMAT}."
                " Upgrade ddopt."
            )
        return _result(arrays, summary)
    except InputError:
        raise
    except Exception as error:  # zipfile, NumPy and json each have their own
        raise InputError(f"{path}: is not a result of ddopt ({error!r}). Solve again.") from None


def _result(arrays: dict[str, Any], summary: dict[str, Any]) -> Result:
    """The inverse of `save_result`. A key that an earlier release lacked is None or empty."""
    boundaries, regions = (
        {str(name): arrays[f"{kind}_{i}"] for i, name in enumerate(arrays[f"{kind}_names"])}
        for kind in ("boundary", "region")
    )
    values: dict[str, Any] = {field.name: summary.get(field.name) for field in fields(Result)}
    arrays.setdefault("inflow", np.zeros_like(arrays["u"]))  # ddopt 0.1 did not store it
    values |= {name: arrays[name] for name in _ARRAYS}
    # Strict JSON holds null where a failed solve left no finite number.
    values |= {f.name: _number(values[f.name]) for f in fields(Result) if f.type == "float"}
    surfaces = summary.get("surfaces", {})
    values |= {
        "series": {
            str(n): arrays[f"series_{i}"] for i, n in enumerate(arrays.get("series_names", ()))
        },
        "surfaces": surfaces,
        **{name: arrays.get(name) for name in _OPTIONAL_ARRAYS},
        "outlier_rows": {name: arrays[f"outliers_{i}"] for i, name in enumerate(surfaces)},
        "mesh": Mesh(
            arrays["nodes"],
            arrays["cells"],
            boundaries,
            regions,
            arrays.get("parents"),
            examine=False,
        ),
        "formulation": stored_formulation(summary),
        "checks": {
            n: Check(_number(c["value"]), c["tolerance"]) for n, c in summary["checks"].items()
        },
        "stages": tuple(Stage(**stage) for stage in summary["stages"]),
        "history": tuple(summary["history"]),
        "notes": stored_notes(summary),
    }
    for key in _BY_NAME:
        values[key] = {name: _number(value) for name, value in summary.get(key, {}).items()}
    for key in _READINGS:
        values[key] = tuple(
            Readings(
                name=entry["name"],
                component=entry["component"],
                time=arrays.get(f"{key}_{i}_time"),  # only in time
                **{name: arrays[f"{key}_{i}_{name}"] for name in ROW_ARRAYS if name != "time"},
            )
            for i, entry in enumerate(summary.get(key, ()))
        )
    return Result(**values)


def _number(value: float | None) -> float:
    return np.nan if value is None else value


def _write_misfits(path: Path, result: Result) -> None:
    """A row for each reading."""
    columns = ["name", "component", "row", *"xyz"[: result.mesh.dim], *_MISFIT_COLUMNS]
    if readings_of(result)[0].time is not None:
        columns.append("t")
    write_table(path, columns, (row for one in readings_of(result) for row in _misfit_rows(one)))


def _misfit_rows(readings: Readings) -> Iterator[tuple[Any, ...]]:
    arrays = [readings.rows + 1, *readings.places.T]
    arrays += [getattr(readings, name) for name in _MISFIT_COLUMNS]
    if readings.time is not None:
        arrays.append(readings.time)
    for numbers in zip(*(array.tolist() for array in arrays), strict=True):
        yield readings.name, readings.component, *numbers
