"""Lagrange bases and quadrature rules on the reference simplex.

A rule approximates ∫_T f dx ≈ |T| Σ_q w_q f(x_q) on a cell T. Every rule has interior points only,
so that a coefficient that jumps at a face is read on the cell's own side, and positive weights
only, so that no integral of a positive function is negative.

The "material points" of degree k are the points of the rule of degree 2k. There are as many as a
polynomial of degree k has coefficients, so its values there determine it.
"""

from __future__ import annotations

import functools
import itertools
import math
from dataclasses import dataclass

import numpy as np
import skfem
from skfem.quadrature import get_quadrature

from ddopt.arrays import Floats, Ints

# scikit-fem's elements, by dimension and then by degree.
_LAGRANGE = {
    1: (skfem.ElementLineP0, skfem.ElementLineP1),
    2: (skfem.ElementTriP0, skfem.ElementTriP1, skfem.ElementTriP2, skfem.ElementTriP3),
    3: (skfem.ElementTetP0, skfem.ElementTetP1, skfem.ElementTetP2),
}

# The degree to which sources, fluxes and data given as functions are integrated.
FINE_DEGREE = 8

# By dimension, the degree up to which scikit-fem's even rules have interior points and positive
# weights.
_LIBRARY_DEGREE = {1: 12, 2: 12, 3: 2}

# A symmetric rule of degree 8 on the tetrahedron: 46 points, where a collapsed cube takes 216. Each
# row is a weight and three barycentric coordinates of a point, and stands for all its permutations.
# The numbers solve the moment equations, which the tests confirm.
_TETRAHEDRON_DEGREE = 8
_TETRAHEDRON = (
    (0.0030597283186944526, 0.027709916467102063, 0.027709916467102063, 0.027709916467102063),
    (0.021241523649678396, 0.08672186550215455, 0.08672186550215455, 0.08672186550215455),
    (0.05884905478348531, 0.1837826194208201, 0.1837826194208201, 0.1837826194208201),
    (0.03561978481174316, 0.3151765027562948, 0.3151765027562948, 0.3151765027562948),
    (0.03406417307293315, 0.0606579105272603, 0.0606579105272603, 0.4393420894727397),
    (0.00743168860990493, 0.02296471157532643, 0.02296471157532643, 0.2275601598482276),
    (0.019279527665761385, 0.20620870446689527, 0.20620870446689527, 0.017427779562925426),
)


@dataclass(frozen=True, eq=False)
class Rule:
    """Points by (point, axis) on the reference simplex, and weights that sum to 1."""

    points: Floats
    weights: Floats

    @property
    def barycentric(self) -> Floats:
        return np.column_stack([1 - self.points.sum(axis=1), self.points])


@functools.cache
def rule(dim: int, degree: int) -> Rule:
    """A rule exact to `degree`. For degree 2k it is the rule of the material points."""
    if degree == 0:
        return Rule(np.full((1, dim), 1 / (dim + 1)), np.ones(1))
    if degree <= _LIBRARY_DEGREE[dim]:
        points, weights = get_quadrature(_LAGRANGE[dim][1](), degree + degree % 2)
        return Rule(points.T, weights / weights.sum())
    if dim == 3 and degree <= _TETRAHEDRON_DEGREE:
        return _tetrahedron_rule()
    return positive_rule(dim, (degree + dim + 1) // 2)


@functools.cache
def positive_rule(dim: int, order: int) -> Rule:
    """Gauss points of a cube collapsed onto the simplex: exact to degree 2·order − dim."""
    nodes, line_weights = np.polynomial.legendre.leggauss(order)
    index = np.indices((order,) * dim).reshape(dim, -1).T
    cube = (nodes[index] + 1) / 2
    left = np.cumprod(np.column_stack([np.ones(len(cube)), 1 - cube[:, :-1]]), axis=1)
    weights = line_weights[index].prod(axis=1) * left.prod(axis=1)
    return Rule(cube * left, weights / weights.sum())


def _tetrahedron_rule() -> Rule:
    rows = [
        (weight, *point[1:])
        for weight, *given in _TETRAHEDRON
        for point in sorted(set(itertools.permutations([*given, _fourth_coordinate(given)])))
    ]
    table = np.array(rows)
    return Rule(table[:, 1:], table[:, 0] / table[:, 0].sum())


def _fourth_coordinate(given: list[float]) -> float:
    """The last barycentric coordinate. If it repeats the third, it does so to the last digit."""
    rest = 1 - sum(given)
    return given[2] if math.isclose(rest, given[2]) else rest


def basis(dim: int, degree: int, points: Floats) -> tuple[Floats, Floats]:
    """Lagrange values by (point, function) and derivatives by (point, axis, function)."""
    element = _LAGRANGE[dim][degree]()
    pairs = [element.lbasis(points.T, i) for i in range(len(element.doflocs))]
    values = np.stack([np.broadcast_to(value, len(points)) for value, _ in pairs], axis=-1)
    slopes = np.stack([np.broadcast_to(slope, points.T.shape).T for _, slope in pairs], axis=-1)
    return values, slopes


def lattice(dim: int, degree: int) -> Ints:
    """Each Lagrange node's barycentric coordinates times `degree`, which makes them integers.

    The result is by (node, vertex). The nodes at the vertices come first.
    """
    steps = np.rint(_LAGRANGE[dim][degree]().doflocs * degree).astype(np.int64)
    return np.column_stack([degree - steps.sum(axis=1), steps])


def from_material_points(dim: int, degree: int, points: Floats) -> Floats:
    """The matrix that takes a polynomial's values at the material points to those at `points`."""
    at_material_points, _ = basis(dim, degree, rule(dim, 2 * degree).points)
    return np.asarray(basis(dim, degree, points)[0] @ np.linalg.inv(at_material_points))
