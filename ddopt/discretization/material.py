"""The metric and the data at the material points."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ddopt.arrays import Bools, Floats, Ints, as_floats
from ddopt.discretization import reference, sampling
from ddopt.discretization.space import Space, chunks
from ddopt.errors import WARNING, InputError
from ddopt.problem.coefficient import Vector
from ddopt.problem.data import Darcy, DataSet, Field, Points, Table
from ddopt.problem.problem import Problem

# With this share of the rows at e·s > 0, a reversed sign is likelier than noise.
_REVERSED_SHARE = 0.75


@dataclass(frozen=True, eq=False)
class Sample:
    """Material points that choose their pair from measured rows, under one constant metric."""

    points: Ints
    data: Points | Table
    metric: Floats


@dataclass(frozen=True, eq=False)
class Material:
    """See `System` for the arrays. At the points of `samples`, the data are yet to be assigned."""

    metric: Floats
    inverse_metric: Floats
    data_e: Floats
    data_s: Floats
    darcy: Bools
    samples: tuple[Sample, ...]
    estimated: dict[str, float]
    notes: tuple[str, ...]


def sample_material(problem: Problem, space: Space) -> Material:
    count, dim = len(space.weights), problem.mesh.dim
    metric, inverse = np.empty((count, dim, dim)), np.empty((count, dim, dim))
    data_e, data_s, darcy = np.zeros((count, dim)), np.zeros((count, dim)), np.zeros(count, bool)
    samples, estimated, notes = [], {}, []
    for what, data, cells in _regions(problem):
        points = space.points_of(cells)
        if isinstance(data, Darcy):
            darcy[points] = True
            if data.conductivity is None:
                raise InputError(f"{what}: darcy data are the law s = −Ke. Give `conductivity`.")
        else:
            if isinstance(data, Field):
                data_e[points], data_s[points] = _project(what, data, space, cells)
            e, s = _pairs(what, data, dim) or (data_e[points], data_s[points])
            notes += _sign_warning(what, data, e, s)
            if data.conductivity is None:
                estimated[what] = _estimate(what, e, s)
                notes.append(
                    f"{what}: without a conductivity, the metric is K = {estimated[what]:.6g},"
                    " the ratio of the data's root-mean-square flux and gradient."
                )
        given = estimated[what] if data.conductivity is None else data.conductivity
        x = space.positions(space.material_rule, cells)
        values = sampling.tensor(f"{what}.conductivity", given, problem.mesh, cells, x)
        distinct = _positive_definite(f"{what}.conductivity", values, x)
        metric[points], inverse[points] = distinct, np.linalg.inv(distinct)
        if isinstance(data, Points | Table):
            samples.append(Sample(points, data, _constant(what, data, distinct)))
    return Material(metric, inverse, data_e, data_s, darcy, tuple(samples), estimated, tuple(notes))


def _regions(problem: Problem) -> Iterator[tuple[str, DataSet, Ints]]:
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


def _project(what: str, data: Field, space: Space, cells: Ints) -> tuple[Floats, Floats]:
    """The L² projection of (ẽ, s̃) onto degree k, by its values at the material points."""
    dim = space.mesh.dim
    named = {f"{what}.gradient": data.gradient, f"{what}.flux": data.flux}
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
    e, s = found.values()
    return np.asarray(e), np.asarray(s)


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


def _pairs(what: str, data: DataSet, dim: int) -> tuple[Floats, Floats] | None:
    """The measured rows as vectors (e, s)."""
    if not isinstance(data, Points | Table):
        return None
    if isinstance(data, Points) and data.gradient.shape[1] != dim:
        raise InputError(
            f"{what}: the pairs have {data.gradient.shape[1]} components, but the mesh is {dim}D."
            f" Give {dim} for the gradient and {dim} for the flux."
        )
    return data.pairs


def _estimate(what: str, e: Floats, s: Floats) -> float:
    """The k under which the data's gradients and fluxes weigh the same."""
    if not (e.any() and s.any()):
        raise InputError(
            f"{what}: all its gradients or all its fluxes are zero, so no metric can be estimated."
            " Give `conductivity`."
        )
    return float(np.linalg.norm(s) / np.linalg.norm(e))


def _sign_warning(what: str, data: DataSet, e: Floats, s: Floats) -> list[str]:
    power = np.einsum("pi,pi->p", e, s)
    if np.sum(power > 0) <= _REVERSED_SHARE * np.count_nonzero(power):
        return []
    rule = "a table holds magnitudes" if isinstance(data, Table) else "flux runs down the gradient"
    return [
        f"{WARNING}{what}: {np.mean(power > 0):.0%} of the rows have e·s > 0. The sign of the"
        f" gradient or of the flux is probably reversed: {rule}."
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


def _constant(what: str, data: Points | Table, distinct: Floats) -> Floats:
    if len(distinct) > 1:
        raise InputError(
            f"{what}.conductivity: varies in space, but measured rows are searched under one"
            " metric. Give a constant, or split the mesh into regions with their own data."
        )
    metric: Floats = distinct[0]
    if isinstance(data, Table) and not np.array_equal(metric, metric[0, 0] * np.eye(len(metric))):
        raise InputError(f"{what}.conductivity: a table is isotropic. Give a single number.")
    return metric
