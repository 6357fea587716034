"""The interface of a kind of data. The kinds themselves are in `ddopt.data`.

A `DataSet` is what the user gives. Evaluated at the material points of a `Region` it becomes a
`Sample`, which gives the squared distance from a state to the data as a quadratic.
"""

from __future__ import annotations

import abc
from dataclasses import dataclass
from typing import ClassVar, Protocol

import numpy as np

from ddopt.arrays import Bools, Floats
from ddopt.core.distance import Distance
from ddopt.core.forms import Metric
from ddopt.fitting.surface import Surface
from ddopt.problem.coefficient import Tensor, Vector


class Region(Protocol):
    """The material points that one data set holds for. `name` is for messages."""

    name: str

    @property
    def dim(self) -> int: ...

    def project(self, **vectors: Vector) -> list[Floats]:
        """Each vector field at the points, by (point, axis). Messages name it by its keyword."""

    def metric(self, conductivity: Tensor | None, rows: tuple[Floats, Floats] | None) -> Metric:
        """K at the points, estimated from the data's `rows` (e, s) if `conductivity` is None.

        The signs of the rows are checked too.
        """


class DataSet(abc.ABC):
    """The data as the user gives them. `conductivity` is the metric K, or None to estimate it."""

    # Whether it consists of measured rows. If so, its property `pairs` gives them as (e, s).
    measured: ClassVar[bool] = False

    @abc.abstractmethod
    def sample(self, region: Region) -> Sample:
        """The data at the material points of a region."""


class Sample(abc.ABC):
    """A data set at some material points. Arrays are by (point, axis), for those points only.

    depends_on_state  whether `near` depends on the state, so that a solve takes several passes
    is_nearest_point  True if `near` measures to the nearest point of the data, so that no pass
                      raises the objective; False if it measures to a tangent plane. This selects
                      the rule by which the passes stop, so it has no default
    """

    metric: Metric
    depends_on_state: ClassVar[bool] = True
    is_nearest_point: ClassVar[bool]

    @abc.abstractmethod
    def near(self, e: Floats, s: Floats) -> Distance:
        """The distance to the data, as a quadratic that holds near this state."""

    def smoothed_data(self) -> Sample:
        """Smoother data, whose solution is a good start for these."""
        return self

    @property
    def surface(self) -> Surface | None:
        """The surface fitted to measured rows, if that is what these data are."""
        return None

    def alternatives(self) -> tuple[Sample, ...]:
        """Other data that the measurements support equally well.

        The spread of their solutions estimates the uncertainty of this one's.
        """
        return ()

    def outside(self, e: Floats, s: Floats, weights: Floats) -> Bools:
        """By point: whether the state lies beyond what was measured, or in a hole of it.

        `weights` are the points' volumes, from which the typical size of the state follows.
        """
        return np.zeros(len(e), bool)


@dataclass(frozen=True, eq=False)
class FixedSample(Sample):
    """Data whose distance is one quadratic, whatever the state."""

    metric: Metric
    distance: Distance
    depends_on_state = False
    is_nearest_point = True

    def near(self, e: Floats, s: Floats) -> Distance:
        return self.distance
