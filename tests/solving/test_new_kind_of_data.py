"""A kind of data, written as docs/architecture.md says."""

from dataclasses import dataclass

import numpy as np
import pytest
from support import slab

import ddopt
from ddopt.core.distance import Distance
from ddopt.core.forms import Form, Metric
from ddopt.problem.data import DataSet, Sample


@dataclass(frozen=True, eq=False)
class Cubic(DataSet):
    """s = −(1 + |e|²)e"""

    def sample(self, region):
        return Tangents(region.metric(1.0, rows=None))


@dataclass(frozen=True, eq=False)
class Tangents(Sample):
    metric: Metric
    is_nearest_point = False

    def near(self, e, s):
        secant = 1 + (e * e).sum(axis=1)[:, None]
        slope = secant[:, None] * np.eye(2) + 2 * e[:, None] * e[:, :, None]
        return Distance(e, -secant * e, Form.to_plane(slope, self.metric))


def test_law_given_by_its_tangents_is_met():
    result = ddopt.solve(slab(Cubic(), drop=2, source="20*x*y"))
    law = -(1 + (result.e**2).sum(axis=1))[:, None] * result.e
    assert result.s == pytest.approx(law, abs=1e-4)
