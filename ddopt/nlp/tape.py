"""A graph as arrays: the value of every node, and its derivatives by its own arguments."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from ddopt.arrays import Floats, Ints
from ddopt.nlp.graph import SUM, Graph
from ddopt.nlp.operations import OPERATIONS
from ddopt.nlp.sweep import grouped


class Tape:
    """The nodes of one kind on one level are evaluated together.

    Edge i leads from `users[i]` to `arguments[i]`; only those to a node that varies are listed.
    Each second derivative is that of `bent[i]` by `first[i]` and `second[i]`, in both orders.
    """

    def __init__(self, graph: Graph) -> None:
        self.levels = np.array(graph.levels)
        self._starts, self._arguments = np.array(graph.starts), np.array(graph.arguments, np.int64)
        self._weights = np.array(graph.weights)
        self._preset = np.zeros(len(self.levels))
        self._preset[list(graph.constants.values())] = list(graph.constants)
        self.leaf_columns = np.array(list(graph.unknowns))
        self.leaves = np.array(list(graph.unknowns.values()))

        kinds, varies = np.array(graph.kinds), np.array(graph.varies)
        users = np.repeat(np.arange(len(kinds)), np.diff(self._starts))
        self._live = np.flatnonzero(varies[self._arguments])
        self.users, self.arguments = users[self._live], self._arguments[self._live]
        self.leaf_varies = varies[self.leaves]

        depth = int(self.levels.max()) + 1
        self._steps: list[list[tuple[str, Ints, Any]]] = [[] for _ in range(depth)]
        self._slopes: list[tuple[Callable[..., Any], Ints, list[Ints], Ints]] = []
        self._curvatures: list[tuple[Callable[..., Any], Ints, list[Ints]]] = []
        self._pairs = [np.zeros((3, 0), dtype=np.int64)]
        self._plan_sums(np.flatnonzero(kinds[users] == SUM), users)
        for kind in sorted(OPERATIONS.keys() & graph.kinds):
            self._plan(kind, np.flatnonzero(kinds == kind), varies)
        self.bent, self.first, self.second = np.concatenate(self._pairs, axis=1)

    def values(self, x: Floats) -> Floats:
        """By node. Whatever depends on an overflow or a pole is NaN, as its derivatives are."""
        v = self._preset.copy()
        v[self.leaves] = x[self.leaf_columns]
        for level in self._steps:
            for kind, nodes, inputs in level:
                if kind == SUM:
                    places, weights, terms = inputs
                    found = np.bincount(places, weights * v[terms])
                else:
                    found = OPERATIONS[kind].value(*(v[each] for each in inputs))
                v[nodes] = found + 0 * found  # 0 · ∞ is NaN
        return v

    def slopes(self, v: Floats) -> Floats:
        """By edge, given the values."""
        found = self._weights.copy()
        for slope, nodes, inputs, edges in self._slopes:
            found[edges] = slope(v[nodes], *(v[each] for each in inputs))
        return found[self._live]

    def curvatures(self, v: Floats) -> Floats:
        parts = [
            np.broadcast_to(curvature(v[nodes], *(v[each] for each in inputs)), len(nodes))
            for curvature, nodes, inputs in self._curvatures
        ]
        return np.concatenate([np.zeros(0), *parts])

    def _plan_sums(self, edges: Ints, users: Ints) -> None:
        groups = grouped(self.levels[users[edges]], len(self._steps))
        for level, group in zip(self._steps, groups, strict=True):
            if len(here := edges[group]):
                nodes, places = np.unique(users[here], return_inverse=True)
                level.append((SUM, nodes, (places, self._weights[here], self._arguments[here])))

    def _plan(self, kind: str, nodes: Ints, varies: Any) -> None:
        operation = OPERATIONS[kind]
        inputs = [self._arguments[self._starts[nodes] + i] for i in range(len(operation.slopes))]
        groups = grouped(self.levels[nodes], len(self._steps))
        for level, group in zip(self._steps, groups, strict=True):
            if len(group):
                level.append((kind, nodes[group], [each[group] for each in inputs]))
        for i, slope in enumerate(operation.slopes):
            live = varies[inputs[i]]
            given = [each[live] for each in inputs]
            self._slopes.append((slope, nodes[live], given, self._starts[nodes[live]] + i))
        for (i, j), curvature in operation.curvatures.items():
            live = varies[inputs[i]] & varies[inputs[j]]
            given = [each[live] for each in inputs]
            for first, second in sorted({(i, j), (j, i)}):
                self._curvatures.append((curvature, nodes[live], given))
                self._pairs.append(np.array([nodes[live], given[first], given[second]]))
