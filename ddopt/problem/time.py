"""The time steps of a transient problem, and its initial head."""

from __future__ import annotations

import math
import numbers
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from decimal import Decimal

import numpy as np

from ddopt.arrays import Floats
from ddopt.checked import checked
from ddopt.errors import InputError
from ddopt.limits import MAX_STEPS
from ddopt.problem.coefficient import Scalar


@checked
@dataclass(frozen=True, eq=False)
class Time:
    """From t = 0 to `end` in so many `steps`, or through the given `times`.

    growth      makes each of the `steps` this many times as long as the one before
    initial     the head at t = 0, such as the `u` of an earlier result, or "steady" for the
                solution without storage at that time
    save_every  writes the fields of only every so many steps, and those of the last
    """

    end: float | None = None
    steps: int | None = None
    _: KW_ONLY
    times: Sequence[float] | Floats | None = None
    growth: float = 1.0
    initial: Scalar = "steady"
    save_every: int = 1

    def __post_init__(self) -> None:
        _check_count("save_every", self.save_every)
        levels = self.levels
        falls = np.flatnonzero(~(np.diff(levels) > 0))
        if falls.size:
            if self.times is None:
                raise InputError("time.growth: leaves steps of no length. Choose one nearer to 1.")
            before, after = levels[falls[0] : falls[0] + 2]
            raise InputError(
                f"time.times: do not rise: {after:.9g} follows {before:.9g}."
                " Give times that rise from the start at 0."
            )

    @property
    def starts_steady(self) -> bool:
        """Whether the initial head is the steady solution at t = 0."""
        return isinstance(self.initial, str) and self.initial == "steady"

    @property
    def levels(self) -> Floats:
        """0, and the time at the end of each step."""
        if self.times is None:
            return _geometric_levels(self.end, self.steps, self.growth)
        if (self.end, self.steps, self.growth) != (None, None, 1):
            raise InputError("time: give either `times`, or `end` with `steps`, and not both.")
        try:
            times = np.asarray(self.times, dtype=float)
        except (TypeError, ValueError):
            times = np.empty(0)
        if times.ndim != 1 or not (times.any() and np.isfinite(times).all()):
            raise InputError(
                "time.times: give a list of finite times after 0, as in [0.1, 0.3, 1]."
            )
        levels = times if times[0] == 0 else np.append(0.0, times)
        _check_count("times", len(levels) - 1)
        return levels


def _geometric_levels(end: float | None, steps: int | None, growth: float) -> Floats:
    """t_n = end · (Σ_{i<n} growthⁱ) / (Σ_{i<steps} growthⁱ), for n = 0, ..., steps."""
    if end is None or steps is None:
        raise InputError("time: give `end` and `steps`, or a list of `times`.")
    _check_count("steps", steps)
    for key, value in (("end", end), ("growth", growth)):
        if not (isinstance(value, numbers.Real) and 0 < value < math.inf):
            raise InputError(f"time.{key}: is {value!r}. Give a positive number.")
    if growth == 1:
        # Each is rounded only once, so that t₃ of 0.5 in 5 steps is 0.3, and t₁₆ of 24 is 16/24.
        numerator, denominator = Decimal(repr(float(end))).as_integer_ratio()
        return np.array([numerator * n / (denominator * int(steps)) for n in range(steps + 1)])
    # The lengths are taken relative to the longest, through logarithms, so that none overflows.
    powers = np.arange(steps) * math.log(growth)
    sums = np.append(0.0, np.cumsum(np.exp(powers - powers.max())))
    # Rounded to 14 digits, steps of 1, 2 and 4 end at the times that a user would type.
    return np.array([*(float(f"{t:.14g}") for t in end * sums[:-1] / sums[-1]), end])


def _check_count(key: str, count: object) -> None:
    if not (isinstance(count, numbers.Real) and float(count).is_integer() and float(count) >= 1):
        raise InputError(f"time.{key}: is {count!r}. Give a whole number, 1 or more.")
    if float(count) > MAX_STEPS:
        raise InputError(
            f"time.{key}: {float(count):,.0f} steps are more than the limit of {MAX_STEPS:,}."
            " Take longer steps, or let them grow."
        )
