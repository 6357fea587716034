"""F for a table: a rising line through magnitudes, the same in every direction."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ddopt.arrays import Bools, Floats
from ddopt.fitting.frame import lengths
from ddopt.fitting.screening import group_means

# More noisy rows than this are averaged in equally full groups, one for each knot.
_KNOTS = 128
# The counts of neighbours to choose from. Twice the knots are all of them, with their mirror.
_NEIGHBOURS = (6, 9, 13, 20, 30, 45, 70, 100, 160, 2 * _KNOTS)
# Steps against the order below this share of a row's size are rounding.
_ROUNDING = 1e-12


@dataclass(frozen=True, eq=False)
class Curve:
    """F(p) = f(|p|) p/|p|, with f straight between the knots, of which the first is (0, 0)."""

    p: Floats
    q: Floats

    def __call__(self, p: Floats) -> tuple[Floats, Floats]:
        """F by (place, axis), and F′ by (place, axis of q, axis of p)."""
        size = lengths(p)
        piece = np.minimum(np.searchsorted(self.p, size, side="right"), len(self.p) - 1) - 1
        along = (np.diff(self.q) / np.diff(self.p))[piece]
        divisor = np.where(size > 0, size, 1.0)
        across = along + (self.q[piece] - along * self.p[piece]) / divisor
        n = p / divisor[:, None]
        radial = (along - across)[:, None, None] * n[:, :, None] * n[:, None, :]
        return across[:, None] * p, across[:, None, None] * np.eye(p.shape[1]) + radial


def in_order(p: Floats, q: Floats) -> Bools:
    """For rows with p ≥ 0: whether neither magnitude falls on the way to a row or from it."""
    order = np.argsort(p)
    p, q = p[order], q[order]
    rises = np.abs(np.diff(q, prepend=0)) <= np.diff(p, prepend=0) + _ROUNDING * p
    return np.asarray(rises & np.append(rises[1:], True))[np.argsort(order)]


def rising_curve(p: Floats, q: Floats) -> Curve:
    """The line through rows with p ≥ 0, levelled wherever a magnitude would fall."""
    magnitudes = np.maximum([p + q, p - q], 0)[:, np.argsort(p)]
    from_below = np.maximum.accumulate(magnitudes, axis=1)
    from_above = np.minimum.accumulate(magnitudes[:, ::-1], axis=1)[:, ::-1]
    a, b = (from_below + from_above) / 2
    p, q = np.append(0, a + b) / 2, np.append(0, a - b) / 2
    apart = np.append(True, np.diff(p) > _ROUNDING * p[1:])
    return Curve(p[apart], q[apart]) if apart.sum() > 1 else Curve(np.arange(2.0), np.zeros(2))


def fit_curve(p: Floats, q: Floats, weight: Floats) -> tuple[Curve, float]:
    """The curve by local regression on columns p ≥ 0 and q, and the degrees of freedom spent.

    The degree and the count of neighbours are those that best predict a row that is left out.
    """
    if in_order(p[:, 0], q[:, 0]).all():
        return rising_curve(p[:, 0], q[:, 0]), len(p)
    groups = np.argsort(np.argsort(p[:, 0])) * min(_KNOTS, len(p)) // len(p)
    means, weight = group_means(groups, weight, np.column_stack([p, q]))
    p, q = means.T

    def error_left_out(smoother: Floats) -> float:
        spare = np.maximum(1 - smoother.diagonal(), _ROUNDING)
        return float(weight @ ((q - smoother @ q) / spare) ** 2)

    counts = sorted({min(count, 2 * len(p)) for count in _NEIGHBOURS})
    smoothers = (_smoother(p, weight, count, degree) for count in counts for degree in (1, 2))
    best = min(smoothers, key=error_left_out)
    return rising_curve(p, best @ q), float(best.trace())


def _smoother(p: Floats, weight: Floats, count: int, degree: int) -> Floats:
    """The matrix from the rows' q to the fitted q. The rows count again, mirrored through 0."""
    offset = np.append(p, -p) - p[:, None]
    reach = 1.01 * np.partition(np.abs(offset), count - 1, axis=1)[:, count - 1, None]
    x = np.clip(offset / np.where(reach > 0, reach, 1.0), -1, 1)
    tricube = np.tile(weight, 2) * (1 - np.abs(x * x * x)) ** 3
    powers = np.stack([np.ones_like(x), x, x * x][: degree + 1], axis=1)
    weighted = powers * tricube[:, None]
    inverse = np.linalg.pinv(weighted @ powers.transpose(0, 2, 1), hermitian=True)
    direct, mirrored = np.hsplit((inverse[:, :1] @ weighted)[:, 0], 2)
    return np.asarray(direct - mirrored)
