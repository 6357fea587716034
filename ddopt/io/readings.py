"""The observations in a result's files."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any

from ddopt.errors import InputError
from ddopt.io.spreadsheet import write_table
from ddopt.readings import Readings
from ddopt.result import Record

MISFITS = "misfits.csv"
_BEGINNING = b"name,component,row,x,y,"
_NUMBERS = ("value", "computed", "error", "misfit", "radius")

_ARRAYS = [field.name for field in fields(Readings) if field.type != "str"]


def observed_arrays(result: Record) -> dict[str, Any]:
    """Their part of arrays.npz."""
    arrays = {
        f"observed_{i}_{name}": getattr(readings, name)
        for i, readings in enumerate(result.observed)
        for name in _ARRAYS
    }
    return arrays if result.gaps is None else {**arrays, "gaps": result.gaps}


def stored_observed(arrays: Mapping[str, Any], summary: Mapping[str, Any]) -> dict[str, Any]:
    """The fields of a `Record` that `observed_arrays` stored."""
    observed = tuple(
        Readings(
            name=entry["name"],
            component=entry["component"],
            **{name: arrays[f"observed_{i}_{name}"] for name in _ARRAYS},
        )
        for i, entry in enumerate(summary.get("observed", ()))
    )
    return {"observed": observed, "gaps": arrays.get("gaps")}


def write_misfits(result: Record, folder: Path, *, replacing: Path) -> None:
    """A row for each reading. The file of an earlier result in the folder `replacing` goes."""
    if not result.observed:
        if _is_ours(replacing / MISFITS):
            (replacing / MISFITS).unlink()
        return
    if (replacing / MISFITS).exists() and not _is_ours(replacing / MISFITS):
        raise InputError(
            f"{replacing / MISFITS}: is not ddopt's own, and will not be written over. Choose"
            " another folder, or move it away."
        )
    columns = ["name", "component", "row", *"xyz"[: result.mesh.dim], *_NUMBERS]
    write_table(folder / MISFITS, columns, (row for one in result.observed for row in _rows(one)))


def _rows(readings: Readings) -> Iterator[tuple[Any, ...]]:
    arrays = [readings.rows + 1, *readings.places.T, *(getattr(readings, n) for n in _NUMBERS)]
    for numbers in zip(*(array.tolist() for array in arrays), strict=True):
        yield readings.name, readings.component, *numbers


def _is_ours(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(len(_BEGINNING)) == _BEGINNING
