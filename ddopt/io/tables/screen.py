"""From the columns as a file holds them to its readings.

The rows that `missing` names are left out. The others are examined for marks for no data, for a
summary and for dates, and are then converted by `scale`.
"""

from __future__ import annotations

import datetime
import math
from dataclasses import replace

import numpy as np

from ddopt.arrays import Bools, Floats
from ddopt.errors import DATE_REMEDY, InputError, suggest
from ddopt.io.tables.headings import Request
from ddopt.io.tables.rows import Columns
from ddopt.io.tables.summary import find_summary
from ddopt.notes import warning
from ddopt.problem import nodata

# Marks such as 3.40282e38 are printed to six digits, so from this size on they match to five.
_HUGE_MARK, _HUGE_MARK_TOLERANCE = 1e15, 1e-5

# The ways to write a date in digits alone, as 20240301, by their number.
_COMPACT_DATES = {8: "%Y%m%d", 10: "%Y%m%d%H", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}


def screen(columns: Columns, request: Request) -> Columns:
    """The readings in their final units. What is in doubt goes into the columns' account."""
    columns = _without_missing_rows(columns, request)
    _refuse_compact_dates(columns, request)
    suspects = nodata.find_marks(columns.values, located=request.located)
    _report(suspects, columns, request)
    _check_for_summary(columns, request)
    values = _scaled(columns.values, request)
    if request.magnitudes:
        negative = nodata.find_negative({name: values[name] for name in request.names})
        _report(negative, columns, request)
        suspects += negative
    # These have had their say here, by line, and are not to come up again as arrays.
    return replace(columns, values=values, vouched=bool(suspects or request.not_missing))


def _without_missing_rows(columns: Columns, request: Request) -> Columns:
    """Leave out the rows that `missing` names. In a sparse column, its values become gaps."""
    names = list(columns.values)
    table = np.column_stack(list(columns.values.values()))
    # The readers give NaN for the words in `missing`.
    absent = _is_among(table, request.missing_numbers)
    if request.missing_words:
        absent |= np.isnan(table)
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
    rows = np.flatnonzero(kept)
    if not rows.size:
        raise InputError("every row holds a value that `missing` names. Check the columns.")
    if not kept.all():
        columns.account.remarks.append(
            f"{len(kept) - len(rows):,} of {len(kept):,} rows hold a missing value and were left"
            f" out, the first in {columns.where(int(kept.argmin()))}."
        )
    return replace(
        columns,
        values=dict(zip(names, table[kept].T, strict=True)),
        lines=None if columns.lines is None else columns.lines[kept],
        labels={name: [texts[i] for i in rows] for name, texts in columns.labels.items()},
        kept=kept,
        unread={name: column[kept] for name, column in columns.unread.items()},
        labelled=np.flatnonzero(np.isin(rows, columns.labelled)).tolist(),
    )


def _is_among(values: Floats, marks: list[float]) -> Bools:
    """Which values are one of the `marks`, in double or single precision."""
    found = np.zeros(values.shape, dtype=bool)
    for mark in marks:
        if math.isfinite(mark) and abs(mark) >= _HUGE_MARK:
            found |= np.abs(values / mark - 1) <= _HUGE_MARK_TOLERANCE
        else:
            found |= (values == mark) | (values == float(np.float32(mark)))
    return found


def _refuse_compact_dates(columns: Columns, request: Request) -> None:
    """Refuse times that are all written like 20240301. No run is timed so by chance."""
    times = columns.values.get("t")
    if times is not None and all(map(_is_compact_date, np.unique(times))):
        raise InputError(
            f"{columns.where(0)}, column {request.heading('t')}: {times[0]:.0f} is a date."
            f" {DATE_REMEDY}"
        )


def _is_compact_date(time: float) -> bool:
    digits = f"{time:.0f}"
    if time % 1 or len(digits) not in _COMPACT_DATES or not digits.startswith(("19", "20")):
        return False
    try:
        datetime.datetime.strptime(digits, _COMPACT_DATES[len(digits)])
    except ValueError:
        return False
    return True


def _report(suspects: list[nodata.Suspect], columns: Columns, request: Request) -> None:
    """Refuse the first suspect that is certain, or else warn of each. `not_missing` clears them."""
    for suspect in suspects:
        value = columns.values[suspect.column][suspect.row]
        if _is_among(np.array(value), list(request.not_missing)):
            continue
        number = repr(float(value) + 0).removesuffix(".0")  # + 0 turns −0 into 0
        text = (
            f"{columns.where(suspect.row)}, column {request.heading(suspect.column)}: {number}"
            f" {suspect.cause}. If it stands for no reading, {_how_to_leave_out(number)}."
            f" If it is a reading, say so with not_missing = [{number}]."
        )
        if suspect.certain:
            raise InputError(text)
        columns.account.remarks.append(warning("possible_no_data", text))


def _how_to_leave_out(number: str) -> str:
    if number == "0":  # `missing` would also take each honest 0, as of a coordinate
        return "remove such rows, or give missing = [0] if no other column holds a true 0"
    return f"say so with missing = [{number}]"


def _check_for_summary(columns: Columns, request: Request) -> None:
    if columns.lines is None:  # only people add summaries, and not to arrays
        return
    found = find_summary(np.column_stack(list(columns.values.values())), columns.labelled)
    if found is None or columns.lines[found.row] in request.read_lines:
        return
    line = columns.lines[found.row]
    text = (
        f"line {line}: looks like a summary, for it holds the {found.statistic} of other rows. If"
        f" so, remove it or give skip_lines = [{line}]. If it is data, give read_lines = [{line}]."
    )
    if found.certain:
        raise InputError(text)
    columns.account.remarks.append(warning("possible_summary", text))


def _scaled(values: dict[str, Floats], request: Request) -> dict[str, Floats]:
    scaled = dict(values)
    for name, factor in request.scale.items():
        if name not in values:
            raise InputError(f"has no column '{name}' for `scale`. {suggest(name, values)}")
        with np.errstate(over="ignore"):
            scaled[name] = factor * values[name]
        if np.isinf(scaled[name]).any():
            raise InputError("`scale` makes a value overflow. Give a smaller factor.")
    return scaled
