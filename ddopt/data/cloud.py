"""A cloud of measured pairs. Near a state, the data are the nearest pair."""

from __future__ import annotations

import functools
from dataclasses import dataclass

import numpy as np

from ddopt.arrays import Bools, Floats, Ints
from ddopt.checked import checked
from ddopt.core.distance import Distance
from ddopt.core.forms import Metric
from ddopt.data.rows import GUIDE_ROWS, SurfaceSample, beyond, check_rows, constant_conductivity
from ddopt.errors import InputError
from ddopt.fitting import screening
from ddopt.fitting.surface import Surface, fit_cloud
from ddopt.limits import MAX_ROWS
from ddopt.problem import nodata
from ddopt.problem.coefficient import Tensor
from ddopt.problem.data import DataSet, Region, Sample


@checked
@dataclass(frozen=True, eq=False)
class Points(DataSet):
    """A cloud of measured pairs: `gradient` and `flux` have a row (x, y[, z]) for each.

    With `fit="nearest"` each material point takes the nearest pair. With "surface" the data are a
    smooth surface through the pairs, which averages their noise away.
    """

    gradient: Floats
    flux: Floats
    conductivity: Tensor | None = None
    fit: str = "nearest"
    measured = True

    def __post_init__(self) -> None:
        check_rows(self, "points", ndim=2, form="a row of components for each pair")
        nodata.check_arrays("points", gradient=self.gradient, flux=self.flux)

    @property
    def pairs(self) -> tuple[Floats, Floats]:
        """The rows as vectors (e, s)."""
        return self.gradient, self.flux

    def sample(self, region: Region) -> Sample:
        if (count := self.gradient.shape[1]) != region.dim:
            raise InputError(
                f"{region.name}: the pairs have {count} components, but the mesh is {region.dim}D."
                f" Give {region.dim} for the gradient and {region.dim} for the flux."
            )
        metric = region.metric(self.conductivity, rows=self.pairs)
        conductivity = constant_conductivity(region.name, metric)
        if self.fit == "surface":
            return SurfaceSample(metric, self.surface(conductivity), self.beyond)
        return NearestPairs(self, metric, conductivity)

    def surface(self, conductivity: Floats, most: int = MAX_ROWS) -> Surface:
        """The surface through at most so many rows. K serves where they do not give one."""
        rows = screening.sample(len(self.gradient), most)
        return fit_cloud(self.gradient[rows], self.flux[rows], conductivity)

    def beyond(self, e: Floats, s: Floats) -> Bools:
        """For each state: whether a component lies outside the range of the rows."""
        return beyond(self.gradient, e) | beyond(self.flux, s)


class NearestPairs(Sample):
    """A k-d tree in the coordinates (Lᵀe, L⁻¹s), K = LLᵀ, in which the metric is Euclidean."""

    is_nearest_point = True

    def __init__(self, data: Points, metric: Metric, conductivity: Floats) -> None:
        from scipy.spatial import KDTree

        self._data, self.metric, self._conductivity = data, metric, conductivity
        self._root = np.linalg.cholesky(conductivity)
        # Splitting at midpoints builds twice as fast as at medians, and searches no slower.
        self._tree = KDTree(self._coordinates(data.gradient, data.flux), balanced_tree=False)
        self._latest: tuple[Floats, Ints] = np.zeros(0), np.zeros(0, int)

    def near(self, e: Floats, s: Floats) -> Distance:
        places = self._coordinates(e, s)
        if not np.array_equal(places, self._latest[0]):  # each driver asks about the same state
            self._latest = places, self._tree.query(places)[1]
        rows = self._latest[1]
        return Distance(self._data.gradient[rows], self._data.flux[rows], self.metric.form)

    def smoothed_data(self) -> Sample:
        return self._guide

    @functools.cached_property
    def _guide(self) -> Sample:
        surface = self._data.surface(self._conductivity, GUIDE_ROWS)
        return SurfaceSample(self.metric, surface, self._data.beyond)

    def outside(self, e: Floats, s: Floats) -> Bools:
        return self._data.beyond(e, s)

    def _coordinates(self, e: Floats, s: Floats) -> Floats:
        return np.hstack([e @ self._root, s @ np.linalg.inv(self._root).T])
