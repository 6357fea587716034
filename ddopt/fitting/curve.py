"""F for a table: a rising line through magnitudes, the same in every direction."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ddopt.arrays import Bools, Floats
from ddopt.fitting.frame import lengths
from ddopt.fitting.screening import group_means

# More noisy rows than this are averaged in equally full groups, one for each knot.
_KNOTS = 128
# The counts of neighbours to choose from. Twice the knots are all of them, with their mirror.
_NEIGHBOURS = (6, 9, 13, 20, 30, 45, 70, 100, 160, 2 * _KNOTS)
# Exact rows are best predicted by their closest neighbours. So many win only if there is noise.
_AVERAGING = 20
# The median squared error of Gaussian noise is 0.45 of the mean. At a kink, a few rows have it all.
_WIDESPREAD = 0.15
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


def is_exact(p: Floats, q: Floats, weight: Floats) -> bool:
    """Whether rows rise throughout, and show no noise that many neighbours would average out."""
    if not in_order(p[:, 0], q[:, 0]).all():
        return False
    tried = _regressions(p, q, weight)
    best, typical = tried[0], min(np.median(smoothed.squares) for smoothed in tried)
    rounding = _ROUNDING * np.average(p[:, 0] ** 2, weights=weight)
    widespread = typical > max(_WIDESPREAD * best.squares.mean(), rounding)
    return not (widespread and min(best.neighbours, len(p)) >= _AVERAGING)


def fit_curve(p: Floats, q: Floats, weight: Floats) -> tuple[Curve, float]:
    """The curve through columns p ≥ 0 and q, and the degrees of freedom that it spends."""
    if is_exact(p, q, weight):
        return rising_curve(p[:, 0], q[:, 0]), len(p)
    best = _regressions(p, q, weight)[0]
    return rising_curve(best.p, best.q), best.freedom


class _Smoothed(NamedTuple):
    """Knots, their neighbours' count, and the weighted squared error of each when left out."""

    p: Floats
    q: Floats
    neighbours: int
    freedom: float
    squares: Floats


def _regressions(p: Floats, q: Floats, weight: Floats) -> list[_Smoothed]:
    """Local regressions of each degree and width. The first best predicts a knot left out."""
    groups = np.argsort(np.argsort(p[:, 0])) * min(_KNOTS, len(p)) // len(p)
    means, weight = group_means(groups, weight, np.column_stack([p, q]))
    p, q = means.T

    def smoothed(count: int, degree: int) -> _Smoothed:
        smoother = _smoother(p, weight, count, degree)
        left_out = (q - smoother @ q) / np.maximum(1 - smoother.diagonal(), _ROUNDING)
        squares = weight / weight.mean() * left_out**2
        return _Smoothed(p, smoother @ q, count, freedom=float(smoother.trace()), squares=squares)

    counts = sorted({min(count, 2 * len(p)) for count in _NEIGHBOURS})
    tried = [smoothed(count, degree) for count in counts for degree in (1, 2)]
    # The errors are themselves noisy, so a wigglier curve has to win by a margin.
    return sorted(tried, key=lambda one: one.squares.mean() * (1 + one.freedom / len(p)))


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
