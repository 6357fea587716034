"""When two times are the same.

A step that ends at 16/24 does so only up to rounding. Yet it matters on which side of that end a
switch or a reading falls. So a time that only rounding tells from the end of a step is that end.
This module applies that rule to lists of times, to the switches in an expression, and to the
comparisons in a Python function.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ddopt.arrays import Floats

# Times that differ by this share are the same. It covers the sum of some thousand steps.
_SAME_TIME = 1e-13

# A file may also hold a step's end cut to six digits, as 0.041667 for 1/24. That is recognised
# within these shares of the time and of the step.
_PRINTED_OF_TIME, _PRINTED_OF_STEP = 1e-5, 1e-3

COMPARISONS = ("less", "less_equal", "greater", "greater_equal", "equal", "not_equal")

# The NumPy functions that jump, by their names.
SWITCHES = (*COMPARISONS, "sign", "floor", "ceil", "remainder")


def onto_levels(times: Floats, levels: Floats) -> Floats:
    """The `times`, of which each that is the same as one of the rising `levels` is now equal."""
    after = np.clip(np.searchsorted(levels, times), 1, len(levels) - 1)
    start, end = levels[after - 1], levels[after]
    nearest = np.where(times - start < end - times, start, end)
    gaps = np.abs(times - nearest)
    same = gaps <= _SAME_TIME * nearest
    close = gaps <= np.minimum(_PRINTED_OF_TIME * nearest, _PRINTED_OF_STEP * (end - start))
    for row in np.flatnonzero(close & ~same):
        decimals = math.floor(-math.log10(2 * gaps[row]))  # the most that leave such a gap
        same[row] = round(float(nearest[row]), decimals) == times[row]
    return np.where(same, nearest, times)


def around(times: Floats | float) -> Floats:
    """Along a new first axis: the earliest time that is the same, the time, and the latest."""
    return np.multiply.outer([1 - _SAME_TIME, 1, 1 + _SAME_TIME], times)


def switched(name: str, operands: Sequence[Floats]) -> Floats:
    """One of `SWITCHES`, for operands at the three times of `around`.

    If it jumps between the first and the last of these, it is taken exactly at its jump: a
    remainder is 0, the two sides of a comparison are equal, and any other operand is an integer.
    """
    function, a = getattr(np, name), operands[0]
    if name == "remainder":
        period = operands[1]
        turns = np.floor(a / period)
        since_jump = a - a[1]  # 0 at the time itself, but still changing for a later switch
        value = np.where(turns[0] != turns[2], since_jump, function(a, period))
    elif name in COMPARISONS:
        b = operands[1]
        sides = np.sign(a - b)
        value = function(np.where(np.abs(sides[2] - sides[0]) > 0, b[1], a[1]), b[1])
    else:
        value = function(np.where(function(a[0]) != function(a[2]), np.round(a[1]), a[1]))
    values: Floats = np.broadcast_to(value, a.shape)
    return values


class Instant(float):
    """The time as a user's function gets it: in a comparison, it equals what is the same time."""

    __hash__ = float.__hash__

    def _difference(self, other: Any) -> Any:
        """t − other, for a number or an array. It is 0 where the two are the same time."""
        difference = float(self) - other
        return difference * (abs(difference) > _SAME_TIME * float(self))

    def __lt__(self, other: Any) -> Any:
        return self._difference(other) < 0

    def __le__(self, other: Any) -> Any:
        return self._difference(other) <= 0

    def __gt__(self, other: Any) -> Any:
        return self._difference(other) > 0

    def __ge__(self, other: Any) -> Any:
        return self._difference(other) >= 0

    def __eq__(self, other: Any) -> Any:
        return self._difference(other) == 0 if isinstance(other, float | int) else NotImplemented

    def __ne__(self, other: Any) -> Any:
        return self._difference(other) != 0 if isinstance(other, float | int) else NotImplemented
