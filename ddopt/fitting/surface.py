"""A surface through measured rows, and the distance to it near a state."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ddopt.arrays import Floats, Ints
from ddopt.fitting.curve import Curve, in_order, rising_curve, smooth
from ddopt.fitting.frame import Frame, balanced_frame, lengths
from ddopt.fitting.screening import group_means, sample, screen
from ddopt.fitting.spline import Spline, fit_spline, zero_spline

# Beyond this many rows, each is averaged with the others around the nearest of so many.
_ANCHORS = 4096
_CENTRES = 400

# The steepest slope of a tangent. At 1 the linear problem has no solution. Noise tilts a
# regression that far by chance, while an exact table may well differ from K by 10,000 times.
_STEEPEST, _STEEPEST_EXACT = 0.98, 0.9998
# The cost of a move along the tangent, relative to the least that the balance charges for it.
# It keeps Q definite and each pass near the last.
_DAMPING = 0.01


@dataclass(frozen=True, eq=False)
class Surface:
    """The graph q = F(p) in a frame.

    noise      the rows' root-mean-square distance from it, as a share of their size
    outliers   the numbers of the rows that were left out, from 0
    """

    frame: Frame
    graph: Spline | Curve
    noise: float
    outliers: Ints

    @property
    def conductivity(self) -> Floats:
        """The K under which the rows' gradients and fluxes weigh the same."""
        return self.frame.conductivity

    def tangent(self, e: Floats, s: Floats) -> tuple[Floats, Floats, Floats]:
        """The surface's point c = (e, s) at each state's p, and Q by (point, 2d, 2d).

        Near there, the squared distance of z = (e, s) from the surface is ½(z − c)·Q(z − c).
        """
        p, _ = self.frame.coordinates(e, s)
        q, slope = self.graph(p)
        # With the slope B = UΣVᵀ, the normals (−σv, u)/√(1 + σ²) are orthonormal.
        left, sizes, right = np.linalg.svd(slope)
        exact = isinstance(self.graph, Curve) and not self.noise
        sizes = np.minimum(sizes, _STEEPEST_EXACT if exact else _STEEPEST)[:, :, None]
        normals = np.concatenate([-sizes * right, left.transpose(0, 2, 1)], axis=2)
        normals = normals / np.sqrt(1 + sizes**2) @ self.frame.matrix
        contrast = (1 - sizes[:, :1]) / (1 + sizes[:, :1])
        damping, metric = _DAMPING * contrast**2, self.frame.matrix.T @ self.frame.matrix
        matrix = (1 - damping) * (normals.transpose(0, 2, 1) @ normals) + damping * metric
        return *self.frame.pairs(p, q), matrix


def fit_cloud(e: Floats, s: Floats, fallback: Floats) -> Surface:
    """The surface through pairs by (row, axis). `fallback` is K if they span too few directions."""
    anchors, dim = sample(len(e), _ANCHORS), e.shape[1]
    frame = balanced_frame(e[anchors], s[anchors], fallback)
    first = screen(*frame.coordinates(e[anchors], s[anchors]), np.arange(len(anchors)))
    frame = balanced_frame(e[anchors[first.kept]], s[anchors[first.kept]], fallback)
    p, q = frame.coordinates(e, s)
    rows = screen(p, q, anchors)
    means, weight = group_means(rows.anchor, rows.weight * rows.kept, np.hstack([p, q]))
    if len(means) > 2 * (dim + 1):
        graph, freedom = fit_spline(means[:, :dim], means[:, dim:], weight, _CENTRES)
    else:  # even a plane would follow the noise
        graph, freedom = zero_spline(dim), (dim + 1) / 2
    judged = anchors[rows.kept[anchors]]
    noise = _noise(graph, p[judged], q[judged], freedom / rows.kept.sum())
    return Surface(frame, graph, noise, np.flatnonzero(~rows.kept))


def fit_table(a: Floats, b: Floats, dim: int, fallback: Floats) -> Surface:
    """The surface through magnitudes. Rows that rise throughout are joined by straight lines."""
    line = balanced_frame(a[:, None], b[:, None], fallback[:1, :1])
    p, q = line.coordinates(a[:, None], -b[:, None])
    order = np.argsort(np.abs(p[:, 0]))
    p, q = np.abs(p[order]), np.where(p < 0, -q, q)[order]  # (−a, −b) is the same row
    rows = screen(p, q, sample(len(p), _ANCHORS))
    kept = rows.kept | in_order(p[:, 0], q[:, 0])
    p, q = p[kept], q[kept]
    if in_order(p[:, 0], q[:, 0]).all():
        graph, noise = rising_curve(p[:, 0], q[:, 0]), 0.0
    else:
        knots, values, freedom = smooth(p[:, 0], q[:, 0], rows.weight[kept])
        graph = rising_curve(knots, values)
        noise = _noise(graph, p, q, freedom / len(p))
    return Surface(Frame(line.conductivity * np.eye(dim)), graph, noise, np.sort(order[~kept]))


def _noise(graph: Spline | Curve, p: Floats, q: Floats, spent: float) -> float:
    """`spent` is the share of the rows' freedom that the fit took, and so hid of the noise."""
    value, slope = graph(p)
    stretch = np.eye(p.shape[1]) + slope @ slope.transpose(0, 2, 1)
    squares = np.sum((q - value) * np.linalg.solve(stretch, (q - value)[:, :, None])[:, :, 0])
    size = np.sum(lengths(p) ** 2 + lengths(q) ** 2) / 2
    return float(np.sqrt(squares / size / max(1 - spent, 1 / len(p)))) if size else 0.0
