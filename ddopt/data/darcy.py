"""Darcy's law as a data set: the distance is to the plane s = −Ke."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ddopt.checked import checked
from ddopt.core.distance import Distance
from ddopt.core.forms import Form
from ddopt.problem import nodata
from ddopt.problem.coefficient import Tensor
from ddopt.problem.data import DataSet, FixedSample, Region, Sample


@checked
@dataclass(frozen=True, eq=False)
class Darcy(DataSet):
    """The graph s = −Ke."""

    conductivity: Tensor

    def __post_init__(self) -> None:
        nodata.check_arrays("darcy", conductivity=self.conductivity)

    def sample(self, region: Region) -> Sample:
        """¼K⁻¹(s + Ke)·(s + Ke), the squared distance to the graph."""
        metric = region.metric(self.conductivity, rows=None)  # no rows to estimate K from
        origin = np.zeros(metric.conductivity.shape[:2])
        form = Form.to_plane(metric.conductivity, metric)
        return FixedSample(metric, Distance(origin, origin, form))
