"""Compatibility and balance: the arrays that every mesh, dimension and degree reduce to.

The balance has one equation for each *test function*. In the paper's pair of elements these are the
head's own basis functions, one for each node. For a flux that is conserved in every cell there are
more of them, one for each facet. The head's basis functions are always combinations of the test
functions, and that is all that the convexity of the penalty needs (docs/guarantees.md).
"""

from __future__ import annotations

import functools
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from ddopt.arrays import Bools, Floats, Ints, Sparse
from ddopt.core.state import State

# A gradient below this share of |G||u| is the rounding of a zero.
_ROUNDING = 1e-13


@dataclass(frozen=True, eq=False)
class Equations:
    """e = Gu, u = heads where fixed, and Mu − HᵀWs = f for the balanced test functions.

    weights        w, by point
    gradient       G, with the row point·dim + axis and a column for each node
    reaction       M, by (test function, node)
    load           f, by test function
    fixed, heads   by node: whether the head is given, and its value (0 elsewhere)
    balanced       the test functions that have an equation: those not on a fixed head
    test_gradient  H, as G but with a column for each test function. By default it is G
    embedding      P, by (test function, node): each node's basis function as a combination of the
                   test functions, so that G = HP. By default it is the identity
    """

    dim: int
    weights: Floats
    gradient: Sparse
    reaction: Sparse
    load: Floats
    fixed: Bools
    heads: Floats
    balanced: Ints
    test_gradient: Sparse = field(default=None, kw_only=True)
    embedding: Sparse = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        if self.test_gradient is None:
            object.__setattr__(self, "test_gradient", self.gradient)
        if self.embedding is None:
            object.__setattr__(self, "embedding", sp.eye_array(len(self.heads), format="csr"))

    @property
    def is_galerkin(self) -> bool:
        """Whether the test functions are the head's basis functions, which saves some algebra."""
        return self.test_gradient is self.gradient

    @property
    def free(self) -> Ints:
        """The nodes whose head is not given."""
        return np.flatnonzero(~self.fixed)

    @property
    def is_balanced(self) -> Bools:
        """By test function: whether it has an equation."""
        found = np.zeros(len(self.load), bool)
        found[self.balanced] = True
        return found

    def gradient_of(self, u: Floats) -> Floats:
        """Gu, by (point, axis)."""
        return np.asarray(self.gradient @ u).reshape(-1, self.dim)

    def test_gradient_of(self, eta: Floats) -> Floats:
        """Hη, by (point, axis)."""
        return np.asarray(self.test_gradient @ eta).reshape(-1, self.dim)

    def gradient_terms(self, u: Floats) -> Floats:
        """|G||u| by (point, axis): the sizes of the terms of Gu, whose rounding limits it."""
        return np.asarray(abs(self.gradient) @ np.abs(u)).reshape(-1, self.dim)

    def weak_divergence(self, s: Floats) -> Floats:
        """−HᵀWs, by test function."""
        return -np.asarray(self.test_gradient.T @ (self.weights[:, None] * s).ravel())

    def divergence_terms(self, s: Floats) -> Floats:
        """|H|ᵀW|s| by test function: the sizes of the terms of the weak divergence."""
        return np.asarray(abs(self.test_gradient).T @ (self.weights[:, None] * np.abs(s)).ravel())

    def derivative_in_head(self, d_de: Floats) -> Floats:
        """GᵀW ∂/∂e by node: the derivative in u of an integral, from that of its integrand in e."""
        return np.asarray(self.gradient.T @ (self.weights[:, None] * d_de).ravel())

    def imbalance(self, state: State) -> Floats:
        """Mu − HᵀWs − f. On a fixed head it is the inflow through the boundary."""
        return np.asarray(self.reaction @ state.u + self.weak_divergence(state.s) - self.load)

    def on_nodes(self, by_test: Any) -> Any:
        """Pᵀ times a vector or matrix: the same terms, tested with the head's basis functions."""
        return by_test if self.is_galerkin else self.embedding.T.tocsr() @ by_test

    def assemble(self, matrices: Floats) -> Sparse:
        """GᵀWAG, for a matrix A at each point. For the conductivity it is the stiffness."""
        return self._assemble(self.gradient, matrices)

    def assemble_on_tests(self, matrices: Floats) -> Sparse:
        """HᵀWAH, for a matrix A at each point."""
        return self._assemble(self.test_gradient, matrices)

    def _assemble(self, gradient: Sparse, matrices: Floats) -> Sparse:
        places = np.arange(len(self.weights) + 1, dtype=np.int32)  # the product keeps their type
        blocks = self.weights[:, None, None] * matrices
        diagonal = sp.bsr_array((blocks, places[:-1], places)).tocsr()
        diagonal.eliminate_zeros()
        return (gradient.T @ (diagonal @ gradient)).tocsr()

    def at(self, points: Ints) -> Equations:
        """The same nodes and test functions, with only these material points."""
        rows = (points[:, None] * self.dim + np.arange(self.dim)).ravel()
        gradient = self.gradient[rows]
        return replace(
            self,
            weights=self.weights[points],
            gradient=gradient,
            test_gradient=gradient if self.is_galerkin else self.test_gradient[rows],
        )

    def part(self, *, points: Ints, nodes: Ints, tests: Ints) -> Equations:
        """Only these material points, nodes and test functions, each numbered from 0."""
        at_points = self.at(points)
        gradient = at_points.gradient[:, nodes]
        same = self.is_galerkin and np.array_equal(nodes, tests)
        return Equations(
            dim=self.dim,
            weights=at_points.weights,
            gradient=gradient,
            reaction=self.reaction[tests][:, nodes],
            load=self.load[tests],
            fixed=self.fixed[nodes],
            heads=self.heads[nodes],
            balanced=np.flatnonzero(self.is_balanced[tests]),
            test_gradient=gradient if same else at_points.test_gradient[:, tests],
            embedding=self.embedding[tests][:, nodes],
        )

    @functools.cached_property
    def incidence(self) -> Sparse:
        """By (point, node): whether the node's basis function has a gradient at the point."""
        return _incidence(self.gradient, self.dim)

    def touched_by(self, points: Bools) -> tuple[Bools, Bools]:
        """By node and by test function: whether it has a gradient at one of these points."""
        nodes = self.incidence.T @ points
        if self.is_galerkin:
            return nodes, nodes.copy()
        return nodes, _incidence(self.test_gradient, self.dim).T @ points

    def measured_from(self, datum: float) -> Equations:
        """The same equations for the unknown u − datum."""
        return replace(
            self,
            heads=np.where(self.fixed, self.heads - datum, 0.0),
            load=self.load - datum * (self.reaction @ np.ones(len(self.heads))),
        )

    def flat_points(self) -> Bools:
        """The points where the fixed heads alone make e = 0, so that e·s ≤ 0 reads 0 ≤ 0."""
        size = abs(self.gradient)
        movable = (size @ (~self.fixed).astype(float)).reshape(-1, self.dim).any(axis=1)
        rounding = _ROUNDING * (size @ np.abs(self.heads)).reshape(-1, self.dim)
        return np.asarray(~movable & (np.abs(self.gradient_of(self.heads)) <= rounding).all(axis=1))


def _incidence(gradient: Sparse, dim: int) -> Sparse:
    """The nonzeros of a gradient matrix, with the rows of each point's axes merged."""
    gradient = gradient.tocsr()
    arrays = gradient.data != 0, gradient.indices, gradient.indptr[::dim]
    return sp.csr_array(arrays, shape=(gradient.shape[0] // dim, gradient.shape[1]), copy=True)
