"""A surface fitted to measured rows. Near a state, the data are its tangent plane."""

from __future__ import annotations

import functools
from collections.abc import Callable
from dataclasses import dataclass, replace

from ddopt.arrays import Bools, Floats
from ddopt.core.distance import Distance
from ddopt.core.forms import Form, Metric
from ddopt.fitting.surface import Surface
from ddopt.problem.data import Sample


@dataclass(frozen=True, eq=False)
class SurfaceSample(Sample):
    """`beyond` tells which states lie outside the rows that the surface was fitted to."""

    metric: Metric
    fitted: Surface
    beyond: Callable[[Floats, Floats], Bools]
    descends = False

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
