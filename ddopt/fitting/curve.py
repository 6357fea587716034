"""The graph q = F(p) of a table: a rising curve through magnitudes, alike in every direction.

Exact rows are joined by straight lines. Noisy rows are smoothed by local polynomial regression
(LOESS), whose width and degree are chosen by leave-one-out cross-validation. The magnitudes of
gradient and flux are proportional to p + q and p − q, and the curve *rises* if neither falls.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ddopt.arrays import Bools, Floats
from ddopt.fitting.frame import lengths
from ddopt.fitting.screening import group_means

# More noisy rows than this are averaged in equally full groups, one for each knot.
_KNOTS = 128
# The counts of neighbours to choose from. The last takes all knots and their mirror images.
_NEIGHBOUR_COUNTS = (6, 9, 13, 20, 30, 45, 70, 100, 160, 2 * _KNOTS)
# Exact rows are best predicted by their closest neighbours. This many do better only with noise.
_NOISY_NEIGHBOURS = 20
# Errors are noise if their median square exceeds this share of their mean square. It is 0.45 for
# Gaussian noise, and near 0 at a kink, where a few rows have all the error.
_NOISY_MEDIAN = 0.15
# A fall below this share of a row's size is rounding.
_ROUNDING = 1e-12
# A window is this much wider than its farthest neighbour, so that this neighbour keeps some weight.
_WINDOW_MARGIN = 1.01


@dataclass(frozen=True, eq=False)
class Curve:
    """F(p) = f(|p|) p/|p|, with f linear between the knots (p, q), of which the first is (0, 0)."""

    p: Floats
    q: Floats

    def __call__(self, p: Floats) -> tuple[Floats, Floats]:
        """F by (place, axis), and F′ by (place, axis of q, axis of p)."""
        size = lengths(p)
        piece = np.minimum(np.searchsorted(self.p, size, side="right"), len(self.p) - 1) - 1
        # The slope is f′ along p, and f/|p| across it.
        along = (np.diff(self.q) / np.diff(self.p))[piece]
        divisor = np.where(size > 0, size, 1.0)
        across = along + (self.q[piece] - along * self.p[piece]) / divisor
        n = p / divisor[:, None]
        radial = (along - across)[:, None, None] * n[:, :, None] * n[:, None, :]
        return across[:, None] * p, across[:, None, None] * np.eye(p.shape[1]) + radial


def fit_curve(p: Floats, q: Floats, weight: Floats) -> tuple[Curve, float]:
    """The curve through columns p ≥ 0 and q, and the degrees of freedom that it spends."""
    if is_exact(p, q, weight):
        return rising_curve(p[:, 0], q[:, 0]), len(p)
    best = _local_fits(p, q, weight)[0]
    return rising_curve(best.p, best.q), best.freedom


def is_exact(p: Floats, q: Floats, weight: Floats) -> bool:
    """Whether rows rise throughout, and show no noise that many neighbours would average out."""
    if not in_order(p[:, 0], q[:, 0]).all():
        return False
    tried = _local_fits(p, q, weight)
    best = tried[0]
    median_error = min(np.median(fit.errors) for fit in tried)
    rounding = _ROUNDING * np.average(p[:, 0] ** 2, weights=weight)
    widespread = median_error > max(_NOISY_MEDIAN * best.errors.mean(), rounding)
    return not (widespread and min(best.neighbours, len(p)) >= _NOISY_NEIGHBOURS)


def in_order(p: Floats, q: Floats) -> Bools:
    """For rows with p ≥ 0, in any order: whether the table rises both to a row and from it."""
    order = np.argsort(p)
    p, q = p[order], q[order]
    rises = np.abs(np.diff(q, prepend=0)) <= np.diff(p, prepend=0) + _ROUNDING * p
    return np.asarray(rises & np.append(rises[1:], True))[np.argsort(order)]


def rising_curve(p: Floats, q: Floats) -> Curve:
    """The polyline through rows with p ≥ 0, levelled wherever a magnitude would fall.

    Each magnitude becomes the mean of its running maximum from the left and its running minimum
    from the right.
    """
    magnitudes = np.maximum([p + q, p - q], 0)[:, np.argsort(p)]
    from_below = np.maximum.accumulate(magnitudes, axis=1)
    from_above = np.minimum.accumulate(magnitudes[:, ::-1], axis=1)[:, ::-1]
    a, b = (from_below + from_above) / 2
    p, q = np.append(0, a + b) / 2, np.append(0, a - b) / 2
    apart = np.append(True, np.diff(p) > _ROUNDING * p[1:])
    if apart.sum() <= 1:  # all rows are at the origin, so take Darcy's law
        return Curve(np.arange(2.0), np.zeros(2))
    return Curve(p[apart], q[apart])


class _LocalFit(NamedTuple):
    """One local regression.

    p, q        the knots, and the fitted values there
    neighbours  how many knots each value was fitted to
    freedom     the degrees of freedom: the trace of the smoother matrix
    errors      by knot, the weighted squared error of its prediction when it is left out
    """

    p: Floats
    q: Floats
    neighbours: int
    freedom: float
    errors: Floats


def _local_fits(p: Floats, q: Floats, weight: Floats) -> list[_LocalFit]:
    """Local regressions of each degree and width, the best by cross-validation first."""
    groups = np.argsort(np.argsort(p[:, 0])) * min(_KNOTS, len(p)) // len(p)
    means, weight = group_means(groups, weight, np.column_stack([p, q]))
    p, q = means.T

    def local_fit(count: int, degree: int) -> _LocalFit:
        smoother = _smoother_matrix(p, weight, count=count, degree=degree)
        left_out = (q - smoother @ q) / np.maximum(1 - smoother.diagonal(), _ROUNDING)
        errors = weight / weight.mean() * left_out**2
        return _LocalFit(
            p, smoother @ q, neighbours=count, freedom=float(smoother.trace()), errors=errors
        )

    counts = sorted({min(count, 2 * len(p)) for count in _NEIGHBOUR_COUNTS})
    tried = [local_fit(count, degree) for count in counts for degree in (1, 2)]
    # The errors are themselves noisy, so a wigglier curve has to win by a margin.
    return sorted(tried, key=lambda fit: fit.errors.mean() * (1 + fit.freedom / len(p)))


def _smoother_matrix(p: Floats, weight: Floats, *, count: int, degree: int) -> Floats:
    """The matrix that takes the knots' q to the fitted q.

    At each knot a polynomial is fitted to `count` neighbours, with the weights (1 − |x|³)³. The
    knots are also mirrored through 0, which makes the fit an odd function.
    """
    offset = np.append(p, -p) - p[:, None]
    radius = _WINDOW_MARGIN * np.partition(np.abs(offset), count - 1, axis=1)[:, count - 1, None]
    x = np.clip(offset / np.where(radius > 0, radius, 1.0), -1, 1)
    tricube = np.tile(weight, 2) * (1 - np.abs(x * x * x)) ** 3
    powers = np.stack([np.ones_like(x), x, x * x][: degree + 1], axis=1)
    weighted = powers * tricube[:, None]
    inverse = np.linalg.pinv(weighted @ powers.transpose(0, 2, 1), hermitian=True)
    direct, mirrored = np.hsplit((inverse[:, :1] @ weighted)[:, 0], 2)
    return np.asarray(direct - mirrored)
