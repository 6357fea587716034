"""The finite-element spaces, and the integrals over cells in the balance equation.

The head u is continuous and of degree k + 1 in each cell. The gradient e and the flux s are
discontinuous and of degree k, and are stored by their values at the material points.

With the thickness b, the weak form of div(b s) + b ζ u = b q is

    ∫ b ζ u v − ∫ b s·∇v = ∫ b q v − ∫_Γ b (s·ν) v

for each test function v that vanishes where the head is fixed. In matrices this is M u − HᵀW s = f,
and compatibility is e = G u. M is `mass_matrix`, G is `Space.gradient_matrix`, H is the same for
the test functions, W holds `Space.weights`, and f begins as `source_vector`. The terms on the
boundary Γ are in `boundary`, and the test functions in `balance_space`.
"""

from __future__ import annotations

import functools
import numbers
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from ddopt.arrays import Bools, Floats, Ints, Sparse
from ddopt.discretization import reference, sampling
from ddopt.discretization.balance_space import BalanceSpace, FacetFunctions, NodeFunctions
from ddopt.discretization.reference import Rule
from ddopt.errors import InputError
from ddopt.mesh.facets import label_rows
from ddopt.mesh.locate import locate
from ddopt.mesh.mesh import Mesh
from ddopt.problem.coefficient import Scalar

# Cells integrated at a time: few enough that an expression's terms stay in the processor's cache.
_CHUNK_CELLS = 2048

# On an axis of symmetry the thickness is 0. Rounding may make it negative there, by this share of
# its mean in the cell.
_THICKNESS_ROUNDING = 1e-9

# An entry of G below this share of its row's largest is a zero with rounding noise. Kept, it would
# cost a term in every model and factorization.
_GRADIENT_NOISE = 1e-14


@dataclass(frozen=True, eq=False)
class Space:
    """The spaces of u, e and s on a mesh.

    degree        k, the degree of e and s. That of u is k + 1
    cell_nodes    by (cell, basis function), the number of the head's node. The mesh's own nodes
                  come first, then those on edges and within cells
    coordinates   of the head's nodes, by (node, axis)
    thickness     b, a factor in every integral
    conservative  whether the balance is tested by facet, and not by node
    """

    mesh: Mesh
    degree: int
    cell_nodes: Ints
    coordinates: Floats
    thickness: Scalar = 1.0
    conservative: bool = False

    @functools.cached_property
    def tests(self) -> BalanceSpace:
        """The test functions of the balance."""
        if self.conservative:
            return FacetFunctions(self.cell_nodes, len(self.coordinates))
        return NodeFunctions(self.cell_nodes, len(self.coordinates), self.nodes_on_side)

    @property
    def nodes_on_side(self) -> Bools:
        """By (side of a cell, its node): whether the node lies on the side opposite that vertex."""
        return np.asarray(reference.lattice(self.mesh.dim, self.degree + 1).T == 0)

    @property
    def material_rule(self) -> Rule:
        return reference.rule(self.mesh.dim, 2 * self.degree)

    @property
    def points_per_cell(self) -> int:
        return len(self.material_rule.weights)

    @functools.cached_property
    def weights(self) -> Floats:
        """w_p = |T| b(x_p) w_q at each material point, so that ∫ b f ≈ Σ_p w_p f(x_p)."""
        rule, cells = self.material_rule, np.arange(len(self.mesh.cells))
        return (self.measure(cells, self.positions(rule)) * rule.weights).ravel()

    def measure(self, cells: Ints, x: Floats) -> Floats:
        """|T| b(x) by (cell, point). Times a rule's weights, it integrates over the cells."""
        return self.mesh.volumes[cells, None] * self.thickness_at(cells, x)

    def thickness_at(self, cells: Ints, x: Floats, *, on_facets: bool = False) -> Floats:
        """b by (cell, point). It must be positive inside the cells, but may vanish on facets."""
        values = sampling.scalar(
            "equation.thickness", self.thickness, mesh=self.mesh, cells=cells, x=x
        )
        least = -_THICKNESS_ROUNDING * self.mean_thickness[cells, None] if on_facets else 0.0
        if (values <= least).any():
            index = tuple(np.argwhere(values <= least)[0])
            raise InputError(
                f"equation.thickness: is {values[index]:g} at {sampling.place(x, index)}."
                " Give a thickness that is positive throughout the mesh."
            )
        return np.maximum(values, 0.0)

    @functools.cached_property
    def mean_thickness(self) -> Floats:
        """∫_T b / |T| for each cell T."""
        return np.asarray(self.weights.reshape(len(self.mesh.cells), -1).sum(1) / self.mesh.volumes)

    def positions(self, rule: Rule, cells: Ints | slice = slice(None)) -> Floats:
        """The rule's points by (axis, cell, point)."""
        return np.asarray(self.mesh.nodes.T[:, self.mesh.cells[cells]] @ rule.barycentric.T)

    def points_of(self, cells: Ints) -> Ints:
        """The numbers of these cells' material points, cell after cell."""
        count = self.points_per_cell
        return (cells[:, None] * count + np.arange(count)).ravel()

    @functools.cached_property
    def unused(self) -> Bools:
        """By node: whether it belongs to no cell."""
        uses = np.bincount(self.cell_nodes.ravel(), minlength=len(self.coordinates))
        return np.asarray(uses == 0)

    @functools.cached_property
    def gradient_matrix(self) -> Sparse:
        """G, for which G u is ∇u at the material points. It has a row for each (point, axis)."""
        return self._by_point(self.slopes(), self.cell_nodes, len(self.coordinates))

    @functools.cached_property
    def test_gradient_matrix(self) -> Sparse:
        """H, which is to the test functions what G is to the head's basis functions."""
        if not self.conservative:
            return self.gradient_matrix
        return self._by_point(self.test_slopes(), self.tests.cell_tests, self.tests.count)

    def slopes(self, cells: Ints | slice = slice(None)) -> Floats:
        """∇φ by (cell, material point, axis, basis function)."""
        _, slopes = reference.basis(self.mesh.dim, self.degree + 1, self.material_rule.points)
        values = np.linalg.inv(self.mesh.edges[cells])[:, None] @ slopes
        size = np.abs(values)
        values[size < _GRADIENT_NOISE * size.max(axis=-1, keepdims=True)] = 0.0
        return np.asarray(values)

    def test_slopes(self) -> Floats:
        """The same for the test functions. For those of facets, ∇ψ = −d ∇φ."""
        return -self.mesh.dim * self.slopes() if self.conservative else self.slopes()

    @staticmethod
    def _by_point(values: Floats, numbers: Ints, count: int) -> Sparse:
        """The matrix of the slopes of `count` functions, which have these `numbers` by cell."""
        columns = np.broadcast_to(numbers[:, None, None], values.shape)
        starts = np.arange(0, values.size + 1, values.shape[-1], dtype=np.int32)
        matrix = sp.csr_array(
            (values.ravel(), columns.astype(np.int32).ravel(), starts),
            shape=(len(starts) - 1, count),
        )
        matrix.eliminate_zeros()
        return matrix

    def extend(self, u: Floats, places: Floats) -> Floats:
        """u at places that are no nodes: linear within the cell that holds or is nearest each."""
        found = locate(self.mesh, places)
        return np.asarray((found.barycentric * u[self.mesh.cells[found.cells]]).sum(axis=1))

    def scatter(self, local: Floats) -> Floats:
        """Sum (cell, function) values into a value for each node."""
        nodes = self.cell_nodes.ravel()
        return np.bincount(nodes, local.ravel(), len(self.coordinates)).astype(float)


def make_space(
    mesh: Mesh, degree: int, thickness: Scalar = 1.0, *, conservative: bool = False
) -> Space:
    """The spaces of degree k = `degree`. For k > 0 the head needs nodes besides the vertices."""
    lattice = reference.lattice(mesh.dim, degree + 1)[mesh.dim + 1 :]
    space = Space(
        mesh=mesh,
        degree=degree,
        cell_nodes=mesh.cells,
        coordinates=mesh.nodes,
        thickness=thickness,
        conservative=conservative,
    )
    if len(lattice) == 0:
        return space
    # A node is the mean of k + 1 vertices, with repeats. Sorted, they name it in every cell alike.
    local = np.array([np.repeat(np.arange(mesh.dim + 1), row) for row in lattice])
    vertices = np.sort(mesh.cells[:, local], axis=-1).reshape(-1, degree + 1)
    labels = label_rows(vertices)
    added = np.empty((labels.max() + 1, mesh.dim))
    added[labels] = mesh.nodes[vertices].mean(axis=1)
    cell_nodes = np.hstack([mesh.cells, len(mesh.nodes) + labels.reshape(len(mesh.cells), -1)])
    return replace(space, cell_nodes=cell_nodes, coordinates=np.vstack([mesh.nodes, added]))


def mass_matrix(space: Space, what: str, coefficient: Scalar) -> Sparse:
    """M_ij = ∫ b ζ v_i φ_j by (piece of a test function v, node), for the `coefficient` ζ ≥ 0.

    The rule is exact if ζ and b are constant. Its weights are positive, so that M is never
    indefinite. `what` names the coefficient in error messages.
    """
    dim, degree = space.mesh.dim, space.degree
    if isinstance(coefficient, numbers.Real) and coefficient == 0:
        return sp.csr_array((space.tests.piece_count, len(space.coordinates)))
    constant = all(isinstance(given, numbers.Real) for given in (coefficient, space.thickness))
    # φ_i φ_j has degree 2k + 2, which order k + 3 integrates. A varying ζ b gets four degrees more.
    rule = reference.positive_rule(dim, degree + (3 if constant else 5))
    values, _ = reference.basis(dim, degree + 1, rule.points)
    products = np.einsum("q,qi,qj->qij", rule.weights, values, values).reshape(len(values), -1)
    local = []
    for cells in chunks(np.arange(len(space.mesh.cells))):
        x = space.positions(rule, cells)
        zeta = sampling.scalar(what, coefficient, mesh=space.mesh, cells=cells, x=x)
        sampling.refuse_negative(what, zeta, x)
        local.append((zeta * space.measure(cells, x)) @ products)
    count = values.shape[1]
    return space.tests.matrix(np.concatenate(local).reshape(-1, count, count))


def source_vector(space: Space, source: Scalar) -> Floats:
    """f_i = ∫ b q v_i by piece of a test function v, for the `source` q."""
    rule = reference.rule(space.mesh.dim, reference.FINE_DEGREE)
    values, _ = reference.basis(space.mesh.dim, space.degree + 1, rule.points)
    local = []
    for cells in chunks(np.arange(len(space.mesh.cells))):
        x = space.positions(rule, cells)
        q = sampling.scalar("equation.source", source, mesh=space.mesh, cells=cells, x=x)
        local.append((q * rule.weights * space.measure(cells, x)) @ values)
    return space.tests.vector(np.concatenate(local))


def chunks(cells: Ints) -> Iterator[Ints]:
    """The cells in batches, which bounds the memory that an integral takes."""
    for start in range(0, len(cells), _CHUNK_CELLS):
        yield cells[start : start + _CHUNK_CELLS]
