"""results.csv: a row for each solve."""

from __future__ import annotations

import csv
import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any


def write_rows(path: Path, rows: Sequence[Mapping[str, Any]]) -> None:
    """Nested values are JSON, and each boundary's flux also gets a column of its own."""
    flat = [
        {
            **row,
            **{f"boundary_flux.{n}": flux for n, flux in (row.get("boundary_flux") or {}).items()},
        }
        for row in rows
    ]
    columns = list(dict.fromkeys(key for row in flat for key in row))
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(map(_cell, columns))
        writer.writerows([_cell(row.get(column)) for column in columns] for row in flat)


def _cell(value: Any) -> Any:
    if isinstance(value, bool | dict | list | tuple):
        return json.dumps(value, default=str)
    # A spreadsheet would run text that begins like a formula. An apostrophe keeps it text.
    if isinstance(value, str) and (
        value.lstrip()[:1] in tuple("=+-@") or value[:1] in ("\t", "\r")
    ):
        return "'" + value
    return value
