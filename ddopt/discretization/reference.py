"""Bases and quadrature on the reference simplex, from scikit-fem."""

from __future__ import annotations

import functools
from dataclasses import dataclass

import numpy as np
import skfem
from skfem.quadrature import get_quadrature

from ddopt.arrays import Floats, Ints

_LAGRANGE = {
    1: (skfem.ElementLineP0, skfem.ElementLineP1),
    2: (skfem.ElementTriP0, skfem.ElementTriP1, skfem.ElementTriP2, skfem.ElementTriP3),
    3: (skfem.ElementTetP0, skfem.ElementTetP1, skfem.ElementTetP2),
}

# The degree to which sources, fluxes and data given as functions are integrated.
FINE_DEGREE = 8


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
    points, weights = get_quadrature(_LAGRANGE[dim][1](), degree)
    return Rule(points.T, weights / weights.sum())


@functools.cache
def positive_rule(dim: int, order: int) -> Rule:
    """Gauss points of a cube collapsed onto the simplex: exact to degree 2·order − dim.

    Unlike the compact rules it has no negative weight, so the integral of (e·s)₊ is never negative.
    """
    nodes, line_weights = np.polynomial.legendre.leggauss(order)
    index = np.indices((order,) * dim).reshape(dim, -1).T
    cube = (nodes[index] + 1) / 2
    left = np.cumprod(np.column_stack([np.ones(len(cube)), 1 - cube[:, :-1]]), axis=1)
    weights = line_weights[index].prod(axis=1) * left.prod(axis=1)
    return Rule(cube * left, weights / weights.sum())


def basis(dim: int, degree: int, points: Floats) -> tuple[Floats, Floats]:
    """Lagrange values by (point, function) and derivatives by (point, axis, function)."""
    element = _LAGRANGE[dim][degree]()
    pairs = [element.lbasis(points.T, i) for i in range(len(element.doflocs))]
    values = np.stack([np.broadcast_to(value, len(points)) for value, _ in pairs], axis=-1)
    slopes = np.stack([np.broadcast_to(slope, points.T.shape).T for _, slope in pairs], axis=-1)
    return values, slopes


def lattice(dim: int, degree: int) -> Ints:
    """Each Lagrange node's barycentric coordinates times `degree`. The vertices come first."""
    steps = np.rint(_LAGRANGE[dim][degree]().doflocs * degree).astype(np.int64)
    return np.column_stack([degree - steps.sum(axis=1), steps])


def from_material_points(dim: int, degree: int, points: Floats) -> Floats:
    """The matrix that takes a polynomial's values at the material points to those at `points`."""
    at_material_points, _ = basis(dim, degree, rule(dim, 2 * degree).points)
    return np.asarray(basis(dim, degree, points)[0] @ np.linalg.inv(at_material_points))
