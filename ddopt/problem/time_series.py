"""A well's rate, or a boundary's flux or head, as it was recorded at given times."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass
from typing import NoReturn

import numpy as np

from ddopt.arrays import Floats, Ints, as_floats
from ddopt.checked import checked
from ddopt.errors import InputError
from ddopt.problem import nodata


@checked
@dataclass(frozen=True, eq=False, repr=False)
class TimeSeries:
    """`values` at `times`, which are in the unit of the run and counted from its start.

    As a rate or a flux, each value holds from its time until the next, and a step gets the mean.
    Before the first time it is 0. As a head, it is interpolated linearly, and must cover the run.

    name   what messages call these rows
    lines  each row's line in its file, by which they name it instead of its number
    """

    times: Floats
    values: Floats
    _: KW_ONLY
    name: str = ""
    lines: Ints | None = None

    def __post_init__(self) -> None:
        what = self.name or "TimeSeries"
        times, values = as_floats(self.times), as_floats(self.values)
        if times.ndim != 1 or times.size == 0 or values.shape != times.shape:
            raise InputError(
                f"{what}: times has shape {times.shape}, and values {values.shape}."
                " Give one number for each time."
            )
        lost = np.flatnonzero(~(np.isfinite(times) & np.isfinite(values)))
        if lost.size:
            raise InputError(f"{what}: {self._where(lost[0])} is not finite. Correct or remove it.")
        nodata.check_arrays(what, values=nodata.vouched_like(self.values, values))
        self._check_order(what, times, values)
        order = np.argsort(times)
        object.__setattr__(self, "times", times[order])
        object.__setattr__(self, "values", nodata.vouched_like(self.values, values[order]))
        if self.lines is not None:
            object.__setattr__(self, "lines", np.asarray(self.lines)[order])

    def __repr__(self) -> str:
        return f"TimeSeries({len(self.times)} rows from t = {self.times[0]:g})"

    def __call__(self, *coordinates: Floats) -> NoReturn:
        """It is given where a function is. A run in time replaces it before any is called."""
        raise InputError(
            "a TimeSeries serves only as a well's rate, or a boundary's flux or head, in a problem"
            " with a Time. Give a number or a function here."
        )

    def _check_order(self, what: str, times: Floats, values: Floats) -> None:
        """The newest row may come first. Any other disorder is likelier a slip than a choice."""
        gaps = np.diff(times)
        if np.sign(gaps).sum() < 0:
            gaps = -gaps
        wrong = np.flatnonzero((gaps < 0) | ((gaps == 0) & (np.diff(values) != 0)))
        if wrong.size:
            row = wrong[0] + 1
            raise InputError(
                f"{what}: t = {times[row]:.9g} in {self._where(row)} follows t ="
                f" {times[row - 1]:.9g}. Sort the rows by time, and give each time one value."
                " Several wells need a column each."
            )

    def _where(self, row: int) -> str:
        return f"row {row + 1}" if self.lines is None else f"line {self.lines[row]}"
