"""A table of magnitudes (|e|, |s|) as a data set. `rows.py` has the ways to use them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ddopt.arrays import Bools, Floats
from ddopt.checked import checked
from ddopt.data.rows import MeasuredRows, outside_range
from ddopt.errors import InputError
from ddopt.fitting.nearest import TableSearch
from ddopt.fitting.surface import Surface, fit_table
from ddopt.problem import nodata
from ddopt.problem.coefficient import Tensor
from ddopt.problem.data import Region, Sample


@checked
@dataclass(frozen=True, eq=False)
class Table(MeasuredRows):
    """Magnitudes (a, b) for an isotropic medium: the pairs (a n, −b n) for every direction n.

    With `interpolate`, the straight lines between neighbouring rows belong to the set too; include
    a row 0, 0 if small gradients occur. With `fit="surface"` the set is one rising curve through
    the rows, which averages their noise away.
    """

    gradient: Floats
    flux: Floats
    conductivity: Tensor | None = None
    interpolate: bool = False
    fit: str = "nearest"

    def __post_init__(self) -> None:
        self._check_rows("table", ndim=1, form="one magnitude for each row")
        strict = self.fit == "nearest"  # a surface drops outliers by itself
        nodata.check_arrays("table", gradient=self.gradient, flux=self.flux, magnitudes=strict)

    @property
    def pairs(self) -> tuple[Floats, Floats]:
        """The rows as vectors (e, s) of one component, along n."""
        return self.gradient[:, None], -self.flux[:, None]

    def sample(self, region: Region) -> Sample:
        metric = self._constant_metric(region)
        conductivity = metric.conductivity[0]
        if not np.array_equal(conductivity, conductivity[0, 0] * np.eye(region.dim)):
            raise InputError(
                f"{region.name}.conductivity: a table is isotropic. Give a single number."
            )
        return self._sample_in(metric)

    def beyond(self, e: Floats, s: Floats) -> Bools:
        """For each state: whether a magnitude lies outside the range of the rows."""
        gradient = outside_range(self.gradient[:, None], e, from_zero=False)
        return gradient | outside_range(self.flux[:, None], s, from_zero=False)

    def _fit(self, gradient: Floats, flux: Floats, conductivity: Floats) -> Surface:
        return fit_table(gradient, flux, dim=len(conductivity), fallback=conductivity)

    def _make_search(self, conductivity: Floats) -> TableSearch:
        return TableSearch(
            self.gradient, self.flux, conductivity=conductivity[0, 0], interpolate=self.interpolate
        )
