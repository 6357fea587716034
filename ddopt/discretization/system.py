"""The arrays that every mesh, dimension and degree reduce to."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from ddopt.arrays import Bools, Floats, Ints, Sparse


@dataclass(frozen=True, eq=False)
class State:
    """The head by node, and the gradient and flux by (point, axis)."""

    u: Floats
    e: Floats
    s: Floats

    @property
    def power(self) -> Floats:
        return dot(self.e, self.s)


@dataclass(frozen=True, eq=False)
class Quadratic:
    """½ u·Hu + g·u + c."""

    hessian: Sparse
    linear: Floats
    constant: float

    def __call__(self, u: Floats) -> float:
        return float(0.5 * u @ (self.hessian @ u) + self.linear @ u + self.constant)


@dataclass(frozen=True, eq=False)
class System:
    """e = Gu, u = heads where fixed, and Mu − GᵀWs = f on the balanced rows.

    weights         w, by point
    gradient        G, with the row point·dim + axis and a column for each node
    reaction        M
    load            f
    fixed, heads    by node: whether the head is given, and its value (0 elsewhere)
    balanced        the nodes that have a balance equation: on a whole mesh, those not fixed
    metric          K, by (point, axis, axis), and `inverse_metric` its inverse
    data_e, data_s  (ẽ, s̃) by (point, axis); zero at the points marked `darcy`
    darcy           by point: whether the data set there is the graph s = −Ke
    exterior        after a presolve, the squared distance over the cells that were condensed
    """

    weights: Floats
    gradient: Sparse
    reaction: Sparse
    load: Floats
    fixed: Bools
    heads: Floats
    balanced: Ints
    metric: Floats
    inverse_metric: Floats
    data_e: Floats
    data_s: Floats
    darcy: Bools
    exterior: Quadratic | None = None

    @property
    def dim(self) -> int:
        return int(self.metric.shape[1])

    def gradient_of(self, u: Floats) -> Floats:
        """Gu, by (point, axis)."""
        return np.asarray(self.gradient @ u).reshape(-1, self.dim)

    def weak_divergence(self, s: Floats) -> Floats:
        """−GᵀWs, by node."""
        return -np.asarray(self.gradient.T @ (self.weights[:, None] * s).ravel())

    def imbalance(self, state: State) -> Floats:
        """Mu − GᵀWs − f. At a fixed node it is the inflow through the boundary."""
        return np.asarray(self.reaction @ state.u + self.weak_divergence(state.s) - self.load)

    def stiffness(self, factor: Floats | float = 1.0) -> Sparse:
        """GᵀW(factor · K)G."""
        count = len(self.weights)
        blocks = (self.weights * factor)[:, None, None] * self.metric
        diagonal = sp.bsr_array((blocks, np.arange(count), np.arange(count + 1))).tocsr()
        diagonal.eliminate_zeros()
        return (self.gradient.T @ (diagonal @ self.gradient)).tocsr()

    def energy_density(self, e: Floats, s: Floats) -> Floats:
        """½(Ke·e + K⁻¹s·s), by point. Its integral is the squared norm of (e, s)."""
        return 0.5 * (dot(times(self.metric, e), e) + dot(times(self.inverse_metric, s), s))

    def local_distance(self, state: State) -> Floats:
        """The squared distance to the data, by point."""
        distance = self.energy_density(state.e - self.data_e, state.s - self.data_s)
        if self.darcy.any():
            misfit = state.s + times(self.metric, state.e)
            to_graph = 0.25 * dot(times(self.inverse_metric, misfit), misfit)
            distance = np.where(self.darcy, to_graph, distance)
        return distance

    def nearest_data(self, state: State) -> tuple[Floats, Floats]:
        """(ẽ, s̃), or under Darcy's law the state's projection onto the graph."""
        if not self.darcy.any():
            return self.data_e, self.data_s
        e = (state.e - times(self.inverse_metric, state.s)) / 2
        on_graph = self.darcy[:, None]
        s = -times(self.metric, e)
        return np.where(on_graph, e, self.data_e), np.where(on_graph, s, self.data_s)

    def distance_squared(self, state: State) -> float:
        outside = self.exterior(state.u) if self.exterior else 0.0
        return float(self.weights @ self.local_distance(state)) + outside

    def at(self, points: Ints) -> System:
        """The same nodes, with only these material points."""
        rows = (points[:, None] * self.dim + np.arange(self.dim)).ravel()
        names = ("weights", "metric", "inverse_metric", "data_e", "data_s", "darcy")
        return replace(
            self, gradient=self.gradient[rows], **{n: getattr(self, n)[points] for n in names}
        )

    def measured_from(self, datum: float) -> System:
        """The same system for the unknown u − datum."""
        return replace(
            self,
            heads=np.where(self.fixed, self.heads - datum, 0.0),
            load=self.load - datum * (self.reaction @ np.ones(len(self.load))),
        )

    def flat_points(self) -> Bools:
        """The points where the fixed heads alone make e = 0, so that e·s ≤ 0 reads 0 ≤ 0."""
        size = abs(self.gradient)
        movable = (size @ (~self.fixed).astype(float)).reshape(-1, self.dim).any(axis=1)
        rounding = 1e-13 * (size @ np.abs(self.heads)).reshape(-1, self.dim)
        return np.asarray(~movable & (np.abs(self.gradient_of(self.heads)) <= rounding).all(axis=1))


def dot(a: Floats, b: Floats) -> Floats:
    """a·b at each point."""
    return np.asarray(np.einsum("pi,pi->p", a, b))


def times(matrices: Floats, vectors: Floats) -> Floats:
    """A matrix times a vector at each point."""
    return np.asarray(np.einsum("pij,pj->pi", matrices, vectors))
