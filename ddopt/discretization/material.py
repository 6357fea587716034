"""The data sets of all regions, as one distance over the whole mesh."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import cycle

import numpy as np

from ddopt.arrays import Bools, Floats, Ints
from ddopt.core.distance import Distance
from ddopt.core.forms import Form, Metric
from ddopt.core.misfit import Misfit
from ddopt.core.state import State
from ddopt.discretization.region import MeshRegion
from ddopt.discretization.space import Space
from ddopt.errors import InputError
from ddopt.fitting.surface import Surface
from ddopt.notes import Note
from ddopt.problem.data import DataSet, FixedSample, Sample
from ddopt.problem.problem import Problem


@dataclass(frozen=True, eq=False)
class Material:
    """`samples[i]` holds at the points `points[i]`, of the region `names[i]`. See `Sample`."""

    metric: Metric
    names: tuple[str, ...]
    points: tuple[Ints, ...]
    samples: tuple[Sample, ...]
    estimated: dict[str, float]
    notes: tuple[Note, ...]
    misfit: Misfit | None = None  # of the observations, which `near` adds to the data's distance

    @property
    def moves(self) -> bool:
        return any(sample.moves for sample in self.samples)

    @property
    def descends(self) -> bool:
        return all(sample.descends for sample in self.samples)

    @property
    def descending(self) -> Bools:
        """By point: whether its sample descends."""
        found = np.zeros(len(self.metric.conductivity), bool)
        for sample, points in zip(self.samples, self.points, strict=True):
            found[points] = sample.descends
        return found

    @property
    def surfaces(self) -> dict[str, Surface]:
        named = zip(self.names, self.samples, strict=True)
        return {name: sample.surface for name, sample in named if sample.surface}

    def near(self, state: State) -> Distance:
        parts = [sample.near(e, s) for sample, e, s in self._local(state)]
        if len(parts) == 1:
            return parts[0].plus(self.misfit)
        e, s, *form = _joined(self.points, [(p.centre_e, p.centre_s, *p.form.parts) for p in parts])
        return Distance(e, s, Form(*form)).plus(self.misfit)

    def guide(self) -> Material:
        return replace(self, samples=tuple(sample.guide() for sample in self.samples))

    def alternatives(self) -> Iterator[Material]:
        """A region that has fewer than the others repeats its own, or else stays as it is."""
        each = [sample.alternatives() for sample in self.samples]
        cycles = [cycle(own or [sample]) for own, sample in zip(each, self.samples, strict=True)]
        for _ in range(max(map(len, each))):
            yield replace(self, samples=tuple(map(next, cycles)))

    def holding(self, distance: Distance) -> Material:
        """The same, but the data that do not move are those of `distance`."""
        samples = tuple(
            sample if sample.moves else FixedSample(sample.metric, distance.of_material.at(points))
            for sample, points in zip(self.samples, self.points, strict=True)
        )
        return replace(self, samples=samples)

    def outside(self, state: State) -> Bools:
        parts = [(sample.outside(e, s),) for sample, e, s in self._local(state)]
        return _joined(self.points, parts)[0] > 0

    def _local(self, state: State) -> Iterator[tuple[Sample, Floats, Floats]]:
        for sample, points in zip(self.samples, self.points, strict=True):
            yield sample, state.e[points], state.s[points]


def sample_material(problem: Problem, space: Space) -> Material:
    sets = [(data, MeshRegion(name, space, cells)) for name, data, cells in data_regions(problem)]
    samples = tuple(data.sample(region) for data, region in sets)
    points = tuple(space.points_of(region.cells) for _, region in sets)
    metrics = [(sample.metric.conductivity, sample.metric.resistivity) for sample in samples]
    return Material(
        metric=samples[0].metric if len(sets) == 1 else Metric(*_joined(points, metrics)),
        names=tuple(region.name for _, region in sets),
        points=points,
        samples=samples,
        estimated={region.name: region.estimate for _, region in sets if region.estimate},
        notes=tuple(note for _, region in sets for note in region.notes),
    )


def _joined(points: Sequence[Ints], parts: Sequence[Sequence[Floats | Bools]]) -> list[Floats]:
    """Arrays by point of the whole mesh, from the same arrays for each region."""
    order = np.argsort(np.concatenate(points))
    return [np.concatenate(arrays)[order] for arrays in zip(*parts, strict=True)]


def data_regions(problem: Problem) -> Iterator[tuple[str, DataSet, Ints]]:
    """Each data set with its cells. Where regions overlap, the later one holds."""
    owner = np.full(len(problem.mesh.cells), -1)
    for index, name in enumerate(problem.regions):
        owner[problem.mesh.regions[name]] = index
    if (rest := np.flatnonzero(owner < 0)).size:
        if problem.data is None:
            raise InputError(
                f"data: {rest.size} cells, the first being cell {rest[0]}, lie in no region that"
                " has data. Give each region its data, or give a `kind` for the rest."
            )
        yield "data", problem.data, rest
    for index, (name, data) in enumerate(problem.regions.items()):
        if (cells := np.flatnonzero(owner == index)).size:
            yield f"data.regions.{name}", data, cells
