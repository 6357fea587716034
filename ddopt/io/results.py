"""Result files: solution.vtu to look at, summary.json to read, arrays.npz to load back."""

from __future__ import annotations

import json
import os
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from ddopt.errors import InputError
from ddopt.formulations.stored import stored_formulation
from ddopt.io.files import check_file, staged
from ddopt.io.readings import observed_arrays, stored_observed, write_misfits
from ddopt.io.steps import SERIES, write_series
from ddopt.io.vtu import write_vtu
from ddopt.notes import stored_notes
from ddopt.problem.mesh import Mesh
from ddopt.result import FORMAT, Record, Stage
from ddopt.series import rows_of
from ddopt.verification.checks import Check

_ARRAYS = [field.name for field in fields(Record) if field.type == "Floats"]
_BY_NAME = ("error", "data_error", "budget", "probes", "well_heads")  # not in the first release
_LIMIT = 64 * 1024**3  # our own files, which outgrow the limit on input


def save_result(result: Record, directory: str | os.PathLike[str]) -> None:
    mesh = result.mesh
    summary = json.dumps(result.summary(), indent=2, allow_nan=False, default=str)
    arrays: dict[str, Any] = {name: getattr(result, name) for name in _ARRAYS}
    arrays |= {"nodes": mesh.nodes, "cells": mesh.cells}
    arrays |= {} if mesh.parents is None else {"parents": mesh.parents}
    for kind, groups in (("boundary", mesh.boundaries), ("region", mesh.regions)):
        arrays[f"{kind}_names"] = np.array(list(groups), dtype=str)
        arrays |= {f"{kind}_{i}": members for i, members in enumerate(groups.values())}
    arrays |= {f"outliers_{i}": rows for i, rows in enumerate(result.outlier_rows.values())}
    arrays |= observed_arrays(result)
    arrays["series_names"] = np.array(list(result.series), dtype=str)
    arrays |= {f"series_{i}": values for i, values in enumerate(result.series.values())}
    # With its own copy of the summary, the archive can never be paired with another run's.
    arrays["summary"] = np.frombuffer(summary.encode(), dtype=np.uint8)
    with staged(Path(directory)) as folder:
        write_vtu(folder / "solution.vtu", mesh, result.u, result)
        write_misfits(result, folder, replacing=Path(directory))
        if result.series:
            write_series(folder / SERIES, list(result.series), rows_of(result.series))
        np.savez(folder / "arrays.npz", **arrays)
        (folder / "summary.json").write_text(summary + "\n", encoding="utf-8")


def load_record(directory: str | os.PathLike[str]) -> Record:
    """Read back what `Result.save` or `ddopt solve` wrote to a folder."""
    path = Path(directory) / "arrays.npz"
    check_file(path, _LIMIT)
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


def _result(arrays: dict[str, Any], summary: dict[str, Any]) -> Record:
    boundaries, regions = (
        {str(name): arrays[f"{kind}_{i}"] for i, name in enumerate(arrays[f"{kind}_names"])}
        for kind in ("boundary", "region")
    )
    values: dict[str, Any] = {field.name: summary.get(field.name) for field in fields(Record)}
    arrays.setdefault("inflow", np.zeros_like(arrays["u"]))  # ddopt 0.1 did not store it
    values |= {name: arrays[name] for name in _ARRAYS}
    # Strict JSON holds null where a failed solve left no finite number.
    values |= {f.name: _number(values[f.name]) for f in fields(Record) if f.type == "float"}
    surfaces = summary.get("surfaces", {})
    values |= {
        "series": {
            str(n): arrays[f"series_{i}"] for i, n in enumerate(arrays.get("series_names", ()))
        },
        "surfaces": surfaces,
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
    return Record(**values | stored_observed(arrays, summary))


def _number(value: float | None) -> float:
    return np.nan if value is None else value
