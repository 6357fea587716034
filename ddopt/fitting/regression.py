"""From rows (p, q) to a graph: drop the outliers, average the rest in groups, and fit.

The fit itself is `fit_spline` or `fit_curve`. Fitting again to halves of the groups estimates its
error.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from ddopt.arrays import Bools, Floats, Ints
from ddopt.fitting.screening import Graph, find_inliers, group_means, noise_weights, subsample

# From p, q and weights to a graph, and the degrees of freedom that it spends on each component.
FitMethod: TypeAlias = Callable[[Floats, Floats, Floats], tuple[Graph, float]]

# Halving is repeated until about this many groups were used in all, within the limits below. Few
# groups are cheap to fit, and their estimate of the error varies more.
_GROUPS_IN_ALL = 2000
_MIN_SPLITS, _MAX_SPLITS = 1, 4

# A run is a series of readings at one imposed gradient or flux. To look for runs, this many rows
# are sampled.
_RUN_SAMPLE = 4096
# The rows come in runs if this share of them repeats a value, in at least this many runs. One run
# is not enough: a plateau, such as no flux below a threshold, repeats a value too.
_SHARE_IN_RUNS = 0.8
_MIN_RUNS = 3


@dataclass(frozen=True, eq=False)
class Regression:
    """The weighted means of groups of rows, and the method that fits a graph to them."""

    method: FitMethod
    p: Floats
    q: Floats
    weight: Floats

    def fit(self, groups: Ints | slice = slice(None)) -> tuple[Graph, float]:
        """The graph through these groups, and the degrees of freedom that it spends."""
        return self.method(self.p[groups], self.q[groups], self.weight[groups])

    def halves(self) -> Iterator[Graph]:
        """Graphs through random halves of the groups.

        They differ from the graph through all groups about as much as that does from the true law.
        """
        count, random = len(self.p), np.random.default_rng(0)
        for _ in range(np.clip(_GROUPS_IN_ALL // count, _MIN_SPLITS, _MAX_SPLITS)):
            for half in np.array_split(random.permutation(count), min(2, count)):
                yield self.fit(half)[0]


def robust_regression(
    method: FitMethod,
    p: Floats,
    q: Floats,
    *,
    trusted: Ints,
    runs: Ints | None,
    exempt: Bools | bool = False,
) -> tuple[Regression, Bools]:
    """The regression without the outliers, and by row whether it was kept.

    An outlier is a row that misses a pilot fit to the `trusted` rows, and is not `exempt`. Rows
    are grouped by their `runs`, if any. Where that leaves over twice as many groups as trusted
    rows, they are grouped by the nearest trusted row instead.
    """

    def averaged(groups: Ints, weight: Floats, rows: Ints | slice) -> Regression:
        means, total = group_means(groups[rows], weight[rows], np.hstack([p[rows], q[rows]]))
        mean_p, mean_q = np.hsplit(means, 2)
        return Regression(method, p=mean_p, q=mean_q, weight=total)

    weight = noise_weights(p, q, trusted)
    groups = np.arange(len(p)) if runs is None else runs
    pilot, _ = averaged(groups, weight, trusted).fit()
    kept, nearest = find_inliers(p, q, trusted=trusted, pilot=pilot)
    kept |= exempt
    if groups.max() > 2 * len(trusted):
        groups = nearest
    return averaged(groups, weight * kept, slice(None)), kept


def repeated_runs(e: Floats, s: Floats) -> Ints | None:
    """By row, the number of its run, if the same few gradients or fluxes were set again and again.

    The rows of a run line up along the other quantity. They must be averaged, or a fit would take
    that line for a step in the law.
    """
    some = subsample(len(e), _RUN_SAMPLE)
    for setting in (e, s):
        counts = np.unique(setting[some], axis=0, return_counts=True)[1]
        repeats = counts[counts > 1]
        if len(repeats) >= _MIN_RUNS and repeats.sum() >= _SHARE_IN_RUNS * len(some):
            return np.unique(setting, axis=0, return_inverse=True)[1].ravel()
    return None
