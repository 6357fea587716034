"""The value that each step takes from a `TimeSeries`.

A rate or a flux q is constant from each of its times to the next. The step from t₀ to t₁ gets

    ∫ q dt / (t₁ − t₀),

so the volume is right whatever the steps. A head is interpolated linearly at t₁. A steady start
takes both at t = 0.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ddopt.arrays import Floats
from ddopt.errors import InputError
from ddopt.notes import Note, warning
from ddopt.problem import nodata
from ddopt.problem.boundary import Flux, River
from ddopt.problem.instants import onto_levels
from ddopt.problem.problem import Problem
from ddopt.problem.time import Time
from ddopt.problem.time_series import TimeSeries

_UNIT_REMEDY = "Give t in the unit of [time], counted from the start of the run."


def series_by_step(problem: Problem, time: Time) -> tuple[Problem, list[Note]]:
    """The problem with a function of a step's end in place of each series, and notes on them."""
    levels, notes = time.levels, []

    def by_step(what: str, holder: Any, member: str, quantity: str) -> Any:
        """The well or condition, with this member replaced if it is a series of the quantity."""
        series = getattr(holder, member)
        if not isinstance(series, TimeSeries):
            return holder
        notes.extend(nodata.array_warnings(what, {quantity: series.values}, located=False))
        what = f"{what}.{quantity}"
        if quantity == "head":
            _check_span(what, series, time)
            values: Floats = np.interp(levels, series.times, series.values)
        else:
            values = _step_means(series.times, series.values, levels)
            notes.extend(_about_start(what, series, time))
        return replace(holder, **{member: _function_of(levels, values)})

    wells = {
        name: by_step(f"wells.{name}", well, member="rate", quantity="rate")
        for name, well in problem.wells.items()
    }
    boundary = {}
    for name, condition in problem.boundary.items():
        quantity = "flux" if isinstance(condition, Flux) else "head"
        member = "head" if isinstance(condition, River) else "value"
        boundary[name] = by_step(f"boundary.{name}", condition, member=member, quantity=quantity)
    return replace(problem, wells=wells, boundary=boundary), notes


def _step_means(times: Floats, values: Floats, levels: Floats) -> Floats:
    """By level: the value at t = 0, and then the mean over each step."""
    edges = np.union1d(levels, times[(times > 0) & (times < levels[-1])])
    held = np.append(0.0, values)[np.searchsorted(times, edges[:-1], side="right")]
    steps = np.searchsorted(levels, edges[:-1], side="right") - 1
    shares = np.diff(edges) / np.diff(levels)[steps]
    return np.append(held[0], np.bincount(steps, shares * held))


def _function_of(levels: Floats, values: Floats) -> Callable[[float], float]:
    return lambda t: float(values[np.searchsorted(levels, t)])


def _check_span(what: str, series: TimeSeries, time: Time) -> None:
    times = onto_levels(series.times[[0, -1]], time.levels)
    needed = time.levels if time.starts_steady else time.levels[1:]
    if times[0] > needed[0] or times[-1] < needed[-1]:
        raise InputError(
            f"{what}: {series.name or 'the series'} has times from {times[0]:.9g} to"
            f" {times[-1]:.9g}, but the run needs the head from t = {needed[0]:.9g} to"
            f" {needed[-1]:.9g}. A head is not extrapolated outside its times: add rows, or"
            f" shorten the run. {_UNIT_REMEDY}"
        )


def _about_start(what: str, series: TimeSeries, time: Time) -> list[Note]:
    """What holds before the first time of a rate or a flux, and whether the run sees it at all."""
    times, end, source = series.times, time.levels[-1], series.name or "its series"
    begins = f"{what} is 0 before t = {times[0]:.9g}, the first time in {source}"
    if times[0] >= end:
        text = f"{begins}, and so in the whole run, which ends at {end:.9g}. {_UNIT_REMEDY}"
        return [warning("series_outside_run", text, subject=what)]
    if times[0] > 0:
        return [Note("series_starts_late", f"{begins}.", subject=what)]
    if times[-1] < 0 and len(times) > 1:
        text = f"{what}: all times in {source} lie before the run, so only the last row counts."
        return [warning("series_outside_run", f"{text} {_UNIT_REMEDY}", subject=what)]
    if times[0] == 0 and series.values[0] and time.starts_steady:
        text = (
            f"{what} is {series.values[0]:.6g} at t = 0, so the steady start has it already. To"
            " switch it on after the start, give an initial head, or a first time just above 0."
        )
        return [Note("series_in_steady_start", text, subject=what)]
    return []
