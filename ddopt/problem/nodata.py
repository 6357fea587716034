"""Find the numbers that instruments and programs write for "no reading", such as −9999 or 1e30.

Size alone does not identify such a mark, since real data span many decades. A value is taken for
one when it is a customary code and also out of place among the others of its column.

A table of magnitudes has a second test. Its values may be negative by noise, but by no more.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ddopt.arrays import Bools, Floats, as_floats
from ddopt.errors import InputError

# In a table of magnitudes, noise explains this many times the largest drop from row to row.
_NOISE_PER_DROP = 3

# A table with few rows shows no drops. Noise is then allowed this share of its largest value, but
# no more than the value half the table further up, for a table may span decades.
_NOISE_SHARE = 0.2

# If this share of the rows has the wrong sign, a reversed sign is likelier than noise. That has a
# warning of its own.
REVERSED_SHARE = 0.75


# No reading is this large in any unit. It is a little under 1e30, which single precision rounds.
_ALWAYS_A_MARK = 0.99e30

# From this size on, a value is a mark if the rest of its column is a million times smaller.
_HUGE, _HUGE_RATIO = 1e15, 1e6

# Rows of nines, the codes of loggers and well logs, and the limits of integer types.
_NINES = [10.0**digits - step for digits in range(3, 11) for step in (1, 0.1, 0.01, 0.001, 0.0001)]
_OTHER_CODES = [999.25, 6999, 7777, 7999, 8888, 9998, 32767, 65535, 2**31 - 1, 2**32 - 1]
_CODES = np.array([*_NINES, *_OTHER_CODES, *np.negative([*_NINES, *_OTHER_CODES, 2**15, 2**31])])

# These are often real readings, so they count only where they dwarf their whole column.
_SHORT_CODES = np.array([-99, -99.9, -99.99, 99.9, 99.99])

# Storing a code in single precision changes it by less than this share.
_SINGLE_ROUNDING = 1e-6

# A code stands apart if no reading comes within this factor of it.
_ISOLATION_FACTOR = 3

# Amid readings, a code shows by being this many times as frequent as the values next to it.
_FREQUENCY_FACTOR, _NEIGHBOURS = 3, 10

# A list of up to this length holds the components of a vector or a matrix.
_MAX_COMPONENTS = 3

# The two causes, as error messages word them.
MARK = "looks like a mark for no data"
NEGATIVE = "is negative beyond the noise, and a table holds magnitudes"


@dataclass(frozen=True)
class Suspect:
    """Where a doubtful value stands, counted from 0."""

    row: int
    column: int


def check_arrays(what: str, /, *, magnitudes: bool = False, **named: object) -> None:
    """Refuse no-data values in any arrays among `named`, also within lists. The rest is ignored.

    With `magnitudes`, the two arrays are the columns of a table.
    """
    for name, value in named.items():
        for rows in _arrays(value):
            found = find_mark(rows)
            if found:
                raise _error(f"{what}: {name}", rows, found=found, cause=MARK)
    if magnitudes:
        rows = np.column_stack([np.asarray(value, dtype=float) for value in named.values()])
        found = find_negative(rows)
        if found:
            raise _error(f"{what}: {list(named)[found.column]}", rows, found=found, cause=NEGATIVE)


def _arrays(value: object) -> Iterator[Floats]:
    """Each array in a coefficient, by (row, column)."""
    if isinstance(value, list | tuple) and len(value) <= _MAX_COMPONENTS:
        for part in value:
            yield from _arrays(part)
    elif hasattr(value, "__len__") and not isinstance(value, str):
        try:
            array = as_floats(value)
        except (TypeError, ValueError):
            return  # refused by name when it is sampled
        if array.size > 1:
            yield array.reshape(len(array), -1)


def _error(what: str, rows: Floats, found: Suspect, cause: str) -> InputError:
    remedy = "If it is a reading, change its last digit or its unit." if cause == MARK else ""
    return InputError(
        f"{what} is {rows[found.row, found.column]:.10g} in row {found.row + 1}, which {cause}."
        f" Correct or remove such rows, as `missing` does in a case file. {remedy}".strip()
    )


def find_mark(rows: Floats) -> Suspect | None:
    """The first mark in a (rows, columns) array. What is not finite is passed over."""
    coded = _is_code(rows, _CODES)
    marked: Bools = np.column_stack(
        [_is_huge(column) | _out_of_place(column, coded[:, i]) for i, column in enumerate(rows.T)]
    )
    # One negative code in several columns of a row is a mark, however it fits those columns.
    whole = np.flatnonzero((coded & (rows < 0)).sum(axis=1) > 1)
    lowest = np.where(coded[whole], rows[whole], 0).min(axis=1, initial=0, keepdims=True)
    same = rows[whole] == lowest
    marked[whole] |= same & (same.sum(axis=1, keepdims=True) > 1)
    return _first_suspect(marked)


def _is_huge(column: Floats) -> Bools:
    """Which values are marks by their size alone, such as 1e30."""
    sizes = np.where(np.isfinite(column), np.abs(column), 0)
    rest = sizes[sizes < _HUGE].max(initial=0)
    large = sizes >= _HUGE
    if large.any() and (
        sizes[large].min() > _HUGE_RATIO * rest > 0 or np.ptp(sizes[large]) == rest == 0
    ):
        return np.asarray(large)
    return np.asarray(sizes >= _ALWAYS_A_MARK)


def _out_of_place(column: Floats, coded: Bools) -> Bools:
    """Which values are codes that stand apart from the column's readings, or repeat too often.

    `coded` tells which values are among `_CODES`.
    """
    short = _is_code(column, _SHORT_CODES)
    marked = np.zeros(len(column), dtype=bool)
    if not (coded.any() or short.any()):
        return marked
    others, counts = np.unique(column[np.isfinite(column) & ~coded], return_counts=True)
    for code in np.unique(column[coded]):
        found, at = column == code, int(np.searchsorted(others, code))
        near = (others / code > 1 / _ISOLATION_FACTOR) & (others / code < _ISOLATION_FACTOR)
        usual = counts[max(at - _NEIGHBOURS, 0) : at + _NEIGHBOURS].max(initial=0)
        if not near.any() or found.sum() >= _FREQUENCY_FACTOR * usual:
            marked |= found
    largest = np.abs(others[~_is_code(others, _SHORT_CODES)]).max(initial=0)
    return (
        marked | short if 0 < _ISOLATION_FACTOR * largest < np.abs(_SHORT_CODES).min() else marked
    )


def _is_code(values: Floats, codes: Floats) -> Bools:
    """Whether each value is a code, in double or single precision."""
    found = np.zeros(values.shape, dtype=bool)
    large = np.abs(values) >= np.abs(codes).min() * (1 - _SINGLE_ROUNDING)
    single = codes.astype(np.float32).astype(float)
    # Many nines round to a power of ten, which is the most usual of real readings.
    single = single[~np.isin(np.abs(single), 10.0 ** np.arange(12))]
    found[large] = np.isin(values[large], np.concatenate([codes, single]))
    return found


def find_negative(rows: Floats) -> Suspect | None:
    """The first value in a table's two columns of magnitudes that is too negative to be noise."""
    signs = np.sign(rows).prod(axis=1)
    if np.sum(signs < 0) > REVERSED_SHARE * np.count_nonzero(signs):
        return None
    mirrored = rows.max(axis=1) < 0
    if len(np.unique(rows[mirrored], axis=0)) > 1:  # a curve that was measured in both directions
        rows = np.where(mirrored[:, None], -rows, rows)
    first, second = rows.T
    too_low = [_below_noise(first, second), _below_noise(second, first)]
    return _first_suspect(np.column_stack(too_low))


def _below_noise(column: Floats, other: Floats) -> Bools:
    """The negative values of `column` that lie further below the curve than noise explains.

    The curve consists of the column's other values, in the order of the `other` column. A true
    curve rises, so its largest drop measures the noise.
    """
    negative = column < 0
    if negative.all() or not negative.any():
        return np.zeros(len(column), dtype=bool)
    order = np.lexsort([column[~negative], other[~negative]])
    curve = np.concatenate([[0], column[~negative][order]])
    below = np.searchsorted(other[~negative][order], other)
    rising = np.maximum.accumulate(curve)
    start = np.maximum(below, np.searchsorted(rising, 0, side="right") - 1)
    above = rising[np.minimum(start + len(curve) // 2, len(curve) - 1)]
    noise = np.maximum(
        _NOISE_PER_DROP * (rising - curve).max(), np.minimum(_NOISE_SHARE * rising[-1], above)
    )
    expected = np.where(other > _NOISE_SHARE * other.max(), curve[below], 0)
    return np.asarray(negative & (expected - column > noise))


def _first_suspect(marked: Bools) -> Suspect | None:
    return Suspect(*divmod(int(marked.argmax()), marked.shape[1])) if marked.any() else None
