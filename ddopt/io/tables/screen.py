"""From columns as a file holds them to readings: without what is missing, and scaled."""

from __future__ import annotations

import math

import numpy as np

from ddopt.arrays import Bools, Floats
from ddopt.errors import InputError, suggest
from ddopt.io.tables.headings import Request
from ddopt.io.tables.rows import Columns
from ddopt.problem import nodata

# Marks such as 3.40282e38 are printed to six digits, so from this size on they match to five.
_ROUNDED_FROM, _ROUNDING = 1e15, 1e-5


def screen(columns: Columns, request: Request) -> Columns:
    """Leave out the rows that `missing` names, refuse other no-data values, and apply `scale`."""
    names = list(columns.values)
    table = np.column_stack(list(columns.values.values()))
    absent = _absent(table, request)
    may_lack = np.isin(names, request.sparse)
    unreadable = ~np.isfinite(table) & ~absent & ~(np.isnan(table) & may_lack)
    if unreadable.any():
        row, column = np.argwhere(unreadable)[0]
        raise InputError(
            f"{columns.where(row)}, column {request.heading(names[column])}: is not finite. Correct"
            f' it, or leave such rows out with missing = ["{table[row, column]}"].'
        )
    table[absent] = np.nan
    kept = np.asarray(~(absent & ~may_lack).any(axis=1))
    if not kept.any():
        raise InputError("every row holds a value that `missing` names. Check the columns.")
    rows, notes = np.flatnonzero(kept), list(columns.notes)
    table = table if kept.all() else table[kept]
    if not kept.all():
        notes.append(
            f"{len(kept) - len(rows):,} of {len(kept):,} rows hold a missing value and were left"
            f" out, the first in {columns.where(int(kept.argmin()))}."
        )

    def refuse(found: nodata.Suspect, cause: str, remedy: str) -> InputError:
        name, row = names[found.column], int(rows[found.row])
        value = repr(float(columns.values[name][row])).removesuffix(".0")
        return InputError(
            f"{columns.where(row)}, column {request.heading(name)}: {value} {cause}. If it stands"
            f" for no reading, say so with missing = [{value}]. {remedy}"
        )

    if found := nodata.find_mark(table):
        raise refuse(found, nodata.MARK, "If it is a reading, change its last digit or its unit.")
    table = _scaled(table, names, request)
    if request.magnitudes and (found := nodata.find_negative(table[:, :2])):
        raise refuse(found, nodata.NEGATIVE, "Otherwise correct it.")
    return Columns(
        values=dict(zip(names, table.T, strict=True)),
        notes=tuple(notes),
        lines=None if columns.lines is None else columns.lines[kept],
        labels={name: [texts[i] for i in rows] for name, texts in columns.labels.items()},
        kept=kept,
    )


def _absent(table: Floats, request: Request) -> Bools:
    """Which values `missing` names. The readers give NaN for the words among them."""
    absent = np.isnan(table) if request.missing_words else np.zeros(table.shape, dtype=bool)
    for mark in request.missing_numbers:
        if math.isfinite(mark) and abs(mark) >= _ROUNDED_FROM:
            absent |= np.abs(table / mark - 1) <= _ROUNDING
        else:
            absent |= (table == mark) | (table == float(np.float32(mark)))
    return absent


def _scaled(table: Floats, names: list[str], request: Request) -> Floats:
    for name, factor in request.scale.items():
        if name not in names:
            raise InputError(f"has no column '{name}' for `scale`. {suggest(name, names)}")
        with np.errstate(over="ignore"):
            table[:, names.index(name)] *= factor
    if request.scale and np.isinf(table).any():
        raise InputError("`scale` makes a value overflow. Give a smaller factor.")
    return table
