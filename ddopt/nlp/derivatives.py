"""A model's rows as functions of one vector, with sparse derivatives of a fixed pattern."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

from ddopt.arrays import Floats, Ints, Sparse
from ddopt.nlp.graph import OPERATIONS, SUM, Graph
from ddopt.nlp.terms import Forms, Terms

# --- Carry sparse vectors along the edges of a graph, one level at a time.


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
        """Result new entries, which are sorted by node."""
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


# --- A graph as arrays: the value of every node, and its derivatives by its own arguments.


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


# --- Values and sparse derivatives of the terms that are not quadratic, by sweeps of their graph.


class NonlinearRows:
    """The same entry lists as `QuadraticRows`. A value outside a function's domain is NaN.

    Three sweeps apply the chain rule, with L = Σ multipliers[i] gᵢ:
    - upward, each node's gradient ∇v;
    - downward, each node's adjoint ∂L/∂v;
    - downward, the gradient of each adjoint. At a variable, that is its row of the Hessian.
    """

    def __init__(self, terms: Terms) -> None:
        self._tape = tape = Tape(terms.reader.graph)
        self._count = len(terms.linear.constants)
        self._rows, self._outputs = np.array(list(terms.outputs.items()), dtype=np.int64).T
        leaves, columns = tape.leaves[tape.leaf_varies], tape.leaf_columns[tape.leaf_varies]
        self._ones = np.ones(len(leaves))
        self._gradients = Sweep(tape.levels, (tape.users, tape.arguments), (leaves, columns))
        which, self._in_jacobian = self._gradients.entries(self._outputs)
        self.jacobian_rows = self._rows[which]
        self.jacobian_columns = self._gradients.columns[self._in_jacobian]

        depths, down = tape.levels.max() - tape.levels, (tape.arguments, tape.users)
        # An adjoint is a vector of one entry. Every node has a seed, which is zero but at a row.
        nodes = np.arange(len(depths))
        self._adjoints = Sweep(depths, down, (nodes, np.zeros_like(nodes)))
        self._of_bend = self._adjoints.entries(tape.bent)[1]
        self._bends, self._of_second = self._gradients.entries(tape.second)
        seeds = tape.first[self._bends], self._gradients.columns[self._of_second]
        self._adjoint_gradients = Sweep(depths, down, seeds)
        which, entries = self._adjoint_gradients.entries(leaves)
        i, j = columns[which], self._adjoint_gradients.columns[entries]
        lower = i >= j
        self.hessian_rows, self.hessian_columns = i[lower], j[lower]
        self._in_hessian = entries[lower]

    @np.errstate(all="ignore")
    def values(self, x: Floats) -> Floats:
        found = np.zeros(self._count)
        found[self._rows] = self._tape.values(x)[self._outputs]
        return found

    @np.errstate(all="ignore")
    def jacobian(self, x: Floats) -> Floats:
        slopes = self._tape.slopes(self._tape.values(x))
        return self._gradients.run(slopes, self._ones)[self._in_jacobian]

    @np.errstate(all="ignore")
    def hessian(self, x: Floats, multipliers: Floats) -> Floats:
        values = self._tape.values(x)
        slopes = self._tape.slopes(values)
        gradients = self._gradients.run(slopes, self._ones)
        at_rows = np.bincount(self._outputs, multipliers[self._rows], len(values)).astype(float)
        bends = self._adjoints.run(slopes, at_rows)[self._of_bend] * self._tape.curvatures(values)
        seeds = bends[self._bends] * gradients[self._of_second]
        return np.asarray(self._adjoint_gradients.run(slopes, seeds)[self._in_hessian])


# --- Values and derivatives of quadratic rows, by sparse array operations alone.


class QuadraticRows:
    """g(x) = Lx + c + S[(Ax + a) ∘ (Bx + b)], where S sums each row's products.

    Derivatives come as lists of entries, in which a position may occur more than once.
    """

    def __init__(self, terms: Terms) -> None:
        count = len(terms.unknowns)
        self.linear, self.constants = _matrix(terms.linear, count)
        self.left, self.left_constants = _matrix(terms.left, count)
        self.right, self.right_constants = _matrix(terms.right, count)
        self.owners = np.array(terms.product_rows, dtype=np.int64)
        self.factors = np.array(terms.product_factors, dtype=float)
        self._of_left, self._of_right = _rows(self.left), _rows(self.right)

        self.jacobian_rows = np.concatenate(
            [_rows(self.linear), self.owners[self._of_left], self.owners[self._of_right]]
        )
        self.jacobian_columns = np.concatenate(
            [self.linear.indices, self.left.indices, self.right.indices]
        )

        # Pair each entry of a product's left form with each entry of its right form.
        partners = np.diff(self.right.indptr)[self._of_left]
        first = np.repeat(np.arange(self.left.nnz), partners)
        product = self._of_left[first]
        within = np.arange(len(first)) - (np.cumsum(partners) - partners)[first]
        second = self.right.indptr[product] + within
        i, j = self.left.indices[first], self.right.indices[second]
        self.hessian_rows, self.hessian_columns = np.maximum(i, j), np.minimum(i, j)
        self.hessian_owners = self.owners[product]
        self.curvatures = (
            self.factors[product] * self.left.data[first] * self.right.data[second] * (1 + (i == j))
        )

    def values(self, x: Floats) -> Floats:
        left, right = self._sides(x)
        products = np.bincount(self.owners, self.factors * left * right, len(self.constants))
        return np.asarray(self.linear @ x + self.constants + products)

    def jacobian(self, x: Floats) -> Floats:
        left, right = self._sides(x)
        return np.concatenate(
            [
                self.linear.data,
                self.left.data * (self.factors * right)[self._of_left],
                self.right.data * (self.factors * left)[self._of_right],
            ]
        )

    def hessian(self, multipliers: Floats) -> Floats:
        """The lower triangle of Σ multipliers[i] ∇²gᵢ."""
        return np.asarray(self.curvatures * multipliers[self.hessian_owners])

    def _sides(self, x: Floats) -> tuple[Floats, Floats]:
        return self.left @ x + self.left_constants, self.right @ x + self.right_constants


def _matrix(forms: Forms, count: int) -> tuple[Sparse, Floats]:
    arrays = (
        np.array(forms.coefficients, dtype=float),
        np.array(forms.columns, dtype=np.int64),
        np.array(forms.starts, dtype=np.int64),
    )
    matrix = sp.csr_array(arrays, shape=(len(forms.constants), count))
    matrix.sum_duplicates()
    return matrix, np.array(forms.constants, dtype=float)


def _rows(matrix: Sparse) -> Ints:
    return np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))


# --- A model's rows as functions of one vector, with sparse derivatives of a fixed pattern.


class Pattern:
    """The distinct positions, sorted by row, of a list of entries."""

    def __init__(self, rows: Ints, columns: Ints, width: int) -> None:
        keys = rows * width + columns
        order = np.argsort(keys, kind="stable")  # they come in long sorted runs, which this merges
        is_new = np.diff(keys[order], prepend=-1) != 0
        self._places = np.empty(len(keys), dtype=np.int64)
        self._places[order] = np.cumsum(is_new) - 1
        self.rows, self.columns = rows[order[is_new]], columns[order[is_new]]

    def gather(self, *entries: Floats) -> Floats:
        summed = np.bincount(self._places, np.concatenate(entries), len(self.rows))
        return summed.astype(float, copy=False)


class Functions:
    """The sum of the quadratic and the other terms."""

    def __init__(self, terms: Terms) -> None:
        self._quadratic = QuadraticRows(terms)
        self._others = [NonlinearRows(terms)] if terms.outputs else []
        self._parts: list[QuadraticRows | NonlinearRows] = [self._quadratic, *self._others]
        self.count, width = len(terms.linear.constants), len(terms.unknowns)
        self.jacobian_pattern = Pattern(
            np.concatenate([part.jacobian_rows for part in self._parts]),
            np.concatenate([part.jacobian_columns for part in self._parts]),
            width,
        )
        self.hessian_pattern = Pattern(
            np.concatenate([part.hessian_rows for part in self._parts]),
            np.concatenate([part.hessian_columns for part in self._parts]),
            width,
        )

    def values(self, x: Floats) -> Floats:
        return sum((part.values(x) for part in self._others), self._quadratic.values(x))

    def jacobian(self, x: Floats) -> Floats:
        return self.jacobian_pattern.gather(*(part.jacobian(x) for part in self._parts))

    def hessian(self, x: Floats, multipliers: Floats) -> Floats:
        """The lower triangle of Σ multipliers[i] ∇²gᵢ."""
        others = (part.hessian(x, multipliers) for part in self._others)
        return self.hessian_pattern.gather(self._quadratic.hessian(multipliers), *others)

    def sensitivity(self, x: Floats, sizes: Floats) -> Floats:
        """By row, the largest change that one term makes when x moves by `sizes`."""
        first, second = self.jacobian_pattern, self._quadratic
        largest = np.zeros(self.count)
        np.fmax.at(largest, first.rows, np.abs(self.jacobian(x)) * sizes[first.columns])
        spans = sizes[second.hessian_rows] * sizes[second.hessian_columns]
        np.fmax.at(largest, second.hessian_owners, np.abs(second.curvatures) * spans)
        for part in self._others:  # the last row is an objective, which has no slope at a minimum
            curvatures = part.hessian(x, np.eye(1, self.count, self.count - 1)[0])
            spans = sizes[part.hessian_rows] * sizes[part.hessian_columns]
            largest[-1] = np.fmax.reduce(np.abs(curvatures) * spans, initial=largest[-1])
        return largest
