"""Compare rows with their neighbours, to find the outliers and how the noise varies."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from ddopt.arrays import Bools, Floats, Ints, times
from ddopt.fitting.frame import lengths

# From p to F by (place, axis), and F′ by (place, axis of q, axis of p).
Graph: TypeAlias = Callable[[Floats], tuple[Floats, Floats]]

_NEIGHBOURS = 15
# An outlier misses by this many medians, of its neighbours and of all rows, by the count of
# components. Gaussian noise gets that far in under one row of 50,000.
_FAR = {1: 6.5, 2: 4.0, 3: 4.0}
# No row is an outlier for a misfit below this share of the rows' typical size.
_NEGLIGIBLE = 0.05
# Away from the rows of a first fit, the law may leave its tangent by this slope.
_BEND = 0.3
# The shares of the noise's variance that may be constant. The rest grows with the row's size.
# A table may span many decades. A spline cannot follow weights that differ so much.
_CONSTANT_SHARES = np.geomspace(1, 1e-14, 29)
_LEAST_IN_A_CLOUD = 1e-4


def sample(count: int, most: int) -> Ints:
    """At most so many of the row numbers, always the same. A stride could resonate with a grid."""
    if count <= most:
        return np.arange(count)
    return np.sort(np.random.default_rng(0).choice(count, most, replace=False))


def neighbours(x: Floats, count: int = _NEIGHBOURS) -> Ints:
    """The rows nearest to each row, itself among them."""
    from scipy.spatial import KDTree

    return np.asarray(KDTree(x).query(x, min(count, len(x)))[1]).reshape(len(x), -1)


def suspects(p: Floats, q: Floats) -> Bools:
    """The rows whose flux is unlike that of rows with a like gradient, or the other way round.

    Neighbours in p would not do: a wild flux moves p too, to where only other wild rows are.
    """
    found = np.zeros(len(p), bool)
    for x, y in ((p + q, p - q), (p - q, p + q)):
        near = neighbours(x)
        misfit = lengths(y - np.median(y[near], axis=1))
        usual = np.maximum(np.median(misfit[near], axis=1), np.median(misfit))
        found |= misfit > _FAR[p.shape[1]] * usual
    return found & (len(p) > _NEIGHBOURS)  # fewer rows cannot tell an outlier from the law


def noise_weights(p: Floats, q: Floats, trusted: Ints) -> Floats:
    """One over each row's variance: the likeliest mix of constant and proportional noise."""
    squares = lengths(p) ** 2
    misfit = lengths(q[trusted] - np.median(q[trusted][neighbours(p[trusted])], axis=1))
    if not (squares[trusted].any() and misfit.any()):
        return np.ones(len(p))
    squares /= squares[trusted].mean()
    shares = np.maximum(_CONSTANT_SHARES, _LEAST_IN_A_CLOUD * (p.shape[1] > 1))
    variances = shares[:, None] + np.outer(1 - shares, squares[trusted])
    surprise = np.log(np.mean(misfit**2 / variances, axis=1)) + np.log(variances).mean(axis=1)
    share = shares[surprise.argmin()]
    return np.asarray(1 / (share + (1 - share) * squares))


def judge(p: Floats, q: Floats, trusted: Ints, pilot: Graph) -> tuple[Bools, Ints]:
    """By row: whether it agrees with a first fit to the trusted rows, and the nearest of those."""
    from scipy.spatial import KDTree

    anchors = p[trusted]
    gap, nearest = KDTree(anchors).query(p)
    value, slope = pilot(anchors)
    misfit = lengths(q - value[nearest] - times(slope[nearest], p - anchors[nearest]))
    own = misfit[trusted]
    usual = np.maximum(np.median(own[neighbours(anchors)], axis=1), np.median(own))
    limit = np.maximum(_FAR[p.shape[1]] * usual, _NEGLIGIBLE * np.median(lengths(anchors)))
    return (misfit <= limit[nearest] + _BEND * gap) | (len(p) <= _NEIGHBOURS), nearest


def group_means(groups: Ints, weight: Floats, values: Floats) -> tuple[Floats, Floats]:
    """The weighted mean of the values in each group that has any, and the group's weight."""
    total = np.asarray(np.bincount(groups, weight), dtype=float)
    sums = np.column_stack([np.bincount(groups, weight * column) for column in values.T])
    return sums[total > 0] / total[total > 0, None], total[total > 0]
