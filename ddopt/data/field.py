"""A field as a data set: the distance is to one given pair (ẽ, s̃) at each place."""

from __future__ import annotations

from dataclasses import dataclass

from ddopt.checked import checked
from ddopt.core.distance import Distance
from ddopt.problem import nodata
from ddopt.problem.coefficient import Tensor, Vector
from ddopt.problem.data import DataSet, FixedSample, Region, Sample


@checked
@dataclass(frozen=True, eq=False)
class Field(DataSet):
    """One pair (ẽ(x), s̃(x)) at each place. `conductivity` is the metric K, or else estimated."""

    gradient: Vector
    flux: Vector
    conductivity: Tensor | None = None

    def __post_init__(self) -> None:
        nodata.check_arrays("field", **vars(self))

    def sample(self, region: Region) -> Sample:
        """½K(e − ẽ)·(e − ẽ) + ½K⁻¹(s − s̃)·(s − s̃)"""
        e, s = region.project(gradient=self.gradient, flux=self.flux)
        metric = region.metric(self.conductivity, rows=(e, s))
        return FixedSample(metric, Distance(e, s, metric.form))
