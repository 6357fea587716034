"""Compare each row with its neighbours, to find the outliers and how the noise varies."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ddopt.arrays import Bools, Floats, Ints
from ddopt.fitting.frame import lengths

_NEIGHBOURS = 15
# An outlier is this many times further from its neighbours than is usual, there and overall.
# By the count of components. Gaussian noise gets that far in under one row of 50,000.
_FAR = {1: 6.5, 2: 4.0, 3: 4.0}
# Neighbours that scatter by this share of their own size are all outliers, and no measure.
_LAWLESS = 0.25
# No row is an outlier for a misfit below this share of the rows' typical size.
_NEGLIGIBLE = 0.02
# The shares of the noise's variance that may be constant. The rest grows with the row's size.
_CONSTANT_SHARES = np.geomspace(1, 1e-4, 9)


@dataclass(frozen=True, eq=False)
class Screening:
    """By row: whether it is kept, the anchor nearest to it, and one over its noise's variance."""

    kept: Bools
    anchor: Ints
    weight: Floats


def sample(count: int, most: int) -> Ints:
    """At most so many of the row numbers, always the same. A stride could resonate with a grid."""
    if count <= most:
        return np.arange(count)
    return np.sort(np.random.default_rng(0).choice(count, most, replace=False))


def screen(p: Floats, q: Floats, anchors: Ints) -> Screening:
    """Measure each q against the median q of the `anchors`, some of the rows, near it in p."""
    from scipy.spatial import KDTree

    tree = KDTree(p[anchors])
    count = min(_NEIGHBOURS, len(anchors))
    neighbours = tree.query(p[anchors], count)[1].reshape(len(anchors), count)
    anchor = tree.query(p)[1]
    misfit, size = lengths(q - np.median(q[anchors][neighbours], axis=1)[anchor]), lengths(p)
    nearby = np.median(misfit[anchors][neighbours], axis=1)[anchor]
    far = _FAR[p.shape[1]]
    overall = max(far * np.median(misfit[anchors]), _NEGLIGIBLE * np.median(size[anchors]))
    kept = (misfit <= overall) | ((misfit <= far * nearby) & (nearby <= _LAWLESS * size))
    if len(anchors) <= _NEIGHBOURS:  # too few to tell an outlier from the law
        kept[:] = True
    judged = anchors[kept[anchors]]
    return Screening(kept, anchor, _weights(size, size[judged], misfit[judged]))


def _weights(size: Floats, judged_size: Floats, misfit: Floats) -> Floats:
    """The likeliest mix of a constant noise and one in proportion to the size."""
    unit = np.mean(judged_size**2)
    if not (unit and misfit.any()):
        return np.ones(len(size))
    shares = _CONSTANT_SHARES[:, None]
    variances = shares + (1 - shares) * judged_size**2 / unit
    surprise = np.log(np.mean(misfit**2 / variances, axis=1)) + np.log(variances).mean(axis=1)
    share = _CONSTANT_SHARES[surprise.argmin()]
    return np.asarray(1 / (share + (1 - share) * size**2 / unit))


def group_means(groups: Ints, weight: Floats, values: Floats) -> tuple[Floats, Floats]:
    """The weighted mean of the values in each group that has any, and the group's weight."""
    total = np.asarray(np.bincount(groups, weight), dtype=float)
    sums = np.column_stack([np.bincount(groups, weight * column) for column in values.T])
    return sums[total > 0] / total[total > 0, None], total[total > 0]
