"""The files of a run in time, written as each step finishes: series.csv and solution.pvd."""

from __future__ import annotations

import csv
import math
import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from ddopt.io.files import check_writable
from ddopt.io.spreadsheet import cell_text
from ddopt.io.vtu import write_vtu
from ddopt.series import FinishedStep

SERIES, COLLECTION, STEPS = "series.csv", "solution.pvd", "steps"

_OPENING = b'<?xml version="1.0"?>\n<VTKFile type="Collection" version="0.1">\n<Collection>\n'
_CLOSING = b"</Collection>\n</VTKFile>\n"


class StepWriter:
    """Called with each finished step, it adds a row to series.csv and a file to solution.pvd.

    Both are whole after every step. The files of an earlier run stay until a step has finished.
    """

    def __init__(self, directory: Path) -> None:
        check_writable(directory)
        self._directory = directory
        self._waiting: list[FinishedStep] = []
        self._columns: list[str] = []

    @property
    def has_begun(self) -> bool:
        return bool(self._columns)

    def __call__(self, step: FinishedStep) -> None:
        self._waiting.append(step)
        if (
            step.result is None
        ):  # a given initial head lacks most columns, so it waits for the first step
            return
        if not self.has_begun:
            self._begin(list(step.row))
        while self._waiting:
            self._write(self._waiting.pop(0))

    def _begin(self, columns: list[str]) -> None:
        """Clear away an earlier run, and start both files."""
        remove_steps(self._directory)
        for name in ("solution.vtu", "arrays.npz", "summary.json"):  # they are of another run
            (self._directory / name).unlink(missing_ok=True)
        (self._directory / STEPS).mkdir(parents=True, exist_ok=True)
        write_series(self._directory / SERIES, columns, [])
        (self._directory / COLLECTION).write_bytes(_OPENING + _CLOSING)
        self._columns = columns

    def _write(self, step: FinishedStep) -> None:
        if step.save_fields:
            name = f"{STEPS}/step-{step.index:06d}.vtu"
            write_vtu(self._directory / name, step.mesh, step.head, step.result)
            entry = f'<DataSet timestep="{step.row["time"]!r}" file="{name}"/>\n'
            with (self._directory / COLLECTION).open("r+b") as file:
                file.seek(-len(_CLOSING), os.SEEK_END)
                file.write(entry.encode() + _CLOSING)
        with (self._directory / SERIES).open("a", encoding="utf-8", newline="") as table:
            csv.writer(table).writerow(_cells(step.row, self._columns))


def write_series(path: Path, columns: Sequence[str], rows: Iterable[Mapping[str, Any]]) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(columns)
        writer.writerows(_cells(row, columns) for row in rows)


def remove_steps(directory: Path, *, table: bool = True) -> None:
    """Remove what an earlier run in time wrote here, and nothing else. `table` is series.csv."""
    steps = (directory / STEPS).glob(f"step-{'[0-9]' * 6}.vtu")
    for path in (directory / COLLECTION, *steps):
        path.unlink(missing_ok=True)
    if table:
        (directory / SERIES).unlink(missing_ok=True)


def _cells(row: Mapping[str, Any], columns: Sequence[str]) -> list[Any]:
    """What is missing stays empty, and a count has no decimals."""

    def plain(value: Any) -> Any:
        if isinstance(value, float) and math.isnan(value):
            return None
        is_count = isinstance(value, float) and value.is_integer() and abs(value) < 1e15
        return int(value) if is_count else cell_text(value)

    return [plain(row.get(name)) for name in columns]
