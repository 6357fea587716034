"""The data sets at the material points, joined into one distance over the whole mesh.

Each region has its own data set. A `MeshRegion` gives that data set what it needs of the mesh: the
L² projection of fields, and the metric K. The data set returns a `Sample`, and `Material` makes the
samples of all regions act as one.
"""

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
from ddopt.discretization.estimated_metric import conductivity_by_cell, overall_conductivity
from ddopt.discretization.space import Space, chunks
from ddopt.errors import InputError
from ddopt.fitting.surface import Surface
from ddopt.notes import Note, warning
from ddopt.problem.coefficient import Tensor, Vector
from ddopt.problem.data import DataSet, FixedSample, Sample
from ddopt.problem.nodata import REVERSED_SHARE
from ddopt.problem.problem import Problem

# K counts as symmetric if K − Kᵀ is below this share of its largest entry.
_SYMMETRY_TOLERANCE = 1e-9

# K counts as singular if its eigenvalues have a smaller ratio than this, which rounding could give.
_MIN_EIGENVALUE_RATIO = 1e-14


@dataclass(frozen=True, eq=False)
class Material:
    """The data of all regions. Its methods are those of `Sample`, for the whole mesh.

    names, points, samples  for each region: its name, its material points, and its data there
    estimated               region's name -> its conductivity, where that had to be estimated
    """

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
        """By material point: whether `near` gives the nearest data point there, not a tangent."""
        found = np.zeros(len(self.metric.conductivity), bool)
        for sample, points in zip(self.samples, self.points, strict=True):
            found[points] = sample.is_nearest_point
        return found

    @property
    def surfaces(self) -> dict[str, Surface]:
        """Region's name -> the surface fitted to its rows, where there is one."""
        named = zip(self.names, self.samples, strict=True)
        return {name: sample.surface for name, sample in named if sample.surface}

    def near(self, state: State) -> Distance:
        """The distance to the data, as a quadratic that holds near this state."""
        parts = [sample.near(e, s) for sample, e, s in self._by_region(state)]
        if len(parts) == 1:
            return parts[0].plus(self.misfit)
        e, s, *form = _joined(self.points, [(p.centre_e, p.centre_s, *p.form.parts) for p in parts])
        return Distance(e, s, Form(*form)).plus(self.misfit)

    def smoothed_data(self) -> Material:
        return replace(self, samples=tuple(sample.smoothed_data() for sample in self.samples))

    def alternatives(self) -> Iterator[Material]:
        """Other data that the measurements support as well, to show how certain these are.

        A region with fewer alternatives than the others repeats its own. One with none stays as it
        is.
        """
        each = [sample.alternatives() for sample in self.samples]
        cycles = [cycle(own or [sample]) for own, sample in zip(each, self.samples, strict=True)]
        for _ in range(max(map(len, each))):
            yield replace(self, samples=tuple(map(next, cycles)))

    def with_fixed_data(self, distance: Distance) -> Material:
        """A copy in which the samples that ignore the state are taken from `distance`."""
        samples = tuple(
            sample
            if sample.depends_on_state
            else FixedSample(sample.metric, distance.of_material.at(points))
            for sample, points in zip(self.samples, self.points, strict=True)
        )
        return replace(self, samples=samples)

    def _by_region(self, state: State) -> Iterator[tuple[Sample, Floats, Floats]]:
        """Each region's sample, with e and s at its points."""
        for sample, points in zip(self.samples, self.points, strict=True):
            yield sample, state.e[points], state.s[points]


def sample_material(problem: Problem, space: Space) -> Material:
    """Evaluate each region's data set at its material points."""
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


def data_regions(problem: Problem) -> Iterator[tuple[str, DataSet, Ints]]:
    """Each data set that holds for any cell: its name in messages, itself, and its cells."""
    rest, regions = partition_cells(problem)
    if rest.size:
        if problem.data is None:
            raise InputError(
                f"data: {rest.size} cells, the first being cell {rest[0]}, lie in no region that"
                " has data. Give each region its data, or give a `kind` for the rest."
            )
        yield "data", problem.data, rest
    for name, cells in regions.items():
        if cells.size:
            yield f"data.regions.{name}", problem.regions[name], cells


def partition_cells(problem: Problem) -> tuple[Ints, dict[str, Ints]]:
    """The cells in no region, and those of each. Where regions overlap, the later one holds."""
    owner = np.full(len(problem.mesh.cells), -1)
    for index, name in enumerate(problem.regions):
        owner[problem.mesh.regions[name]] = index
    regions: dict[str, Ints] = {
        name: np.flatnonzero(owner == index) for index, name in enumerate(problem.regions)
    }
    return np.flatnonzero(owner < 0), regions


def _joined(points: Sequence[Ints], parts: Sequence[Sequence[Floats]]) -> list[Floats]:
    """Arrays by point of the whole mesh, from the same arrays for each region."""
    order = np.argsort(np.concatenate(points))
    return [np.concatenate(arrays)[order] for arrays in zip(*parts, strict=True)]


@dataclass(eq=False)
class MeshRegion:
    """The cells that one data set holds for. It implements the protocol `Region`.

    notes     collects what had to be assumed
    estimate  the conductivity that was estimated from the data, if none was given
    known     the metric of an earlier time step, which is kept whatever the data are now
    """

    name: str
    space: Space
    cells: Ints
    notes: list[Note] = field(default_factory=list)
    estimate: float | None = None
    known: Metric | None = None
    _has_field: bool = False  # whether its data were projected, so that each pair has a place

    @property
    def dim(self) -> int:
        return self.space.mesh.dim

    def project(self, **vectors: Vector) -> list[Floats]:
        """The L² projection of each vector field g onto degree k, by (material point, axis).

        The polynomials ψ_p that are 1 at one material point and 0 at the others are orthogonal, so
        the projection's value at the point p of a cell T is ∫_T g ψ_p / ∫_T ψ_p². Arrays need no
        integral.
        """
        space, cells, dim = self.space, self.cells, self.dim
        self._has_field = True
        named = {f"{self.name}.{key}": value for key, value in vectors.items()}
        found = {
            name: _given_values(name, value, space=space, cells=cells)
            for name, value in named.items()
        }
        functions = {name: named[name] for name, values in found.items() if values is None}
        if functions:
            fine = reference.rule(dim, reference.FINE_DEGREE)
            shapes = reference.from_material_points(dim, space.degree, fine.points)
            projection = fine.weights[:, None] * shapes / space.material_rule.weights
            pieces = []
            for some in chunks(cells):
                x = space.positions(fine, some)
                sampled = sampling.vectors(functions, space.mesh, cells=some, x=x)
                pieces.append(np.array(sampled) @ projection)
            for name, values in zip(functions, np.concatenate(pieces, axis=2), strict=True):
                found[name] = values.reshape(dim, -1).T
        return [np.ascontiguousarray(values) for values in found.values()]

    def metric(self, conductivity: Tensor | None, rows: tuple[Floats, Floats] | None) -> Metric:
        """K and K⁻¹ by material point. Without a `conductivity`, the `rows` (e, s) give one."""
        if self.known:
            return self.known
        if rows:
            counted = "material points" if self._has_field else "rows"
            self.notes += _sign_warning(self.name, *rows, counted=counted)
        if conductivity is None:
            conductivity = self._estimated(rows)
        what = f"{self.name}.conductivity"
        x = self.space.positions(self.space.material_rule, self.cells)
        values = sampling.tensor(what, conductivity, mesh=self.space.mesh, cells=self.cells, x=x)
        distinct = _positive_definite(what, values, x)
        repeats = x[0].size // len(distinct)
        return Metric(distinct.repeat(repeats, 0), np.linalg.inv(distinct).repeat(repeats, 0))

    def _estimated(self, rows: tuple[Floats, Floats] | None) -> float | Floats:
        """K for the data's rows: one number, or for a field over layers one by cell of the mesh."""
        self.estimate = overall_conductivity(self.name, rows)
        found: float | Floats = self.estimate
        how = f"K = {found:.6g}, the ratio of the data's root-mean-square flux and gradient"
        if self._has_field and rows:
            by_cell = conductivity_by_cell(*rows, self.space.mesh.cells[self.cells])
            if by_cell is not None:
                found = np.full(len(self.space.mesh.cells), self.estimate)
                found[self.cells] = by_cell
                how = (
                    "the ratio of the data's flux and gradient in each cell, which reaches from"
                    f" {by_cell.min():.3g} to {by_cell.max():.3g}"
                )
        text = f"{self.name}: without a conductivity, the metric is {how}."
        self.notes.append(Note("metric_estimated", text, subject=self.name))
        return found


def _given_values(what: str, value: Vector, space: Space, cells: Ints) -> Floats | None:
    """An array's values at the material points, or None for what has to be integrated.

    The array has a row for each material point of the mesh, or for each cell of the region or of
    the mesh. Those cells may be the file's, before they were split into simplices.
    """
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
    if len(value) != len(cells):
        value = sampling.cell_rows(what, value, mesh=mesh, cells=cells)
    return np.repeat(np.asarray(value, dtype=float), per_cell, axis=0)


def _sign_warning(what: str, e: Floats, s: Floats, *, counted: str) -> list[Note]:
    """A warning if most pairs have e·s > 0, which would have the water run uphill."""
    power = dot(e, s)
    if np.sum(power > 0) <= REVERSED_SHARE * np.count_nonzero(power):
        return []
    rule = "a table holds magnitudes" if e.shape[1] == 1 else "flux runs down the gradient"
    return [
        warning(
            "sign_reversed",
            f"{what}: {np.mean(power > 0):.0%} of the {counted} have e·s > 0. The sign of the"
            f" gradient or of the flux is probably reversed: {rule}.",
            subject=what,
        )
    ]


def _positive_definite(what: str, values: Floats, x: Floats) -> Floats:
    """K by point, or one matrix if it is constant. It must be symmetric and positive definite."""
    matrices = values.reshape(-1, *values.shape[2:])
    if (matrices == matrices[0]).all():
        matrices = matrices[:1]
    transposed = matrices.transpose(0, 2, 1)
    largest = np.abs(matrices).max(axis=(1, 2))
    skew = np.abs(matrices - transposed).max(axis=(1, 2)) > _SYMMETRY_TOLERANCE * largest
    eigenvalues = np.linalg.eigvalsh(matrices)
    indefinite = eigenvalues[:, 0] <= _MIN_EIGENVALUE_RATIO * eigenvalues[:, -1]
    for bad, cause in ((skew, "symmetric"), (indefinite, "positive definite")):
        if bad.any():
            first = int(bad.argmax())
            raise InputError(
                f"{what}: {matrices[first].tolist()} at"
                f" {sampling.place(x, divmod(first, values.shape[1]))} is not {cause}."
                " Give a positive number, or a symmetric matrix with positive eigenvalues."
            )
    return np.asarray((matrices + transposed) / 2)
