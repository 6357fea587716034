"""From rows (p, q) to a graph: drop the outliers, average the rest in groups, and regress."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from ddopt.arrays import Bools, Floats, Ints
from ddopt.fitting.screening import Graph, group_means, judge, noise_weights, sample

# From p, q and weights to a graph, and the degrees of freedom that it spends on each component.
Method: TypeAlias = Callable[[Floats, Floats, Floats], tuple[Graph, float]]

# The groups are split in halves again until so many were used in all, within these limits. Few
# rows are cheap to fit, and need the steadier estimate of the error.
_GROUPS_IN_ALL, _LEAST_SPLITS, _MOST_SPLITS = 2000, 1, 4

# Rows come in runs if, in a sample of the first count, this share repeats one of at least so many
# settings. A plateau, such as no flux below a threshold, is a single setting.
_MOST_RUNS, _IN_RUNS, _LEAST_RUNS = 4096, 0.8, 3


@dataclass(frozen=True, eq=False)
class Regression:
    """The weighted means of groups of rows, and the method that fits a graph to them."""

    method: Method
    p: Floats
    q: Floats
    weight: Floats

    def fit(self, groups: Ints | slice = slice(None)) -> tuple[Graph, float]:
        """The graph through these groups, and the degrees of freedom that it spends."""
        return self.method(self.p[groups], self.q[groups], self.weight[groups])

    def halves(self) -> Iterator[Graph]:
        """Graphs through random halves. They differ from the whole's as that does from the law."""
        count, random = len(self.p), np.random.default_rng(0)
        for _ in range(np.clip(_GROUPS_IN_ALL // count, _LEAST_SPLITS, _MOST_SPLITS)):
            for half in np.array_split(random.permutation(count), min(2, count)):
                yield self.fit(half)[0]


def repeated_runs(e: Floats, s: Floats) -> Ints | None:
    """By row, the number of its run, if the same few gradients or fluxes were set again and again.

    The rows of a run line up along the other quantity. They must be averaged, or a fit would take
    that line for a step in the law.
    """
    some = sample(len(e), _MOST_RUNS)
    for setting in (e, s):
        counts = np.unique(setting[some], axis=0, return_counts=True)[1]
        if np.sum(counts > 1) >= _LEAST_RUNS and counts[counts > 1].sum() >= _IN_RUNS * len(some):
            return np.unique(setting, axis=0, return_inverse=True)[1].ravel()
    return None


def screened(
    method: Method,
    p: Floats,
    q: Floats,
    *,
    trusted: Ints,
    runs: Ints | None,
    exempt: Bools | bool = False,
) -> tuple[Regression, Bools]:
    """The regression on the rows that agree with a fit to the `trusted` ones, and which do.

    A row's group is its run, or among many rows the nearest trusted one. No `exempt` row is
    dropped.
    """

    def averaged(groups: Ints, weight: Floats, rows: Ints | slice) -> Regression:
        means, total = group_means(groups[rows], weight[rows], np.hstack([p[rows], q[rows]]))
        mean_p, mean_q = np.hsplit(means, 2)
        return Regression(method, mean_p, mean_q, total)

    weight = noise_weights(p, q, trusted)
    groups = np.arange(len(p)) if runs is None else runs
    pilot, _ = averaged(groups, weight, trusted).fit()
    kept, nearest = judge(p, q, trusted, pilot)
    kept |= exempt
    groups = nearest if groups.max() > 2 * len(trusted) else groups
    return averaged(groups, weight * kept, slice(None)), kept
