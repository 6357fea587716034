"""A cloud of measured pairs (e, s) as a data set. `rows.py` has the ways to use them."""

from __future__ import annotations

from dataclasses import dataclass

from ddopt.arrays import Bools, Floats
from ddopt.checked import checked
from ddopt.data.rows import MeasuredRows, outside_range
from ddopt.errors import InputError
from ddopt.fitting.nearest import CloudSearch
from ddopt.fitting.surface import Surface, fit_cloud
from ddopt.problem import nodata
from ddopt.problem.coefficient import Tensor
from ddopt.problem.data import Region, Sample


@checked
@dataclass(frozen=True, eq=False)
class Points(MeasuredRows):
    """A cloud of measured pairs: `gradient` and `flux` have a row (x, y[, z]) for each.

    With `fit="nearest"` each material point takes the nearest pair. With "surface" the data are a
    smooth surface through the pairs, which averages their noise away.
    """

    gradient: Floats
    flux: Floats
    conductivity: Tensor | None = None
    fit: str = "nearest"

    def __post_init__(self) -> None:
        self._check_rows("points", ndim=2, form="a row of components for each pair")
        nodata.check_arrays("points", gradient=self.gradient, flux=self.flux)

    @property
    def pairs(self) -> tuple[Floats, Floats]:
        """The rows as vectors (e, s)."""
        return self.gradient, self.flux

    def sample(self, region: Region) -> Sample:
        count = self.gradient.shape[1]
        if count != region.dim:
            raise InputError(
                f"{region.name}: the pairs have {count} components, but the mesh is {region.dim}D."
                f" Give {region.dim} for the gradient and {region.dim} for the flux."
            )
        return self._sample_in(self._constant_metric(region))

    def beyond(self, e: Floats, s: Floats) -> Bools:
        """For each state: whether its gradient or its flux is larger than in any row."""
        gradient = outside_range(self.gradient, e, from_zero=True)
        return gradient | outside_range(self.flux, s, from_zero=True)

    def _fit(self, gradient: Floats, flux: Floats, conductivity: Floats) -> Surface:
        return fit_cloud(gradient, flux, conductivity)

    def _make_search(self, conductivity: Floats) -> CloudSearch:
        return CloudSearch(self.gradient, self.flux, conductivity)
