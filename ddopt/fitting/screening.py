"""How rows lie around a fitted graph: as noise, or on several branches."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from ddopt.arrays import Bools, Floats, Ints, times
from ddopt.fitting.frame import Frame, lengths

# --- Compare rows with their neighbours, to find the outliers and how the noise varies.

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


# --- How rows lie around a fitted graph: as noise, or on several branches.

# A column counts as at least this share of its vector, since one may be all zeros.
_LEAST_COLUMN = 0.01
# A misfit below this share of its row is rounding.
_ROUNDING = 1e-10

# Of so many neighbours, a branch holds at least the second number.
_BRANCH_NEIGHBOURS, _FEWEST = 24, 4
# Splitting misfits in two explains this share of their variance if they lie on two branches.
# It explains 64% of Gaussian noise, and 75% of uniform noise.
_EXPLAINED = 0.85
# Branches closer than this share of the row's size are as good as one.
_APART = 0.1


def noise_share(frame: Frame, graph: Graph, p: Floats, q: Floats) -> float:
    """The noise that explains the misfits, as a share of each column's root mean square."""
    value, slope = graph(p)
    columns = np.sqrt(np.mean(np.square(frame.pairs(p, q)), axis=1))
    columns = np.maximum(columns, _LEAST_COLUMN * lengths(columns)[:, None]).ravel()
    identity = np.broadcast_to(np.eye(p.shape[1]), slope.shape)
    misfit_by_column = np.concatenate([-slope, identity], axis=2) @ frame.matrix * columns
    misfit = np.where(np.abs(q - value) > _ROUNDING * lengths(p)[:, None], q - value, 0)
    least_noise = np.linalg.pinv(misfit_by_column) @ misfit[:, :, None]
    return float(np.sqrt(np.sum(least_noise**2) / p.size))


def branching_share(graph: Graph, p: Floats, q: Floats) -> float:
    """The share of the rows whose neighbours' misfits fall into two distinct groups."""
    if len(p) < _BRANCH_NEIGHBOURS:
        return 0.0
    misfits = (q - graph(p)[0])[neighbours(p, _BRANCH_NEIGHBOURS)]
    misfits -= misfits.mean(axis=1, keepdims=True)
    variances, axes = np.linalg.eigh(misfits.transpose(0, 2, 1) @ misfits)
    along = np.sort((misfits @ axes[:, :, -1:])[:, :, 0], axis=1)
    below = np.arange(_FEWEST, _BRANCH_NEIGHBOURS - _FEWEST + 1)
    sums = np.cumsum(along, axis=1)[:, below - 1]
    between = np.max(sums**2 * _BRANCH_NEIGHBOURS / (below * (_BRANCH_NEIGHBOURS - below)), axis=1)
    apart = 2 * np.sqrt(between / _BRANCH_NEIGHBOURS) > _APART * lengths(p)
    return float(np.mean(apart & (between > _EXPLAINED * variances[:, -1])))
