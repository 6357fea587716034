"""The integrals over cells in the balance equation: (ζu, v) and ⟨q, v⟩."""

from __future__ import annotations

import functools
import numbers
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from ddopt.arrays import Bools, Floats, Ints, Sparse
from ddopt.discretization import reference, sampling
from ddopt.discretization.reference import Rule
from ddopt.errors import InputError
from ddopt.mesh.locate import locate
from ddopt.mesh.mesh import Mesh, label_rows
from ddopt.problem.coefficient import Scalar

# --- Continuous heads of degree k + 1, and gradients and fluxes of degree k at material points.

# Cells integrated at a time: few enough that an expression's terms stay in the processor's cache.
_CHUNK = 2048

# On an axis the thickness is 0, or below it by this share of its size inside, through rounding.
_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class Space:
    """`cell_nodes` numbers the head's unknowns: the mesh's nodes, then those of edges and cells.

    The `thickness` weighs every integral.
    """

    mesh: Mesh
    degree: int
    cell_nodes: Ints
    coordinates: Floats
    thickness: Scalar = 1.0

    @property
    def material_rule(self) -> Rule:
        return reference.rule(self.mesh.dim, 2 * self.degree)

    @property
    def points_per_cell(self) -> int:
        return len(self.material_rule.weights)

    @functools.cached_property
    def weights(self) -> Floats:
        rule, cells = self.material_rule, np.arange(len(self.mesh.cells))
        return (self.measure(cells, self.positions(rule)) * rule.weights).ravel()

    def measure(self, cells: Ints, x: Floats) -> Floats:
        """By (cell, point): the cell's size times the thickness. A rule's weights multiply it."""
        return self.mesh.volumes[cells, None] * self.thickness_at(cells, x)

    def thickness_at(self, cells: Ints, x: Floats, *, on_facets: bool = False) -> Floats:
        """By (cell, point). It is positive inside the cells, and may vanish on their facets."""
        values = sampling.scalar("equation.thickness", self.thickness, self.mesh, cells, x)
        least = -_ROUNDING * self.mean_thickness[cells, None] if on_facets else 0.0
        if (values <= least).any():
            index = tuple(np.argwhere(values <= least)[0])
            raise InputError(
                f"equation.thickness: is {values[index]:g} at {sampling.place(x, index)}."
                " Give a thickness that is positive throughout the mesh."
            )
        return np.maximum(values, 0.0)

    @functools.cached_property
    def mean_thickness(self) -> Floats:
        """By cell."""
        return np.asarray(self.weights.reshape(len(self.mesh.cells), -1).sum(1) / self.mesh.volumes)

    def positions(self, rule: Rule, cells: Ints | slice = slice(None)) -> Floats:
        """The rule's points by (axis, cell, point)."""
        return np.asarray(self.mesh.nodes.T[:, self.mesh.cells[cells]] @ rule.barycentric.T)

    def points_of(self, cells: Ints) -> Ints:
        count = self.points_per_cell
        return (cells[:, None] * count + np.arange(count)).ravel()

    @functools.cached_property
    def unused(self) -> Bools:
        """By node: whether it belongs to no cell."""
        uses = np.bincount(self.cell_nodes.ravel(), minlength=len(self.coordinates))
        return np.asarray(uses == 0)

    @functools.cached_property
    def gradient_matrix(self) -> Sparse:
        """G: the gradient at the material points."""
        _, slopes = reference.basis(self.mesh.dim, self.degree + 1, self.material_rule.points)
        values = np.linalg.inv(self.mesh.edges)[:, None] @ slopes
        # Rounding noise in place of a zero would cost a term in every model and factorization.
        size = np.abs(values)
        values[size < 1e-14 * size.max(axis=-1, keepdims=True)] = 0.0
        columns = np.broadcast_to(self.cell_nodes[:, None, None], values.shape)
        starts = np.arange(0, values.size + 1, values.shape[-1], dtype=np.int32)
        matrix = sp.csr_array(
            (values.ravel(), columns.astype(np.int32).ravel(), starts),
            shape=(len(starts) - 1, len(self.coordinates)),
        )
        matrix.eliminate_zeros()
        return matrix

    def extend(self, u: Floats, places: Floats) -> Floats:
        """u at places that are no nodes: linear within the cell that holds or is nearest each."""
        found = locate(self.mesh, places)
        return np.asarray((found.barycentric * u[self.mesh.cells[found.cells]]).sum(axis=1))

    def assemble(self, local: Floats, cells: Ints | slice = slice(None)) -> Sparse:
        """Sum (cell, function, function) matrices into a global one."""
        nodes = self.cell_nodes[cells].astype(np.int32)
        rows, columns = np.broadcast_arrays(nodes[:, :, None], nodes[:, None, :])
        shape = (len(self.coordinates),) * 2
        matrix = sp.csr_array((local.ravel(), (rows.ravel(), columns.ravel())), shape=shape)
        matrix.eliminate_zeros()
        return matrix

    def scatter(self, local: Floats, cells: Ints | slice = slice(None)) -> Floats:
        """Sum (cell, function) values into a value for each node."""
        nodes = self.cell_nodes[cells].ravel()
        return np.bincount(nodes, local.ravel(), len(self.coordinates)).astype(float)


def make_space(mesh: Mesh, degree: int, thickness: Scalar = 1.0) -> Space:
    lattice = reference.lattice(mesh.dim, degree + 1)[mesh.dim + 1 :]
    if len(lattice) == 0:
        return Space(mesh, degree, mesh.cells, mesh.nodes, thickness)
    # A node is the mean of k + 1 vertices, with repeats. Sorted, they name it in every cell alike.
    local = np.array([np.repeat(np.arange(mesh.dim + 1), row) for row in lattice])
    vertices = np.sort(mesh.cells[:, local], axis=-1).reshape(-1, degree + 1)
    labels = label_rows(vertices)
    added = np.empty((labels.max() + 1, mesh.dim))
    added[labels] = mesh.nodes[vertices].mean(axis=1)
    cell_nodes = np.hstack([mesh.cells, len(mesh.nodes) + labels.reshape(len(mesh.cells), -1)])
    return Space(mesh, degree, cell_nodes, np.vstack([mesh.nodes, added]), thickness)


def chunks(cells: Ints) -> Iterator[Ints]:
    for start in range(0, len(cells), _CHUNK):
        yield cells[start : start + _CHUNK]


# --- The integrals over cells in the balance equation: (ζu, v) and ⟨q, v⟩.


def mass_matrix(space: Space, what: str, coefficient: Scalar) -> Sparse:
    """(ζu, v) for the coefficient ζ, exact if that and the thickness are constant.

    Its rule has positive weights, so that the matrix is never indefinite.
    """
    dim, degree = space.mesh.dim, space.degree
    constant = all(isinstance(given, numbers.Real) for given in (coefficient, space.thickness))
    if isinstance(coefficient, numbers.Real) and coefficient == 0:
        return sp.csr_array((len(space.coordinates),) * 2)
    rule = reference.positive_rule(dim, degree + (3 if constant else 5))
    values, _ = reference.basis(dim, degree + 1, rule.points)
    products = np.einsum("q,qi,qj->qij", rule.weights, values, values).reshape(len(values), -1)
    local = []
    for cells in chunks(np.arange(len(space.mesh.cells))):
        x = space.positions(rule, cells)
        zeta = sampling.scalar(what, coefficient, space.mesh, cells, x)
        sampling.refuse_negative(what, zeta, x)
        local.append((zeta * space.measure(cells, x)) @ products)
    count = values.shape[1]
    return space.assemble(np.concatenate(local).reshape(-1, count, count))


def source_vector(space: Space, source: Scalar) -> Floats:
    """⟨q, v⟩ for each basis function v."""
    rule = reference.rule(space.mesh.dim, reference.FINE_DEGREE)
    values, _ = reference.basis(space.mesh.dim, space.degree + 1, rule.points)
    local = []
    for cells in chunks(np.arange(len(space.mesh.cells))):
        x = space.positions(rule, cells)
        q = sampling.scalar("equation.source", source, space.mesh, cells, x)
        local.append((q * rule.weights * space.measure(cells, x)) @ values)
    return space.scatter(np.concatenate(local))
