"""A table of magnitudes. Near a state, the data are the nearest row, in its best direction."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ddopt.arrays import Bools, Floats
from ddopt.core.distance import Distance
from ddopt.core.forms import Metric
from ddopt.data.rows import GUIDE_ROWS, beyond, check_rows, constant_conductivity
from ddopt.data.surface import SurfaceSample
from ddopt.errors import InputError
from ddopt.fitting import screening
from ddopt.fitting.surface import fit_table
from ddopt.fitting.table_search import TableSearch
from ddopt.problem import nodata
from ddopt.problem.coefficient import Tensor
from ddopt.problem.data import DataSet, Region, Sample


@dataclass(frozen=True, eq=False)
class Table(DataSet):
    """Magnitudes (a, b) for an isotropic medium: the pairs (a n, −b n) for every direction n.

    With `interpolate`, the straight lines between neighbouring rows belong to the set too.
    """

    gradient: Floats
    flux: Floats
    conductivity: Tensor | None = None
    interpolate: bool = False
    measured = True

    def __post_init__(self) -> None:
        check_rows(self, "table", ndim=1, form="one magnitude for each row")
        nodata.check_arrays("table", gradient=self.gradient, flux=self.flux, magnitudes=True)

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
        return NearestRows(self, metric, conductivity)


class NearestRows(Sample):
    def __init__(self, data: Table, metric: Metric, conductivity: Floats) -> None:
        self._data, self.metric, self._conductivity = data, metric, conductivity
        self._search = TableSearch(
            data.gradient, data.flux, conductivity=conductivity[0, 0], interpolate=data.interpolate
        )

    def near(self, e: Floats, s: Floats) -> Distance:
        near_e, near_s = self._search.nearest(e, s)
        return Distance(near_e, near_s, self.metric.form)

    def guide(self) -> Sample:
        rows = screening.sample(len(self._data.gradient), GUIDE_ROWS)
        a, b, k = self._data.gradient[rows], self._data.flux[rows], self._conductivity
        return SurfaceSample(self.metric, fit_table(a, b, len(k), k))

    def outside(self, e: Floats, s: Floats) -> Bools:
        in_e, in_s = (
            beyond(np.abs(rows)[:, None], np.linalg.norm(field, axis=1)[:, None])
            for rows, field in ((self._data.gradient, e), (self._data.flux, s))
        )
        return in_e | in_s
