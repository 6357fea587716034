"""Continuous heads of degree k + 1, and gradients and fluxes of degree k at material points."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from ddopt.arrays import Floats, Ints, Sparse
from ddopt.discretization import reference
from ddopt.discretization.reference import Rule
from ddopt.problem.mesh import Mesh, label_rows

# Cells integrated at a time: few enough that an expression's terms stay in the processor's cache.
_CHUNK = 2048

_NEAR_CELLS = 12


@dataclass(frozen=True, eq=False)
class Space:
    """`cell_nodes` numbers the head's unknowns: the mesh's nodes, then those of edges and cells."""

    mesh: Mesh
    degree: int
    cell_nodes: Ints
    coordinates: Floats

    @property
    def material_rule(self) -> Rule:
        return reference.rule(self.mesh.dim, 2 * self.degree)

    @property
    def points_per_cell(self) -> int:
        return len(self.material_rule.weights)

    @property
    def weights(self) -> Floats:
        return np.outer(self.mesh.volumes, self.material_rule.weights).ravel()

    def positions(self, rule: Rule, cells: Ints | slice = slice(None)) -> Floats:
        """The rule's points by (axis, cell, point)."""
        return np.asarray(self.mesh.nodes.T[:, self.mesh.cells[cells]] @ rule.barycentric.T)

    def points_of(self, cells: Ints) -> Ints:
        count = self.points_per_cell
        return (cells[:, None] * count + np.arange(count)).ravel()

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
        from scipy.spatial import KDTree

        mesh = self.mesh
        count = min(_NEAR_CELLS, len(mesh.cells))
        cells = KDTree(mesh.centroids).query(places, k=list(range(1, count + 1)))[1]
        offsets = places[:, None] - mesh.nodes[mesh.cells[cells, 0]]
        local = (offsets[..., None, :] @ np.linalg.inv(mesh.edges)[cells])[..., 0, :]
        shares = np.concatenate([1 - local.sum(axis=-1, keepdims=True), local], axis=-1)
        best = np.arange(len(places)), shares.min(axis=-1).argmax(axis=1)
        inside = np.maximum(shares[best], 0)
        return np.asarray((inside * u[mesh.cells[cells[best]]]).sum(axis=1) / inside.sum(axis=1))

    def assemble(self, local: Floats) -> Sparse:
        """Sum (cell, function, function) matrices into a global one."""
        nodes = self.cell_nodes.astype(np.int32)
        rows, columns = np.broadcast_arrays(nodes[:, :, None], nodes[:, None, :])
        shape = (len(self.coordinates),) * 2
        matrix = sp.csr_array((local.ravel(), (rows.ravel(), columns.ravel())), shape=shape)
        matrix.eliminate_zeros()
        return matrix

    def scatter(self, local: Floats, cells: Ints | slice = slice(None)) -> Floats:
        """Sum (cell, function) values into a value for each node."""
        nodes = self.cell_nodes[cells].ravel()
        return np.bincount(nodes, local.ravel(), len(self.coordinates)).astype(float)


def make_space(mesh: Mesh, degree: int) -> Space:
    lattice = reference.lattice(mesh.dim, degree + 1)[mesh.dim + 1 :]
    if len(lattice) == 0:
        return Space(mesh, degree, mesh.cells, mesh.nodes)
    # A node is the mean of k + 1 vertices, with repeats. Sorted, they name it in every cell alike.
    local = np.array([np.repeat(np.arange(mesh.dim + 1), row) for row in lattice])
    vertices = np.sort(mesh.cells[:, local], axis=-1).reshape(-1, degree + 1)
    labels = label_rows(vertices)
    added = np.empty((labels.max() + 1, mesh.dim))
    added[labels] = mesh.nodes[vertices].mean(axis=1)
    cell_nodes = np.hstack([mesh.cells, len(mesh.nodes) + labels.reshape(len(mesh.cells), -1)])
    return Space(mesh, degree, cell_nodes, np.vstack([mesh.nodes, added]))


def chunks(cells: Ints) -> Iterator[Ints]:
    for start in range(0, len(cells), _CHUNK):
        yield cells[start : start + _CHUNK]
