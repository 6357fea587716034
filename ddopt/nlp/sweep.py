"""Carry sparse vectors along the edges of a graph, one level at a time."""

from __future__ import annotations

import numpy as np

from ddopt.arrays import Floats, Ints


class Sweep:
    """Each node's vector is its seeds + Σ weight · the source's vector, over the edges into it.

    `edges` are (targets, sources), each from a lower level to a higher one, and `seeds` are
    (nodes, columns). Which entries there are, and what is added to which, is worked out once.
    """

    def __init__(self, levels: Ints, edges: tuple[Ints, Ints], seeds: tuple[Ints, Ints]) -> None:
        (targets, sources), (seed_nodes, seed_columns) = edges, seeds
        self._starts, self._counts = np.zeros((2, len(levels)), dtype=np.int64)
        self.columns = np.empty(len(seed_nodes), dtype=np.int64)
        self._steps: list[tuple[slice, Ints, Ints, Ints, Ints]] = []
        self._size, width = 0, int(seed_columns.max(initial=0)) + 1
        depth = int(levels.max(initial=0)) + 1
        by_level = grouped(levels[targets], depth), grouped(levels[seed_nodes], depth)
        for edges_in, seeds_in in zip(*by_level, strict=True):
            which, entries = self.entries(sources[edges_in])
            carriers = edges_in[which]
            nodes = np.concatenate([seed_nodes[seeds_in], targets[carriers]])
            columns = np.concatenate([seed_columns[seeds_in], self.columns[entries]])
            if len(nodes):
                keys, places = np.unique(nodes * width + columns, return_inverse=True)
                span = self._append(keys // width, keys % width)
                self._steps.append((span, places, seeds_in, carriers, entries))

    def entries(self, nodes: Ints) -> tuple[Ints, Ints]:
        """For all entries of these nodes' vectors: the position in `nodes`, and the entry."""
        counts = self._counts[nodes]
        which = np.repeat(np.arange(len(nodes)), counts)
        shifts = self._starts[nodes] - (np.cumsum(counts) - counts)
        return which, np.arange(len(which)) + shifts[which]

    def run(self, weights: Floats, seeds: Floats) -> Floats:
        found = np.empty(self._size)
        for span, places, seeds_in, carriers, entries in self._steps:
            parts = np.concatenate([seeds[seeds_in], weights[carriers] * found[entries]])
            found[span] = np.bincount(places, parts)
        return found

    def _append(self, nodes: Ints, columns: Ints) -> slice:
        """Record new entries, which are sorted by node."""
        span = slice(self._size, self._size + len(nodes))
        if span.stop > len(self.columns):
            self.columns = np.resize(self.columns, 2 * span.stop)
        self.columns[span], self._size = columns, span.stop
        first = np.searchsorted(nodes, nodes)
        self._starts[nodes] = span.start + first
        self._counts[nodes] = np.searchsorted(nodes, nodes, side="right") - first
        return span


def grouped(labels: Ints, count: int) -> list[Ints]:
    """For each label from 0 to count − 1, the positions that have it."""
    order = np.argsort(labels, kind="stable")
    return np.split(order, np.searchsorted(labels[order], np.arange(1, count)))
