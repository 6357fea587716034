"""The data sets of all regions, as one distance over the whole mesh."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import cycle

import numpy as np

from ddopt.arrays import Bools, Floats, Ints, as_floats, dot
from ddopt.core.distance import Distance
from ddopt.core.forms import Form, Metric
from ddopt.core.misfit import Misfit
from ddopt.core.state import State
from ddopt.discretization import reference, sampling
from ddopt.discretization.space import Space, chunks
from ddopt.errors import InputError
from ddopt.fitting.surface import Surface
from ddopt.notes import Note, warning
from ddopt.problem.coefficient import Tensor, Vector
from ddopt.problem.data import DataSet, FixedSample, Sample
from ddopt.problem.problem import Problem

# --- The material points of one data set: its fields and its metric there.

# With this share of the rows at e·s > 0, a reversed sign is likelier than noise.
_REVERSED_SHARE = 0.75


@dataclass(eq=False)
class MeshRegion:
    """The `Region` of these cells. It keeps what it had to assume in `notes` and `estimate`.

    A `known` metric stands, whatever the data: it is that of an earlier time.
    """

    name: str
    space: Space
    cells: Ints
    notes: list[Note] = field(default_factory=list)
    estimate: float | None = None
    known: Metric | None = None

    @property
    def dim(self) -> int:
        return self.space.mesh.dim

    def project(self, **vectors: Vector) -> list[Floats]:
        """The L² projection onto degree k, by its values at the material points."""
        space, cells, dim = self.space, self.cells, self.dim
        named = {f"{self.name}.{key}": value for key, value in vectors.items()}
        found = {name: _given_values(name, value, space, cells) for name, value in named.items()}
        if functions := {name: named[name] for name, values in found.items() if values is None}:
            fine = reference.rule(dim, reference.FINE_DEGREE)
            shapes = reference.from_material_points(dim, space.degree, fine.points)
            projection = fine.weights[:, None] * shapes / space.material_rule.weights
            pieces = [
                np.array(sampling.vectors(functions, space.mesh, some, space.positions(fine, some)))
                @ projection
                for some in chunks(cells)
            ]
            for name, values in zip(functions, np.concatenate(pieces, axis=2), strict=True):
                found[name] = values.reshape(dim, -1).T
        return [np.ascontiguousarray(values) for values in found.values()]

    def metric(self, conductivity: Tensor | None, rows: tuple[Floats, Floats] | None) -> Metric:
        if self.known:
            return self.known
        if rows:
            self.notes += _sign_warning(self.name, *rows)
        if conductivity is None:
            conductivity = self.estimate = _estimate(self.name, rows)
            self.notes.append(
                Note(
                    "metric_estimated",
                    f"{self.name}: without a conductivity, the metric is K = {conductivity:.6g},"
                    " the ratio of the data's root-mean-square flux and gradient.",
                    subject=self.name,
                )
            )
        what = f"{self.name}.conductivity"
        x = self.space.positions(self.space.material_rule, self.cells)
        values = sampling.tensor(what, conductivity, self.space.mesh, self.cells, x)
        distinct = _positive_definite(what, values, x)
        repeats = x[0].size // len(distinct)
        return Metric(distinct.repeat(repeats, 0), np.linalg.inv(distinct).repeat(repeats, 0))


def _given_values(what: str, value: Vector, space: Space, cells: Ints) -> Floats | None:
    """An array's values at the material points, or None for what has to be integrated."""
    if not (isinstance(value, np.ndarray) and value.ndim == 2):
        return None
    mesh, per_cell = space.mesh, space.points_per_cell
    if value.shape[1] != mesh.dim or value.dtype.kind not in "iuf":
        raise InputError(f"{what}: has shape {value.shape}. Give rows of {mesh.dim} numbers.")
    value = as_floats(value)
    if not np.isfinite(value).all():
        row = np.argwhere(~np.isfinite(value))[0, 0]
        raise InputError(
            f"{what}: is not finite (NaN, inf or masked) in row {row + 1}. Correct that row."
        )
    if len(value) == len(mesh.cells) * per_cell:
        return np.asarray(value[space.points_of(cells)], dtype=float)
    if mesh.parents is not None and len(value) != len(cells):
        in_file, inverse = np.unique(mesh.parents[cells], return_inverse=True)
        value = value[inverse] if len(value) == len(in_file) else value
    by_cell = value if len(value) == len(cells) else sampling.rows(what, value, mesh, cells)
    return np.repeat(np.asarray(by_cell, dtype=float), per_cell, axis=0)


def _estimate(what: str, rows: tuple[Floats, Floats] | None) -> float:
    """The k under which the data's gradients and fluxes weigh the same."""
    if rows is None:
        raise InputError(f"{what}: has no rows to estimate a metric from. Give `conductivity`.")
    e, s = rows
    if not (e.any() and s.any()):
        raise InputError(
            f"{what}: all its gradients or all its fluxes are zero, so no metric can be estimated."
            " Give `conductivity`."
        )
    return float(np.linalg.norm(s) / np.linalg.norm(e))


def _sign_warning(what: str, e: Floats, s: Floats) -> list[Note]:
    power = dot(e, s)
    if np.sum(power > 0) <= _REVERSED_SHARE * np.count_nonzero(power):
        return []
    rule = "a table holds magnitudes" if e.shape[1] == 1 else "flux runs down the gradient"
    return [
        warning(
            "sign_reversed",
            f"{what}: {np.mean(power > 0):.0%} of the rows have e·s > 0. The sign of the"
            f" gradient or of the flux is probably reversed: {rule}.",
            subject=what,
        )
    ]


def _positive_definite(what: str, values: Floats, x: Floats) -> Floats:
    """K by point, or one matrix for all if it is constant."""
    matrices = values.reshape(-1, *values.shape[2:])
    if (matrices == matrices[0]).all():
        matrices = matrices[:1]
    transposed = matrices.transpose(0, 2, 1)
    skew = np.abs(matrices - transposed).max(axis=(1, 2)) > 1e-9 * np.abs(matrices).max(axis=(1, 2))
    eigenvalues = np.linalg.eigvalsh(matrices)
    indefinite = eigenvalues[:, 0] <= 1e-14 * eigenvalues[:, -1]
    for bad, cause in ((skew, "symmetric"), (indefinite, "positive definite")):
        if bad.any():
            first = int(bad.argmax())
            raise InputError(
                f"{what}: {matrices[first].tolist()} at"
                f" {sampling.place(x, divmod(first, values.shape[1]))} is not {cause}."
                " Give a positive number, or a symmetric matrix with positive eigenvalues."
            )
    return np.asarray((matrices + transposed) / 2)


# --- The data sets of all regions, as one distance over the whole mesh.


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
    def depends_on_state(self) -> bool:
        return any(sample.depends_on_state for sample in self.samples)

    @property
    def is_nearest_point(self) -> bool:
        return all(sample.is_nearest_point for sample in self.samples)

    @property
    def nearest_point_mask(self) -> Bools:
        """By point: whether its sample descends."""
        found = np.zeros(len(self.metric.conductivity), bool)
        for sample, points in zip(self.samples, self.points, strict=True):
            found[points] = sample.is_nearest_point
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

    def smoothed_data(self) -> Material:
        return replace(self, samples=tuple(sample.smoothed_data() for sample in self.samples))

    def alternatives(self) -> Iterator[Material]:
        """A region that has fewer than the others repeats its own, or else stays as it is."""
        each = [sample.alternatives() for sample in self.samples]
        cycles = [cycle(own or [sample]) for own, sample in zip(each, self.samples, strict=True)]
        for _ in range(max(map(len, each))):
            yield replace(self, samples=tuple(map(next, cycles)))

    def with_fixed_data(self, distance: Distance) -> Material:
        """The same, but the data that do not move are those of `distance`."""
        samples = tuple(
            sample
            if sample.depends_on_state
            else FixedSample(sample.metric, distance.of_material.at(points))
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
