"""Values and exact sparse derivatives of a model's functions g(x).

Linear terms and products of affine forms are differentiated in closed form, with sparse matrices.
The other terms are differentiated automatically on their graph: in forward mode for the Jacobian,
and forward over reverse for the Hessian. All nodes of one level are handled as one array. Where the
nonzero entries lie is worked out once, as IPOPT requires.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

from ddopt.arrays import Floats, Ints, Sparse
from ddopt.nlp.graph import OPERATIONS, SUM, Graph
from ddopt.nlp.terms import AffineForms, SplitFunctions

# IPOPT's own type for indices, which are most of the memory here.
_INDEX = np.int32


class Functions:
    """The vector g(x) of `count` functions: the sum of their quadratic terms and of the others.

    `jacobian` and `hessian` return the values at the positions of the corresponding pattern.
    """

    def __init__(self, terms: SplitFunctions) -> None:
        self._quadratic = _QuadraticTerms(terms)
        self._graph_parts = [_GraphTerms(terms)] if terms.outputs else []
        self._parts: list[_QuadraticTerms | _GraphTerms] = [self._quadratic, *self._graph_parts]
        self.count, width = len(terms.linear.constants), len(terms.unknowns)
        self.jacobian_pattern = _SparsityPattern(
            [part.jacobian_positions() for part in self._parts], width
        )
        self.hessian_pattern = _SparsityPattern(
            [(part.hessian_rows, part.hessian_columns) for part in self._parts], width
        )

    def values(self, x: Floats) -> Floats:
        return sum((part.values(x) for part in self._graph_parts), self._quadratic.values(x))

    def jacobian(self, x: Floats) -> Floats:
        return self.jacobian_pattern.sum_entries(*(part.jacobian(x) for part in self._parts))

    def hessian(self, x: Floats, multipliers: Floats) -> Floats:
        """The lower triangle of Σ multipliers[i] ∇²gᵢ."""
        others = (part.hessian(x, multipliers) for part in self._graph_parts)
        return self.hessian_pattern.sum_entries(self._quadratic.hessian(multipliers), *others)

    def sensitivity(self, x: Floats, sizes: Floats) -> Floats:
        """For each function, the largest change that one term makes when x moves by `sizes`.

        That is the largest of |∂g/∂xⱼ| sizesⱼ and |∂²g/∂xⱼ∂xₖ| sizesⱼ sizesₖ. The graph's second
        derivatives count only for the last function: an objective has no slope at its minimum.
        """
        pattern, quadratic = self.jacobian_pattern, self._quadratic
        largest = np.zeros(self.count)
        np.fmax.at(largest, pattern.rows, np.abs(self.jacobian(x)) * sizes[pattern.columns])
        spans = sizes[quadratic.hessian_rows] * sizes[quadratic.hessian_columns]
        np.fmax.at(largest, quadratic.hessian_owners, np.abs(quadratic.curvatures) * spans)
        for part in self._graph_parts:
            only_last = np.eye(1, self.count, self.count - 1)[0]
            curvatures = part.hessian(x, only_last)
            spans = sizes[part.hessian_rows] * sizes[part.hessian_columns]
            largest[-1] = np.fmax.reduce(np.abs(curvatures) * spans, initial=largest[-1])
        return largest


class _SparsityPattern:
    """The distinct positions, sorted by row, in lists of a matrix's entries as (rows, columns)."""

    def __init__(self, positions: list[tuple[Ints, Ints]], width: int) -> None:
        keys = np.concatenate([rows * np.int64(width) + columns for rows, columns in positions])
        order = np.argsort(keys, kind="stable")  # they come in long sorted runs, which this merges
        keys = keys[order]
        is_new = np.ones(len(keys), bool)
        is_new[1:] = keys[1:] != keys[:-1]
        self._places = np.empty(len(keys), dtype=_INDEX)
        self._places[order] = np.cumsum(is_new, dtype=_INDEX) - 1
        del order
        keys = keys[is_new]
        self.rows, self.columns = (keys // width).astype(_INDEX), (keys % width).astype(_INDEX)

    def sum_entries(self, *entries: Floats) -> Floats:
        """The value at each position, given the entries in the order of the original list."""
        summed = np.bincount(self._places, np.concatenate(entries), len(self.rows))
        return summed.astype(float, copy=False)


class _QuadraticTerms:
    """g(x) = Lx + c + S[(Ax + a) ∘ (Bx + b)], where S sums each function's weighted products.

    A product φ (α·x + a)(β·x + b) has the gradient φ (β·x + b) α + φ (α·x + a) β, and the constant
    Hessian φ (αβᵀ + βαᵀ). Derivatives are lists of entries, in which a position may recur.
    """

    def __init__(self, terms: SplitFunctions) -> None:
        count = len(terms.unknowns)
        self.linear, self.constants = _to_matrix(terms.linear, count)
        self.left, self.left_constants = _to_matrix(terms.left, count)
        self.right, self.right_constants = _to_matrix(terms.right, count)
        self.owners = np.array(terms.product_owners, dtype=_INDEX)
        self.factors = np.array(terms.product_factors, dtype=float)
        self._of_left, self._of_right = _entry_rows(self.left), _entry_rows(self.right)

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

    def jacobian_positions(self) -> tuple[Ints, Ints]:
        """The row and the column of each entry of `jacobian`."""
        rows = [_entry_rows(self.linear), self.owners[self._of_left], self.owners[self._of_right]]
        columns = [self.linear.indices, self.left.indices, self.right.indices]
        return np.concatenate(rows), np.concatenate(columns)

    def values(self, x: Floats) -> Floats:
        left, right = self._affine_factors(x)
        products = np.bincount(self.owners, self.factors * left * right, len(self.constants))
        return np.asarray(self.linear @ x + self.constants + products)

    def jacobian(self, x: Floats) -> Floats:
        left, right = self._affine_factors(x)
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

    def _affine_factors(self, x: Floats) -> tuple[Floats, Floats]:
        return self.left @ x + self.left_constants, self.right @ x + self.right_constants


def _to_matrix(forms: AffineForms, count: int) -> tuple[Sparse, Floats]:
    arrays = np.asarray(forms.coefficients), np.asarray(forms.columns), np.asarray(forms.starts)
    matrix = sp.csr_array(arrays, shape=(len(forms.constants), count))
    matrix.sum_duplicates()
    return matrix, np.array(forms.constants)


def _entry_rows(matrix: Sparse) -> Ints:
    """The row of each stored entry of a CSR matrix."""
    return np.repeat(np.arange(matrix.shape[0], dtype=_INDEX), np.diff(matrix.indptr))


class _GraphTerms:
    """The terms in the graph, with derivatives as lists of entries, like `_QuadraticTerms`.

    With v a node, a and b its arguments, and L = Σ multipliers[i] gᵢ, the chain rule gives:

        upward, the gradients      ∇v = Σₐ ∂v/∂a ∇a
        downward, the adjoints     ā = ∂L/∂a = Σᵥ ∂v/∂a v̄
        downward, their gradients  ∇ā = Σᵥ (∂v/∂a ∇v̄ + v̄ Σ_b ∂²v/∂a∂b ∇b)

    At a variable, ∇ā is its row of the Hessian. A value outside an operation's domain is NaN.
    """

    def __init__(self, terms: SplitFunctions) -> None:
        self._tape = tape = _Tape(terms.reader.graph)
        self._count = len(terms.linear.constants)
        self._owners, self._outputs = np.array(list(terms.outputs.items()), dtype=np.int64).T
        leaves, columns = tape.leaves[tape.leaf_varies], tape.leaf_columns[tape.leaf_varies]
        self._ones = np.ones(len(leaves))
        self._gradients = _Propagation(tape.levels, (tape.users, tape.arguments), (leaves, columns))
        which, self._in_jacobian = self._gradients.entries(self._outputs)
        self._jacobian_rows = self._owners[which]

        depths, down = tape.levels.max() - tape.levels, (tape.arguments, tape.users)
        # An adjoint is a vector of one entry. Every node has a seed, nonzero only at an output.
        nodes = np.arange(len(depths))
        self._adjoints = _Propagation(depths, down, (nodes, np.zeros_like(nodes)))
        self._of_curved = self._adjoints.entries(tape.curved)[1]
        self._curvature_of_seed, self._of_second = self._gradients.entries(tape.second)
        seeds = tape.first[self._curvature_of_seed], self._gradients.columns[self._of_second]
        self._adjoint_gradients = _Propagation(depths, down, seeds)
        which, entries = self._adjoint_gradients.entries(leaves)
        i, j = columns[which], self._adjoint_gradients.columns[entries]
        lower = i >= j
        self.hessian_rows, self.hessian_columns = i[lower], j[lower]
        self._in_hessian = entries[lower]

    def jacobian_positions(self) -> tuple[Ints, Ints]:
        return self._jacobian_rows, self._gradients.columns[self._in_jacobian]

    @np.errstate(all="ignore")
    def values(self, x: Floats) -> Floats:
        found = np.zeros(self._count)
        found[self._owners] = self._tape.values(x)[self._outputs]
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
        at_outputs = np.bincount(self._outputs, multipliers[self._owners], len(values))
        adjoints = self._adjoints.run(slopes, at_outputs.astype(float))
        weighted_curvatures = adjoints[self._of_curved] * self._tape.curvatures(values)
        seeds = weighted_curvatures[self._curvature_of_seed] * gradients[self._of_second]
        return np.asarray(self._adjoint_gradients.run(slopes, seeds)[self._in_hessian])


class _Tape:
    """Evaluates a graph: each node's value, and its derivatives by its own arguments.

    The nodes of one kind on one level are evaluated together. Edge i leads from `users[i]` to
    `arguments[i]`; only edges to a node that depends on a variable are listed. Second derivative i
    is that of the node `curved[i]` by the nodes `first[i]` and `second[i]`. A mixed derivative is
    listed in both orders.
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
        self._varying_edges = np.flatnonzero(varies[self._arguments])
        self.users = users[self._varying_edges]
        self.arguments = self._arguments[self._varying_edges]
        self.leaf_varies = varies[self.leaves]

        depth = int(self.levels.max()) + 1
        self._steps: list[list[tuple[str, Ints, Any]]] = [[] for _ in range(depth)]
        self._slopes: list[tuple[Callable[..., Any], Ints, list[Ints], Ints]] = []
        self._curvatures: list[tuple[Callable[..., Any], Ints, list[Ints]]] = []
        self._pairs = [np.zeros((3, 0), dtype=np.int64)]
        self._plan_sums(np.flatnonzero(kinds[users] == SUM), users)
        for kind in sorted(OPERATIONS.keys() & graph.kinds):
            self._plan(kind, np.flatnonzero(kinds == kind), varies)
        self.curved, self.first, self.second = np.concatenate(self._pairs, axis=1)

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
        """The derivative of a node by its argument, for each edge, given the nodes' values v."""
        found = self._weights.copy()
        for slope, nodes, inputs, edges in self._slopes:
            found[edges] = slope(v[nodes], *(v[each] for each in inputs))
        return found[self._varying_edges]

    def curvatures(self, v: Floats) -> Floats:
        """The second derivatives, in the order of `curved`, given the nodes' values v."""
        parts = [
            np.broadcast_to(curvature(v[nodes], *(v[each] for each in inputs)), len(nodes))
            for curvature, nodes, inputs in self._curvatures
        ]
        return np.concatenate([np.zeros(0), *parts])

    def _plan_sums(self, edges: Ints, users: Ints) -> None:
        """Schedule the sums that these edges belong to, as one step on each level."""
        groups = _group_by(self.levels[users[edges]], len(self._steps))
        for level, group in zip(self._steps, groups, strict=True):
            here = edges[group]
            if len(here):
                nodes, places = np.unique(users[here], return_inverse=True)
                level.append((SUM, nodes, (places, self._weights[here], self._arguments[here])))

    def _plan(self, kind: str, nodes: Ints, varies: Any) -> None:
        """Schedule the nodes of one operation: values by level, and derivatives all at once."""
        operation = OPERATIONS[kind]
        inputs = [self._arguments[self._starts[nodes] + i] for i in range(len(operation.slopes))]
        groups = _group_by(self.levels[nodes], len(self._steps))
        for level, group in zip(self._steps, groups, strict=True):
            if len(group):
                level.append((kind, nodes[group], [each[group] for each in inputs]))
        for i, slope in enumerate(operation.slopes):
            varying = varies[inputs[i]]
            given = [each[varying] for each in inputs]
            self._slopes.append((slope, nodes[varying], given, self._starts[nodes[varying]] + i))
        for (i, j), curvature in operation.curvatures.items():
            varying = varies[inputs[i]] & varies[inputs[j]]
            given = [each[varying] for each in inputs]
            for first, second in sorted({(i, j), (j, i)}):
                self._curvatures.append((curvature, nodes[varying], given))
                self._pairs.append(np.array([nodes[varying], given[first], given[second]]))


class _Propagation:
    """Carries sparse vectors through a graph: vₜ = seedₜ + Σ weight · vₛ over the edges s → t.

    `edges` are (targets, sources), each from a lower level to a higher one. `seeds` are the
    (nodes, columns) of the seeds' entries. The entries of all vectors lie in one flat array, sorted
    by level and then by node, and `columns` holds the column of each. Which entries exist, and
    which is added to which, is worked out once; `run` does only the arithmetic.
    """

    def __init__(self, levels: Ints, edges: tuple[Ints, Ints], seeds: tuple[Ints, Ints]) -> None:
        (targets, sources), (seed_nodes, seed_columns) = edges, seeds
        self._starts, self._counts = np.zeros((2, len(levels)), dtype=np.int64)
        self.columns = np.empty(len(seed_nodes), dtype=np.int64)
        self._steps: list[tuple[slice, Ints, Ints, Ints, Ints]] = []
        self._size, width = 0, int(seed_columns.max(initial=0)) + 1
        depth = int(levels.max(initial=0)) + 1
        edges_by_level = _group_by(levels[targets], depth)
        seeds_by_level = _group_by(levels[seed_nodes], depth)
        for edges_in, seeds_in in zip(edges_by_level, seeds_by_level, strict=True):
            which, entries = self.entries(sources[edges_in])
            via_edges = edges_in[which]
            nodes = np.concatenate([seed_nodes[seeds_in], targets[via_edges]])
            columns = np.concatenate([seed_columns[seeds_in], self.columns[entries]])
            if len(nodes):
                keys, places = np.unique(nodes * width + columns, return_inverse=True)
                span = self._append(keys // width, keys % width)
                self._steps.append((span, places, seeds_in, via_edges, entries))

    def entries(self, nodes: Ints) -> tuple[Ints, Ints]:
        """For each entry of these nodes' vectors, its position in `nodes` and in the flat array."""
        counts = self._counts[nodes]
        which = np.repeat(np.arange(len(nodes)), counts)
        shifts = self._starts[nodes] - (np.cumsum(counts) - counts)
        return which, np.arange(len(which)) + shifts[which]

    def run(self, weights: Floats, seeds: Floats) -> Floats:
        """The flat array, given a weight for each edge and a value for each entry of a seed."""
        found = np.empty(self._size)
        for span, places, seeds_in, via_edges, entries in self._steps:
            parts = np.concatenate([seeds[seeds_in], weights[via_edges] * found[entries]])
            found[span] = np.bincount(places, parts)
        return found

    def _append(self, nodes: Ints, columns: Ints) -> slice:
        """Reserve the next part of the flat array for these entries, which are sorted by node."""
        span = slice(self._size, self._size + len(nodes))
        if span.stop > len(self.columns):
            self.columns = np.resize(self.columns, 2 * span.stop)
        self.columns[span], self._size = columns, span.stop
        first = np.searchsorted(nodes, nodes)
        self._starts[nodes] = span.start + first
        self._counts[nodes] = np.searchsorted(nodes, nodes, side="right") - first
        return span


def _group_by(labels: Ints, count: int) -> list[Ints]:
    """For each label from 0 to count − 1, the positions that have it."""
    order = np.argsort(labels, kind="stable")
    return np.split(order, np.searchsorted(labels[order], np.arange(1, count)))
