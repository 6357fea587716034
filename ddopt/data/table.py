"""A table of magnitudes. Near a state, the data are the nearest row, in its best direction."""

from __future__ import annotations

import functools
from dataclasses import dataclass

import numpy as np

from ddopt.arrays import Bools, Floats
from ddopt.checked import checked
from ddopt.core.distance import Distance
from ddopt.core.forms import Metric
from ddopt.data.rows import GUIDE_ROWS, SurfaceSample, beyond, check_rows, constant_conductivity
from ddopt.errors import InputError
from ddopt.fitting import screening
from ddopt.fitting.nearest import TableSearch
from ddopt.fitting.surface import Surface, fit_table
from ddopt.limits import MAX_ROWS
from ddopt.problem import nodata
from ddopt.problem.coefficient import Tensor
from ddopt.problem.data import DataSet, Region, Sample


@checked
@dataclass(frozen=True, eq=False)
class Table(DataSet):
    """Magnitudes (a, b) for an isotropic medium: the pairs (a n, −b n) for every direction n.

    With `interpolate`, the straight lines between neighbouring rows belong to the set too. With
    `fit="surface"` the set is one rising curve through the rows, which averages their noise away.
    """

    gradient: Floats
    flux: Floats
    conductivity: Tensor | None = None
    interpolate: bool = False
    fit: str = "nearest"
    measured = True

    def __post_init__(self) -> None:
        check_rows(self, "table", ndim=1, form="one magnitude for each row")
        strict = self.fit == "nearest"  # a surface drops a wild row by itself
        nodata.check_arrays("table", gradient=self.gradient, flux=self.flux, magnitudes=strict)

    @property
    def pairs(self) -> tuple[Floats, Floats]:
        """The rows as vectors (e, s) of one component, along n."""
        return self.gradient[:, None], -self.flux[:, None]

    def sample(self, region: Region) -> Sample:
        metric = region.metric(self.conductivity, rows=self.pairs)
        conductivity = constant_conductivity(region.name, metric)
        if not np.array_equal(conductivity, conductivity[0, 0] * np.eye(region.dim)):
            raise InputError(
                f"{region.name}.conductivity: a table is isotropic. Give a single number."
            )
        if self.fit == "surface":
            return SurfaceSample(metric, self.surface(conductivity), self.beyond)
        return NearestRows(self, metric, conductivity)

    def surface(self, conductivity: Floats, most: int = MAX_ROWS) -> Surface:
        """The surface through at most so many rows. K serves where they do not give one."""
        rows = screening.sample(len(self.gradient), most)
        return fit_table(self.gradient[rows], self.flux[rows], len(conductivity), conductivity)

    def beyond(self, e: Floats, s: Floats) -> Bools:
        """For each state: whether a magnitude lies outside the range of the rows."""
        in_e, in_s = (
            beyond(np.abs(rows)[:, None], np.linalg.norm(field, axis=1)[:, None])
            for rows, field in ((self.gradient, e), (self.flux, s))
        )
        return in_e | in_s


class NearestRows(Sample):
    is_nearest_point = True

    def __init__(self, data: Table, metric: Metric, conductivity: Floats) -> None:
        self._data, self.metric, self._conductivity = data, metric, conductivity
        self._search = TableSearch(
            data.gradient, data.flux, conductivity=conductivity[0, 0], interpolate=data.interpolate
        )

    def near(self, e: Floats, s: Floats) -> Distance:
        near_e, near_s = self._search.nearest(e, s)
        return Distance(near_e, near_s, self.metric.form)

    def smoothed_data(self) -> Sample:
        return self._guide

    @functools.cached_property
    def _guide(self) -> Sample:
        surface = self._data.surface(self._conductivity, GUIDE_ROWS)
        return SurfaceSample(self.metric, surface, self._data.beyond)

    def outside(self, e: Floats, s: Floats) -> Bools:
        return self._data.beyond(e, s)
