"""Write CSV files that are safe to open in a spreadsheet, such as results.csv."""

from __future__ import annotations

import csv
import json
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

# These result keys hold dictionaries. Each entry also gets a column, such as boundary_flux.left.
_NESTED_KEYS = (
    "boundary_flux",
    "budget",
    "probes",
    "well_heads",
    "error",
    "data_error",
    "error_to_finest",
    "rate",
)


def write_rows(path: Path, rows: Sequence[Mapping[str, Any]]) -> None:
    """Write a row for each solve's summary, under the keys that any of them has."""
    flat = [spread(row) for row in rows]
    columns = list(dict.fromkeys(key for row in flat for key in row))
    write_table(path, columns, ([row.get(column) for column in columns] for row in flat))


def spread(row: Mapping[str, Any]) -> dict[str, Any]:
    """The row, with an added column `key.name` for each entry of its nested dictionaries."""
    named = {key: row.get(key) or {} for key in _NESTED_KEYS}
    return {**row, **{f"{key}.{n}": value for key in named for n, value in named[key].items()}}


def write_table(path: Path, columns: Sequence[str], rows: Iterable[Iterable[Any]]) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(map(cell_text, columns))
        writer.writerows(map(cell_text, row) for row in rows)


def cell_text(value: Any) -> Any:
    """A value as it is written to a cell. Booleans and nested values become JSON."""
    if isinstance(value, bool | dict | list | tuple):
        return json.dumps(value, default=str)
    # A spreadsheet would run text that begins like a formula. An apostrophe keeps it text.
    if isinstance(value, str) and (
        value.lstrip()[:1] in tuple("=+-@") or value[:1] in ("\t", "\r")
    ):
        return "'" + value
    return value
