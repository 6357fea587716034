"""What clouds and tables have in common: measured rows, and the two ways to use them.

With `fit="nearest"` the distance near a state is to the nearest row. With `fit="surface"` it is to
the tangent plane of a surface fitted to the rows (docs/data.md).
"""

from __future__ import annotations

import abc
import functools
from dataclasses import dataclass, replace

import numpy as np

from ddopt.arrays import Bools, Floats, as_floats
from ddopt.checked import checked
from ddopt.core.distance import Distance
from ddopt.core.forms import Form, Metric
from ddopt.errors import InputError, suggest
from ddopt.fitting.coverage import Coverage
from ddopt.fitting.frame import lengths
from ddopt.fitting.nearest import CloudSearch, TableSearch
from ddopt.fitting.screening import subsample
from ddopt.fitting.surface import Surface
from ddopt.limits import MAX_ROWS
from ddopt.problem import nodata
from ddopt.problem.coefficient import Tensor
from ddopt.problem.data import DataSet, Region, Sample

FITS = ("nearest", "surface")

# A surface that only gives the start for the nearest rows needs no more rows than this.
_SMOOTHED_ROWS = 20_000

# A value that leaves the rows' range by less than this share of their largest does so by rounding.
_ROUNDING = 1e-9


class MeasuredRows(DataSet):
    """The base of `Points` and `Table`: gradients and fluxes with no place in the domain."""

    gradient: Floats
    flux: Floats
    conductivity: Tensor | None
    fit: str
    measured = True

    @property
    @abc.abstractmethod
    def pairs(self) -> tuple[Floats, Floats]:
        """The rows as vectors (e, s)."""

    @checked
    def surface(self, conductivity: Floats, most: int = MAX_ROWS) -> Surface:
        """The surface through at most `most` rows. K is used if the rows do not determine one."""
        rows = subsample(len(self.gradient), most)
        return self._fit(self.gradient[rows], self.flux[rows], conductivity)

    @abc.abstractmethod
    def beyond(self, e: Floats, s: Floats) -> Bools:
        """For each state: whether the size of its gradient or flux is outside the rows' range."""

    @abc.abstractmethod
    def _fit(self, gradient: Floats, flux: Floats, conductivity: Floats) -> Surface:
        """The surface through these of the rows."""

    @abc.abstractmethod
    def _make_search(self, conductivity: Floats) -> CloudSearch | TableSearch:
        """The search for the nearest row, in the metric of this K."""

    def _check_rows(self, kind: str, *, ndim: int, form: str) -> None:
        """Turn both columns into arrays of `ndim` axes, or raise. `form` describes that shape."""
        if self.fit not in FITS:
            raise InputError(f"{kind}: fit is {self.fit!r}. {suggest(self.fit, FITS)}")
        for name in ("gradient", "flux"):
            values = as_floats(getattr(self, name))
            if values.ndim != ndim or values.size == 0:
                raise InputError(f"{kind}: {name} has shape {values.shape}. Give {form}.")
            if len(values) > MAX_ROWS:
                raise InputError(
                    f"{kind}: {len(values):,} rows are more than the limit of {MAX_ROWS:,}. Thin"
                    " them."
                )
            nodata.check_finite(kind, name, values)
            object.__setattr__(self, name, nodata.vouched_like(getattr(self, name), values))
        if self.gradient.shape != self.flux.shape:
            raise InputError(
                f"{kind}: gradient has shape {self.gradient.shape} and flux {self.flux.shape}."
                " Give a flux for each gradient."
            )

    def _constant_metric(self, region: Region) -> Metric:
        """The region's metric, which must be the same at all its points."""
        metric = region.metric(self.conductivity, rows=self.pairs)
        if (metric.conductivity != metric.conductivity[0]).any():
            raise InputError(
                f"{region.name}.conductivity: varies in space, but measured rows are searched under"
                " one metric. Give a constant, or split the mesh into regions with their own data."
            )
        return metric

    def _sample_in(self, metric: Metric) -> Sample:
        """The sample that `fit` asks for, in a constant metric."""
        if self.fit == "surface":
            return SurfaceSample(self, metric, self.surface(metric.conductivity[0]))
        return NearestSample(self, metric, self._make_search(metric.conductivity[0]))


class NearestSample(Sample):
    """The rows themselves: each material point is assigned the row nearest to its state."""

    is_nearest_point = True

    def __init__(
        self, data: MeasuredRows, metric: Metric, search: CloudSearch | TableSearch
    ) -> None:
        self.data, self.metric, self._search = data, metric, search

    def near(self, e: Floats, s: Floats) -> Distance:
        nearest_e, nearest_s = self._search.nearest(e, s)
        return Distance(nearest_e, nearest_s, self.metric.form)

    def outside(self, e: Floats, s: Floats, weights: Floats) -> Bools:
        return self._smoothed.outside(e, s, weights)

    def smoothed_data(self) -> Sample:
        return self._smoothed

    @functools.cached_property
    def _smoothed(self) -> Sample:
        surface = self.data.surface(self.metric.conductivity[0], _SMOOTHED_ROWS)
        return SurfaceSample(self.data, self.metric, surface)


@dataclass(frozen=True, eq=False)
class SurfaceSample(Sample):
    """A surface `fitted` to the rows of `data`. Near a state, the data are its tangent plane."""

    data: MeasuredRows
    metric: Metric
    fitted: Surface
    is_nearest_point = False

    @property
    def surface(self) -> Surface:
        return self.fitted

    def near(self, e: Floats, s: Floats) -> Distance:
        centre_e, centre_s, matrix = self.fitted.tangent(e, s, self.metric.conductivity[0])
        return Distance(centre_e, centre_s, Form.of(matrix))

    def outside(self, e: Floats, s: Floats, weights: Floats) -> Bools:
        return self.data.beyond(e, s) | self._coverage.outside(e, s, weights)

    def alternatives(self) -> tuple[Sample, ...]:
        return self._halves

    @functools.cached_property
    def _halves(self) -> tuple[Sample, ...]:
        return tuple(replace(self, fitted=half) for half in self.fitted.halves())

    @functools.cached_property
    def _coverage(self) -> Coverage:
        return Coverage(self.fitted)


def outside_range(rows: Floats, vectors: Floats, *, from_zero: bool) -> Bools:
    """For each vector: whether it is longer than all rows or, unless `from_zero`, shorter."""
    measured, sizes = lengths(rows), lengths(vectors)
    low, rounding = 0.0 if from_zero else measured.min(), _ROUNDING * measured.max()
    return np.asarray((sizes < low - rounding) | (sizes > measured.max() + rounding))
