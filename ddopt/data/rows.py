"""What the kinds of data that consist of measured rows have in common."""

from __future__ import annotations

import functools
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ddopt.arrays import Bools, Floats, as_floats
from ddopt.core.distance import Distance
from ddopt.core.forms import Form, Metric
from ddopt.errors import InputError, suggest
from ddopt.fitting.surface import Surface
from ddopt.limits import MAX_ROWS
from ddopt.problem.data import Sample

# --- A surface fitted to measured rows. Near a state, the data are its tangent plane.


@dataclass(frozen=True, eq=False)
class SurfaceSample(Sample):
    """`beyond` tells which states lie outside the rows that the surface was fitted to."""

    metric: Metric
    fitted: Surface
    beyond: Callable[[Floats, Floats], Bools]
    is_nearest_point = False

    @property
    def surface(self) -> Surface:
        return self.fitted

    def near(self, e: Floats, s: Floats) -> Distance:
        centre_e, centre_s, matrix = self.fitted.tangent(e, s, self.metric.conductivity[0])
        return Distance(centre_e, centre_s, Form.of(matrix))

    def outside(self, e: Floats, s: Floats) -> Bools:
        return self.beyond(e, s)

    def alternatives(self) -> tuple[Sample, ...]:
        return self._halves

    @functools.cached_property
    def _halves(self) -> tuple[Sample, ...]:
        return tuple(replace(self, fitted=half) for half in self.fitted.halves())


# --- What the kinds of data that consist of measured rows have in common.

FITS = ("nearest", "surface")

# A start needs no more rows than this.
GUIDE_ROWS = 20_000


def check_rows(data: Any, kind: str, *, ndim: int, form: str) -> None:
    """Turn `data.gradient` and `data.flux` into arrays of the same shape, or say why not."""
    if not (isinstance(data.fit, str) and data.fit in FITS):
        raise InputError(f"{kind}: fit is {data.fit!r}. {suggest(str(data.fit), FITS)}")
    for name in ("gradient", "flux"):
        try:
            values = as_floats(getattr(data, name))
        except (TypeError, ValueError):
            raise InputError(f"{kind}: {name} must be numbers, {form}.") from None
        if values.ndim != ndim or values.size == 0:
            raise InputError(f"{kind}: {name} has shape {values.shape}. Give {form}.")
        if len(values) > MAX_ROWS:
            raise InputError(
                f"{kind}: {len(values):,} rows are more than the limit of {MAX_ROWS:,}. Thin them."
            )
        if not np.isfinite(values).all():
            row = np.argwhere(~np.isfinite(values))[0, 0]
            raise InputError(
                f"{kind}: {name} is not finite in row {row + 1}. Correct or remove that row."
            )
        object.__setattr__(data, name, values)
    if data.gradient.shape != data.flux.shape:
        raise InputError(
            f"{kind}: gradient has shape {data.gradient.shape} and flux {data.flux.shape}."
            " Give a flux for each gradient."
        )


def constant_conductivity(name: str, metric: Metric) -> Floats:
    first: Floats = metric.conductivity[0]
    if (metric.conductivity != first).any():
        raise InputError(
            f"{name}.conductivity: varies in space, but measured rows are searched under one"
            " metric. Give a constant, or split the mesh into regions with their own data."
        )
    return first


def beyond(rows: Floats, values: Floats) -> Bools:
    """For each of `values`: whether one of its columns lies outside the range of the rows."""
    # Column by column is several times as fast as along the axis of a tall array.
    low, high = np.transpose([(column.min(), column.max()) for column in rows.T])
    rounding = 1e-9 * np.abs([low, high]).max()
    return np.asarray(((values < low - rounding) | (values > high + rounding)).any(axis=1))
