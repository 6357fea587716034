"""Find a row that sums up the other rows of a table, such as their total or their mean.

No word is looked for, since a label may be in any language, and an honest row may hold "average".
Such a row shows itself by its numbers: in every column that is read, it equals a statistic of the
other rows. That can also happen by design, as in 1, 2, 3 or at the centre of a grid. So either the
columns must be irregular, or the row must have a word where the others have their number.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from decimal import Decimal

import numpy as np

from ddopt.arrays import Floats

_STATISTICS: dict[str, Callable[[Floats], float]] = {
    "sum": np.sum,
    "mean": np.mean,
    "standard deviation": lambda values: float(np.std(values, ddof=1)),
    "standard deviation of the population": np.std,
    "minimum": np.min,
    "maximum": np.max,
    "median": np.median,
    "count": len,
}
# Only these are evidence on their own. An honest row often holds a maximum, a median or the like.
_TELLING = ("sum", "mean", "standard deviation", "standard deviation of the population")

# A statistic matches to its last digit, but no more loosely than this share of the column's spread.
_LOOSEST_MATCH = 0.02
_ROUNDING = 1e-9

# With this many other rows, one irregular column rules out chance. With fewer, it takes two.
_MANY_ROWS = 4

# More rows than this with a word among numbers are no exceptions, but the column's habit.
_MAX_LABELLED = 50


@dataclass(frozen=True)
class Summary:
    """A `row`, from 0, that holds a `statistic` of the others, for `certain` or by chance."""

    row: int
    statistic: str
    certain: bool


def find_summary(table: Floats, labelled: Sequence[int]) -> Summary | None:
    """The first summary in a (rows, columns) array, where NaN is a gap.

    `labelled` are the rows that have a word in an unread column of numbers.
    """
    if len(labelled) <= _MAX_LABELLED:
        plain = np.delete(np.arange(len(table)), list(labelled))
        for row in labelled:
            # It may sum up the whole table, or the rows since the last such label.
            start = max((other for other in labelled if other < row), default=0)
            for others in (plain, plain[(plain >= start) & (plain < row)]):
                statistic = _statistic(table[row], table[others])
                if statistic:
                    certain = _is_beyond_chance(statistic, table[row], table[others])
                    return Summary(row, statistic, certain)
    for rows, summed in _usual_places(table):
        if not all(_statistic(table[row], table[summed]) for row in rows):
            continue
        for row in rows:
            statistic = _statistic(table[row], table[summed])
            if statistic and _is_beyond_chance(statistic, table[row], table[summed]):
                certain = statistic == "sum" and _is_varied(table[summed])
                return Summary(row, statistic, certain)
    return None


def _usual_places(table: Floats) -> Iterator[tuple[range, slice]]:
    """The rows where summaries stand, each with the rows that they would sum up."""
    count = len(table)
    for size in range(1, min(len(_STATISTICS), count - 2) + 1):
        yield range(count - size, count), slice(count - size)
    yield range(1), slice(1, None)
    # A subtotal may stand anywhere, so look for the first row that is as large as all above it.
    sizes = np.abs(np.nan_to_num(table))
    subtotal = np.isclose(sizes[1:], sizes[:-1].cumsum(axis=0), rtol=_ROUNDING, atol=0).all(axis=1)
    for row in np.flatnonzero(subtotal[2:])[:1] + 3:
        yield range(row, row + 1), slice(row)


def _columns(row: Floats, others: Floats) -> Iterator[tuple[float, Floats]]:
    """For each value of the row, the other values of its column."""
    for value, column in zip(row, others.T, strict=True):
        if not np.isnan(value):
            yield float(value), column[~np.isnan(column)]


def _statistic(row: Floats, others: Floats) -> str | None:
    """The statistic of the `others` that the row holds in every column, if any."""
    columns = list(_columns(row, others))
    if any(len(column) < 2 for _, column in columns):
        return None
    for name in _STATISTICS:
        if all(_matches(value, name, column) for value, column in columns):
            return name
    return None


def _matches(value: float, statistic: str, column: Floats) -> bool:
    last_digit = 10.0 ** int(Decimal(repr(value).removesuffix(".0")).as_tuple().exponent)
    # The terms of a sum may have been rounded after it was taken.
    rounding = last_digit / 2 * (np.sqrt(len(column)) if statistic == "sum" else 1)
    tolerance = min(rounding, _LOOSEST_MATCH * column.std()) + _ROUNDING * abs(value)
    return bool(abs(_STATISTICS[statistic](column) - value) <= tolerance)


def _is_beyond_chance(statistic: str, row: Floats, others: Floats) -> bool:
    """Whether enough columns are irregular: not symmetric about their mean, as even steps are."""
    if statistic not in _TELLING:
        return False
    columns, irregular = list(_columns(row, others)), 0
    for value, column in columns:
        ordered = np.sort([*column, value])
        symmetric = np.ptp(ordered + ordered[::-1]) <= _LOOSEST_MATCH * np.ptp(ordered)
        if not symmetric and np.count_nonzero(column) > 1:
            irregular += 1
    return len(columns) > 1 and irregular >= (1 if len(others) >= _MANY_ROWS else 2)


def _is_varied(others: Floats) -> bool:
    """Whether the rows are many and their columns not proportional, so no sum of them is chance.

    Under Darcy's law, the honest row at 10 is the sum of those at 1, 2, 3 and 4. Rounding and noise
    must not hide that such columns are proportional, and a row of zeros is no evidence.
    """
    table = np.nan_to_num(others)
    table = table[table.any(axis=1)][:, table.any(axis=0)]
    if len(table) < _MANY_ROWS:
        return False
    singular = np.linalg.svd(table / np.abs(table).max(axis=0), compute_uv=False)
    return bool((singular[1:] > _LOOSEST_MATCH * singular[0]).any())
