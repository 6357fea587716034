"""Find the numbers that instruments and programs write for "no reading", such as −9999 or 1e30.

Size alone does not identify such a mark, since real data span many decades. So a value is judged by
how far it is out of place in its column. On strong evidence it is refused, and on weaker evidence
it gets a warning. The user overrules either: by `not_missing` in a case file or in Python.

A table of magnitudes has a second test. Its values may be only as negative as noise explains.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ddopt.arrays import Bools, Floats, as_floats
from ddopt.checked import checked
from ddopt.errors import InputError
from ddopt.notes import Note, warning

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

# These are often real readings, so they are refused only where they dwarf their whole column.
_SHORT_CODES = np.array([-99, -99.9, -99.99, 99.9, 99.99])
# These, mostly the limits of a raster's bytes, are readings still more often, and only warn.
_WEAK_CODES = np.array([*_SHORT_CODES, 99, 127, -127, -128, 254, 255, 777, -777, 888, -888])

# Columns by their names. Places and times are chosen freely, so a weak code says nothing there.
# Heads lie close together, so that any number far from them serves as a mark, most often these.
_PLACES = ("x", "y", "z", "t")
_HEADS, _CODES_OF_HEADS = ("head", "initial"), (0, -1, -9)

# Storing a code in single precision changes it by less than this share.
_SINGLE_ROUNDING = 1e-6

# A code is in doubt if no reading comes within the first factor of it, and refused from the second.
_ISOLATION_FACTOR, _CERTAIN_ISOLATION = 3, 10

# Amid readings, a code shows by being this many times as frequent as the values next to it.
_FREQUENCY_FACTOR, _NEIGHBOURS = 3, 10

# Readings within this share of a code are of its own size, as heads of 1000.2 are for 999.9.
_SAME_SIZE = 0.1

# Fewer readings than this do not show what is usual in their column.
_MIN_READINGS = 4

# A head is a mark if it lies further from the other heads than this many times their range.
_HEAD_RANGES = 5

# The steps of a grid are equal to this share, when its coordinates are printed to a few digits.
_STEP_ROUNDING = 0.01

# A list of up to this length holds the components of a vector or a matrix.
_MAX_COMPONENTS = 3

# What the columns of an array are called, before the letter of their axis.
_LETTERS = {"places": "", "gradient": "e", "flux": "s"}

_MARK = "looks like a mark for no data"
_NEGATIVE = "is negative beyond the noise, and a table holds magnitudes"


@dataclass(frozen=True)
class Suspect:
    """The first `row`, from 0, with a doubtful value. One that is `certain` is to be refused."""

    row: int
    column: str
    cause: str
    certain: bool


class _Vouched(np.ndarray):
    """An array from `not_missing`. What is computed from it is a plain array again."""

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        plain = array.view(np.ndarray)
        return plain[()] if plain.ndim == 0 else plain


@checked
def not_missing(values: Floats) -> Floats:
    """The same array, of which ddopt takes every value for a reading, even 999 or an exact 0.

    It serves wherever an array does, as in `Darcy(not_missing(conductivities))`.
    """
    return as_floats(values).view(_Vouched)


def vouched_like(source: object, values: Floats) -> Floats:
    """`values` that were made from `source`. They are `not_missing` if that is."""
    return values.view(_Vouched) if isinstance(source, _Vouched) else values


def check_finite(what: str, name: str, rows: Floats) -> None:
    if not np.isfinite(rows).all():
        row = np.argwhere(~np.isfinite(rows))[0, 0]
        raise InputError(
            f"{what}: {name} is not finite in row {row + 1}. Correct or remove that row."
        )


def check_arrays(what: str, /, *, magnitudes: bool = False, **named: object) -> None:
    """Refuse certain marks in any arrays among `named`, also within lists. The rest is ignored.

    With `magnitudes`, the two arrays are the columns of a table.
    """
    for suspect, text in _suspects_in_arrays(what, named, located=False):
        if suspect.certain:
            raise InputError(text)
    if magnitudes:
        columns = {name: np.asarray(value, dtype=float) for name, value in named.items()}
        for suspect in find_negative(columns):
            if not isinstance(named[suspect.column], _Vouched):
                raise InputError(_about_array(f"{what}: {suspect.column}", columns, suspect))


def array_warnings(what: str, named: Mapping[str, object], *, located: bool) -> list[Note]:
    """The warnings of possible marks in any arrays among `named`. `find_marks` has `located`."""
    found = _suspects_in_arrays(what, named, located=located)
    return [warning("possible_no_data", text, what) for _, text in found]


def _suspects_in_arrays(
    what: str, named: Mapping[str, object], *, located: bool
) -> Iterator[tuple[Suspect, str]]:
    for name, value in named.items():
        for rows in _arrays(value):
            names = [f"{name} {i}" for i in range(rows.shape[1])]
            if len(names) == 1:
                names = [name]
            elif name in _LETTERS and len(names) <= _MAX_COMPONENTS:
                names = [_LETTERS[name] + axis for axis in "xyz"[: len(names)]]
            columns = dict(zip(names, rows.T, strict=True))
            for suspect in find_marks(columns, located=located):
                yield suspect, _about_array(f"{what}: {name}", columns, suspect)


def _arrays(value: object) -> Iterator[Floats]:
    """Each array in a coefficient that nobody has vouched for, by (row, column)."""
    if isinstance(value, list | tuple) and len(value) <= _MAX_COMPONENTS:
        for part in value:
            yield from _arrays(part)
    elif hasattr(value, "__len__") and not isinstance(value, str | _Vouched):
        try:
            array = as_floats(value)
        except (TypeError, ValueError):
            return  # refused by name when it is sampled
        if array.size > 1:
            yield array.reshape(len(array), -1)


def _about_array(what: str, columns: Mapping[str, Floats], suspect: Suspect) -> str:
    return (
        f"{what} is {columns[suspect.column][suspect.row] + 0:.10g} in row {suspect.row + 1}, which"
        f" {suspect.cause}. Correct or remove such rows, as `missing` does in a case file. If it is"
        " a reading, give the array as ddopt.not_missing(array)."
    )


def find_marks(columns: Mapping[str, Floats], *, located: bool) -> list[Suspect]:
    """A suspect for each doubtful value of each column, the certain ones first. NaN is passed over.

    If the rows are `located`, each belongs to a place, and vectors may have been masked.
    """
    found = list(_same_code_across(columns))
    for name, column in columns.items():
        for value, certain in _marks_in(name, column):
            rows = np.flatnonzero(column == value)
            cause = _MARK if certain or len(rows) == 1 else f"{_MARK}, in {len(rows):,} rows"
            found.append(Suspect(int(rows[0]), name, cause, certain))
    if located:
        found += _masked_vectors(columns)
    return sorted(found, key=lambda suspect: (not suspect.certain, suspect.row))


def _marks_in(name: str, column: Floats) -> Iterator[tuple[float, bool]]:
    """The values of a column that may be marks, each with whether that is certain."""
    for value in np.unique(column[_is_huge(column)]):
        yield value, True
    if not (name in _HEADS or _is_code(column, np.append(_CODES, _WEAK_CODES)).any()):
        return
    values, counts = np.unique(column[np.isfinite(column)], return_counts=True)
    steps = np.diff(values)
    if len(values) >= (3 if name in _PLACES else _MIN_READINGS) and (
        np.ptp(steps) <= _STEP_ROUNDING * steps.min()
    ):
        return  # the lines of a grid
    coded, weak = _is_code(values, _CODES), _is_code(values, _WEAK_CODES)
    readings = _Readings(values[~coded], counts[~coded])
    for code, count in zip(values[coded], counts[coded], strict=True):
        if readings.is_certain_mark(code, count):
            yield code, True
        elif readings.is_possible_mark(code, count):
            yield code, False
    readings = _Readings(values[~coded & ~weak], counts[~coded & ~weak])
    largest = np.abs(readings.values).max(initial=0)
    dwarfed = 0 < _ISOLATION_FACTOR * largest < np.abs(_SHORT_CODES).min()
    for code, count in zip(values[weak], counts[weak], strict=True):
        if dwarfed and _is_code(np.array([code]), _SHORT_CODES).all():
            yield code, True
        elif name not in _PLACES and readings.is_possible_weak_mark(code, count):
            yield code, False
    if name in _HEADS:
        for end in (0, -1) if len(values) > _MIN_READINGS else ():
            heads = _Readings(np.delete(values, end), np.delete(counts, end))
            customary = values[end] in _CODES_OF_HEADS or counts[end] >= _FREQUENCY_FACTOR
            if customary and not (coded | weak)[end] and heads.far_from(values[end], _HEAD_RANGES):
                yield values[end], False


@dataclass(frozen=True, eq=False)
class _Readings:
    """A column's distinct `values` other than codes, in rising order, and how often each occurs.

    They are the evidence on a code that occurs `count` times among them.
    """

    values: Floats
    counts: Any

    def is_certain_mark(self, code: float, count: int) -> bool:
        """Whether the code is far from every reading, or is negative and repeats among many."""
        if not self.values.size:  # only heads or heights of about 1000 are likely to be all codes
            return not 0 < code < 1000
        if not self._near(code, _CERTAIN_ISOLATION).any():
            return True
        many = len(self.values) >= _NEIGHBOURS
        return bool(code < 0) and many and self._too_frequent(code, count)

    def is_possible_mark(self, code: float, count: int) -> bool:
        """Whether the code stands apart from the readings, repeats, or lies beyond them."""
        if not self.values.size:
            return count >= _MIN_READINGS
        isolated = not self._near(code, _ISOLATION_FACTOR).any()
        return isolated or self._too_frequent(code, count) or self.far_from(code, ranges=1)

    def is_possible_weak_mark(self, code: float, count: int) -> bool:
        """A weak code must also be larger than every reading."""
        if self.counts.sum() < _MIN_READINGS or abs(code) < np.abs(self.values).max():
            return False
        many = len(self.values) >= _NEIGHBOURS
        return self.far_from(code, ranges=1) or (many and self._too_frequent(code, count))

    def far_from(self, code: float, ranges: float) -> bool:
        """Whether the code lies beyond the readings by so many times their range.

        Few readings understate that range, so they get a margin of the code's own size.
        """
        gap = max(code - self.values[-1], self.values[0] - code)
        return bool(gap > ranges * np.ptp(self.values) + _SAME_SIZE * abs(code) / len(self.values))

    def _near(self, code: float, factor: float) -> Bools:
        return np.asarray((self.values / code > 1 / factor) & (self.values / code < factor))

    def _too_frequent(self, code: float, count: int) -> bool:
        """Whether it repeats more than its neighbours. In a crowd of readings it takes more."""
        crowded = 2 * self.counts[self._near(code, 1 + _SAME_SIZE)].sum() > self.counts.sum()
        at = int(np.searchsorted(self.values, code))
        usual = self.counts[max(at - _NEIGHBOURS, 0) : at + _NEIGHBOURS].max()
        return bool(count >= _FREQUENCY_FACTOR ** (2 if crowded else 1) * usual)


def _same_code_across(columns: Mapping[str, Floats]) -> Iterator[Suspect]:
    """A negative code that fills several columns of a row, and stands in no other way."""
    table = np.column_stack(list(columns.values()))
    for code in np.unique(table[_is_code(table, _CODES[_CODES < 0])]):
        found = table == code
        rows = np.flatnonzero(found.any(axis=1))
        if found[rows].sum(axis=1).min() > 1:
            yield Suspect(int(rows[0]), list(columns)[found[rows[0]].argmax()], _MARK, certain=True)


def _masked_vectors(columns: Mapping[str, Floats]) -> Iterator[Suspect]:
    """Gradients or fluxes that are exactly zero far more often than they have any other value."""
    for letter in "es":
        names = [letter + axis for axis in "xyz" if letter + axis in columns]
        if not names:
            continue
        vectors = np.column_stack([columns[name] for name in names])
        measured = ~np.isnan(vectors).all(axis=1)
        zero = measured & ~np.nan_to_num(vectors).any(axis=1)
        if zero.sum() < _FREQUENCY_FACTOR:
            continue
        counts = np.unique(np.nan_to_num(vectors[measured & ~zero]), axis=0, return_counts=True)[1]
        if counts.sum() >= _MIN_READINGS and zero.sum() >= _FREQUENCY_FACTOR * np.median(counts):
            row = int(zero.argmax())
            cause = (
                f"may stand for a masked vector, as ({', '.join(names)}) is exactly zero in"
                f" {zero.sum():,} rows"
            )
            yield Suspect(row, names[np.isnan(vectors[row]).argmin()], cause, certain=False)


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


def _is_code(values: Floats, codes: Floats) -> Bools:
    """Whether each value is a code, in double or single precision."""
    found = np.zeros(values.shape, dtype=bool)
    large = np.abs(values) >= np.abs(codes).min() * (1 - _SINGLE_ROUNDING)
    single = codes.astype(np.float32).astype(float)
    # Many nines round to a power of ten, which is the most usual of real readings.
    single = single[~np.isin(np.abs(single), 10.0 ** np.arange(12))]
    found[large] = np.isin(values[large], np.concatenate([codes, single]))
    return found


def find_negative(columns: Mapping[str, Floats]) -> list[Suspect]:
    """The values in a table's two columns of magnitudes that are too negative to be noise."""
    rows = np.column_stack(list(columns.values()))
    signs = np.sign(rows).prod(axis=1)
    if np.sum(signs < 0) > REVERSED_SHARE * np.count_nonzero(signs):
        return []
    mirrored = rows.max(axis=1) < 0
    if len(np.unique(rows[mirrored], axis=0)) > 1:  # a curve that was measured in both directions
        rows = np.where(mirrored[:, None], -rows, rows)
    first, second = rows.T
    too_low = np.column_stack([_below_noise(first, second), _below_noise(second, first)])
    names = list(columns)
    return [Suspect(int(i), names[j], _NEGATIVE, certain=True) for i, j in np.argwhere(too_low)]


def _below_noise(column: Floats, other: Floats) -> Bools:
    """The negative values of `column` that lie further below the curve than noise explains.

    The curve consists of the column's non-negative values, sorted by `other`. A true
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
