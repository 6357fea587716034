"""How rows scatter around a graph q = F(p): outliers, the level of noise, and branches.

Each row is compared with the medians over its nearest neighbours, which outliers hardly affect.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from ddopt.arrays import Bools, Floats, Ints, times
from ddopt.fitting.frame import Frame, lengths

# A function from p to F by (place, axis), and F′ by (place, axis of q, axis of p).
Graph: TypeAlias = Callable[[Floats], tuple[Floats, Floats]]

# A row is compared with this many neighbours. Fewer rows cannot tell an outlier from the law.
_NEIGHBOURS = 15
# By dimension: an outlier's misfit is this many times the median, both of its neighbours and of
# all rows. Gaussian noise gets that far in under one row of 50,000.
_OUTLIER_FACTOR = {1: 6.5, 2: 4.0, 3: 4.0}
# No row is an outlier for a misfit below this share of the rows' typical size.
_NEGLIGIBLE = 0.05
# Away from the rows of a pilot fit, the law may leave the fit's tangent by this slope.
_SLOPE_ALLOWANCE = 0.3

# The candidates for the constant share of the noise's variance. The rest grows with the row's size.
_CONSTANT_SHARES = np.geomspace(1, 1e-14, 29)
# A table may span many decades, but a cloud's spline cannot follow weights that differ so much.
_MIN_CONSTANT_SHARE_OF_CLOUD = 1e-4

# A column's size counts as at least this share of its vector's, since a column may be all zeros.
_MIN_COLUMN = 0.01
# A misfit below this share of its row is rounding.
_ROUNDING = 1e-10

# Branches are sought among this many neighbours, of which each branch must hold a few.
_BRANCH_NEIGHBOURS = 24
_MIN_BRANCH = 4
# Splitting misfits in two explains this share of their variance if they lie on two branches.
# It explains 64% of Gaussian noise, and 75% of uniform noise.
_EXPLAINED = 0.85
# Branches closer than this share of the row's size count as one.
_MIN_SEPARATION = 0.1

# A second material needs at least so many odd rows, and this share of all rows.
_MIN_SECOND_ROWS, _MIN_SECOND_SHARE = 8, 0.03
# Between its neighbouring rows ln(|s|/|e|) differs by less than this; between random fluxes, by 0.4
# or more.
_ALIKE = 0.15
# From the usual rows it differs by more than this.
_UNLIKE = 0.3


def suspected_outliers(p: Floats, q: Floats) -> Bools:
    """By row: whether its flux is unlike that of rows with a similar gradient, or the reverse.

    Neighbours in p would not do: a wrong flux shifts p too, to where only other outliers are.
    """
    found = np.zeros(len(p), bool)
    for x, y in ((p + q, p - q), (p - q, p + q)):
        near = _neighbours(x)
        misfit = lengths(y - np.median(y[near], axis=1))
        usual = np.maximum(np.median(misfit[near], axis=1), np.median(misfit))
        found |= misfit > _OUTLIER_FACTOR[p.shape[1]] * usual
    return found & (len(p) > _NEIGHBOURS)


def noise_weights(p: Floats, q: Floats, trusted: Ints) -> Floats:
    """One over each row's variance c + (1 − c)|p|²/mean|p|², up to a factor.

    The constant share c maximizes the Gaussian likelihood of the `trusted` rows' misfits.
    """
    squares = lengths(p) ** 2
    misfit = lengths(q[trusted] - np.median(q[trusted][_neighbours(p[trusted])], axis=1))
    if not (squares[trusted].any() and misfit.any()):
        return np.ones(len(p))
    squares /= squares[trusted].mean()
    shares = _CONSTANT_SHARES
    if p.shape[1] > 1:
        shares = np.maximum(shares, _MIN_CONSTANT_SHARE_OF_CLOUD)
    variances = shares[:, None] + np.outer(1 - shares, squares[trusted])
    deviance = np.log(np.mean(misfit**2 / variances, axis=1)) + np.log(variances).mean(axis=1)
    share = shares[deviance.argmin()]
    return np.asarray(1 / (share + (1 - share) * squares))


def find_inliers(p: Floats, q: Floats, *, trusted: Ints, pilot: Graph) -> tuple[Bools, Ints]:
    """By row: whether it agrees with the `pilot` fit, and the index in `trusted` of its nearest.

    The misfit is taken from the pilot's tangent at that nearest trusted row, so the pilot is
    evaluated only at those few.
    """
    from scipy.spatial import KDTree

    anchors = p[trusted]
    gap, nearest = KDTree(anchors).query(p)
    value, slope = pilot(anchors)
    misfit = lengths(q - value[nearest] - times(slope[nearest], p - anchors[nearest]))
    trusted_misfit = misfit[trusted]
    usual = np.maximum(
        np.median(trusted_misfit[_neighbours(anchors)], axis=1), np.median(trusted_misfit)
    )
    limit = np.maximum(
        _OUTLIER_FACTOR[p.shape[1]] * usual, _NEGLIGIBLE * np.median(lengths(anchors))
    )
    return (misfit <= limit[nearest] + _SLOPE_ALLOWANCE * gap) | (len(p) <= _NEIGHBOURS), nearest


def noise_share(frame: Frame, graph: Graph, p: Floats, q: Floats) -> float:
    """The noise that explains the misfits, as a share of each column's root mean square.

    For each row it is the least relative change of (e, s) that removes q − F(p), to first order.
    """
    value, slope = graph(p)
    columns = np.sqrt(np.mean(np.square(frame.pairs(p, q)), axis=1))
    columns = np.maximum(columns, _MIN_COLUMN * lengths(columns)[:, None]).ravel()
    identity = np.broadcast_to(np.eye(p.shape[1]), slope.shape)
    misfit_by_column = np.concatenate([-slope, identity], axis=2) @ frame.matrix * columns
    misfit = np.where(np.abs(q - value) > _ROUNDING * lengths(p)[:, None], q - value, 0)
    least_noise = np.linalg.pinv(misfit_by_column) @ misfit[:, :, None]
    return float(np.sqrt(np.sum(least_noise**2) / p.size))


def branching_share(graph: Graph, p: Floats, q: Floats) -> float:
    """The share of the rows whose neighbours' misfits fall into two distinct groups.

    The n misfits are centred and sorted along their principal axis. A split after the first k,
    whose sum is σ, explains the sum of squares σ²n/(k(n − k)). The best split is judged.
    """
    if len(p) < _BRANCH_NEIGHBOURS:
        return 0.0
    misfits = (q - graph(p)[0])[_neighbours(p, _BRANCH_NEIGHBOURS)]
    misfits -= misfits.mean(axis=1, keepdims=True)
    variances, axes = np.linalg.eigh(misfits.transpose(0, 2, 1) @ misfits)
    along = np.sort((misfits @ axes[:, :, -1:])[:, :, 0], axis=1)
    below = np.arange(_MIN_BRANCH, _BRANCH_NEIGHBOURS - _MIN_BRANCH + 1)
    sums = np.cumsum(along, axis=1)[:, below - 1]
    between = np.max(sums**2 * _BRANCH_NEIGHBOURS / (below * (_BRANCH_NEIGHBOURS - below)), axis=1)
    apart = 2 * np.sqrt(between / _BRANCH_NEIGHBOURS) > _MIN_SEPARATION * lengths(p)
    return float(np.mean(apart & (between > _EXPLAINED * variances[:, -1])))


def has_second_material(p: Floats, q: Floats, kept: Bools) -> bool:
    """Whether the odd rows follow a law of their own, as those of a rarer material do.

    Odd are those that the fit dropped, and the suspected outliers, which it may have followed.
    Each one's ln(|s|/|e|) is taken relative to the median over usual rows of a similar gradient.
    """
    from scipy.spatial import KDTree

    gradient, flux = p + q, p - q
    nonzero = (lengths(gradient) > 0) & (lengths(flux) > _ROUNDING * lengths(p))
    odd = (~kept | suspected_outliers(p, q))[nonzero]
    if min(odd.sum(), np.sum(~odd)) < max(_MIN_SECOND_ROWS, _MIN_SECOND_SHARE * len(p)):
        return False
    gradient = gradient[nonzero]
    logarithm = np.log(lengths(flux[nonzero]) / lengths(gradient))
    usual = logarithm[~odd][KDTree(gradient[~odd]).query(gradient[odd], _MIN_SECOND_ROWS)[1]]
    excess = logarithm[odd] - np.median(usual, axis=1)
    # Where one law is steep, its usual rows differ as much among themselves.
    unlike = np.abs(excess) > np.maximum(_UNLIKE, 2 * np.ptp(usual, axis=1))
    alike = np.abs(excess - excess[_neighbours(gradient[odd], 2)[:, 1]]) < _ALIKE
    return bool(np.mean(alike & unlike) > 0.5)


def subsample(count: int, most: int) -> Ints:
    """At most `most` of the numbers below `count`, drawn at random but always the same.

    Taking every n-th row instead could alias with rows that lie on a grid.
    """
    if count <= most:
        return np.arange(count)
    return np.sort(np.random.default_rng(0).choice(count, most, replace=False))


def group_means(groups: Ints, weight: Floats, values: Floats) -> tuple[Floats, Floats]:
    """The weighted mean of the values in each group that has any, and the group's weight."""
    total = np.asarray(np.bincount(groups, weight), dtype=float)
    sums = np.column_stack([np.bincount(groups, weight * column) for column in values.T])
    return sums[total > 0] / total[total > 0, None], total[total > 0]


def _neighbours(x: Floats, count: int = _NEIGHBOURS) -> Ints:
    """The rows nearest to each row, itself among them."""
    from scipy.spatial import KDTree

    return np.asarray(KDTree(x).query(x, min(count, len(x)))[1]).reshape(len(x), -1)
