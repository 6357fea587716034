"""From rows (p, q) to a graph: drop the outliers, average the rest in groups, and regress."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from ddopt.arrays import Bools, Floats, Ints
from ddopt.fitting.screening import Graph, group_means, judge, noise_weights

# From p, q and weights to a graph, and the degrees of freedom that it spends on each component.
Method: TypeAlias = Callable[[Floats, Floats, Floats], tuple[Graph, float]]

# The groups are split in halves again until so many were used in all, within these limits. Few
# rows are cheap to fit, and need the steadier estimate of the error.
_GROUPS_IN_ALL, _LEAST_SPLITS, _MOST_SPLITS = 2000, 1, 4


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


def screened(
    method: Method, p: Floats, q: Floats, *, trusted: Ints, exempt: Bools | bool = False
) -> tuple[Regression, Bools]:
    """The regression on the rows that agree with a fit to the `trusted` ones, and which do.

    Each row joins the group of the nearest trusted row. No `exempt` row is dropped.
    """
    weight = noise_weights(p, q, trusted)
    pilot, _ = method(p[trusted], q[trusted], weight[trusted])
    kept, nearest = judge(p, q, trusted, pilot)
    kept |= exempt
    groups = nearest if len(p) > 2 * len(trusted) else np.arange(len(p))
    means, weight = group_means(groups, weight * kept, np.hstack([p, q]))
    mean_p, mean_q = np.hsplit(means, 2)
    return Regression(method, mean_p, mean_q, weight), kept
