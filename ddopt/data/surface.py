"""A surface fitted to measured rows. Near a state, the data are its tangent plane."""

from __future__ import annotations

from dataclasses import dataclass

from ddopt.arrays import Floats
from ddopt.core.distance import Distance
from ddopt.core.forms import Form, Metric
from ddopt.fitting.surface import Surface
from ddopt.problem.data import Sample


@dataclass(frozen=True, eq=False)
class SurfaceSample(Sample):
    metric: Metric
    surface: Surface
    descends = False

    def near(self, e: Floats, s: Floats) -> Distance:
        centre_e, centre_s, matrix = self.surface.tangent(e, s)
        return Distance(centre_e, centre_s, Form.of(matrix))
