"""Compatibility and balance: the arrays that every mesh, dimension and degree reduce to."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from ddopt.arrays import Bools, Floats, Ints, Sparse
from ddopt.core.state import State

# A gradient below this share of |G||u| is the rounding of a zero.
_ROUNDING = 1e-13


@dataclass(frozen=True, eq=False)
class Equations:
    """e = Gu, u = heads where fixed, and Mu − GᵀWs = f at the balanced nodes.

    weights       w, by point
    gradient      G, with the row point·dim + axis and a column for each node
    reaction      M
    load          f
    fixed, heads  by node: whether the head is given, and its value (0 elsewhere)
    balanced      the nodes that have a balance equation: on a whole mesh, those not fixed
    """

    dim: int
    weights: Floats
    gradient: Sparse
    reaction: Sparse
    load: Floats
    fixed: Bools
    heads: Floats
    balanced: Ints

    def gradient_of(self, u: Floats) -> Floats:
        """Gu, by (point, axis)."""
        return np.asarray(self.gradient @ u).reshape(-1, self.dim)

    def gradient_terms(self, u: Floats) -> Floats:
        """|G||u| by (point, axis): the sizes of the terms of Gu, whose rounding limits it."""
        return np.asarray(abs(self.gradient) @ np.abs(u)).reshape(-1, self.dim)

    def weak_divergence(self, s: Floats) -> Floats:
        """−GᵀWs, by node."""
        return -np.asarray(self.gradient.T @ (self.weights[:, None] * s).ravel())

    def imbalance(self, state: State) -> Floats:
        """Mu − GᵀWs − f. At a fixed node it is the inflow through the boundary."""
        return np.asarray(self.reaction @ state.u + self.weak_divergence(state.s) - self.load)

    def assemble(self, matrices: Floats) -> Sparse:
        """GᵀWAG, for a matrix A at each point. For the conductivity it is the stiffness."""
        count = len(self.weights)
        blocks = self.weights[:, None, None] * matrices
        diagonal = sp.bsr_array((blocks, np.arange(count), np.arange(count + 1))).tocsr()
        diagonal.eliminate_zeros()
        return (self.gradient.T @ (diagonal @ self.gradient)).tocsr()

    def at(self, points: Ints) -> Equations:
        """The same nodes, with only these material points."""
        rows = (points[:, None] * self.dim + np.arange(self.dim)).ravel()
        return replace(self, weights=self.weights[points], gradient=self.gradient[rows])

    def measured_from(self, datum: float) -> Equations:
        """The same equations for the unknown u − datum."""
        return replace(
            self,
            heads=np.where(self.fixed, self.heads - datum, 0.0),
            load=self.load - datum * (self.reaction @ np.ones(len(self.load))),
        )

    def flat_points(self) -> Bools:
        """The points where the fixed heads alone make e = 0, so that e·s ≤ 0 reads 0 ≤ 0."""
        size = abs(self.gradient)
        movable = (size @ (~self.fixed).astype(float)).reshape(-1, self.dim).any(axis=1)
        rounding = _ROUNDING * (size @ np.abs(self.heads)).reshape(-1, self.dim)
        return np.asarray(~movable & (np.abs(self.gradient_of(self.heads)) <= rounding).all(axis=1))
