"""results.csv: a row for each solve."""

from __future__ import annotations

import csv
import json
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

# Each entry of these also gets a column of its own, such as boundary_flux.left.
_SPREAD = (
    "boundary_flux",
    "budget",
    "probes",
    "well_heads",
    "error",
    "data_error",
    "error_to_finest",
    "rate",
)


def spread(row: Mapping[str, Any]) -> dict[str, Any]:
    """The row, with a column for each number that it holds by name."""
    named = {key: row.get(key) or {} for key in _SPREAD}
    return {**row, **{f"{key}.{n}": value for key in named for n, value in named[key].items()}}


def write_rows(path: Path, rows: Sequence[Mapping[str, Any]]) -> None:
    """Nested values are written as JSON."""
    flat = [spread(row) for row in rows]
    columns = list(dict.fromkeys(key for row in flat for key in row))
    write_table(path, columns, ([row.get(column) for column in columns] for row in flat))


def write_table(path: Path, columns: Sequence[str], rows: Iterable[Iterable[Any]]) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(map(cell_text, columns))
        writer.writerows(map(cell_text, row) for row in rows)


def cell_text(value: Any) -> Any:
    if isinstance(value, bool | dict | list | tuple):
        return json.dumps(value, default=str)
    # A spreadsheet would run text that begins like a formula. An apostrophe keeps it text.
    if isinstance(value, str) and (
        value.lstrip()[:1] in tuple("=+-@") or value[:1] in ("\t", "\r")
    ):
        return "'" + value
    return value
