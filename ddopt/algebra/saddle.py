"""Assembly of the saddle-point matrices in (η, u), with the two unknowns of a node adjacent.

Each is a sum over the material points, and all have one sparsity pattern. So the order of
elimination is found once, and so is the linear map from the points' small matrices to the entries.
"""

from __future__ import annotations

import functools
import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from ddopt.algebra.ldl import Ldl, analyse
from ddopt.arrays import Floats, Ints, Sparse
from ddopt.core.equations import Equations


@dataclass(frozen=True, eq=False)
class Blocks:
    """Second derivatives in (∇η, ∇u), by (point, axis, axis). The rows of `eta_u` are ∇η's."""

    eta_eta: Floats
    eta_u: Floats
    u_u: Floats


class Saddle:
    """Assembles GᵀW(blocks)G + [[0, M], [M, H]] on the balanced nodes.

    H is a distance's `coupling_hessian`: the one given here, or any other within its pattern.
    `dissect` is as for `analyse`.
    """

    def __init__(self, equations: Equations, hessian: Sparse | None, *, dissect: bool) -> None:
        self.nodes = nodes = equations.balanced
        count, dim = len(nodes), equations.dim
        derivatives = [equations.gradient[axis::dim][:, nodes] for axis in range(dim)]
        touches = sum(map(abs, derivatives[1:]), abs(derivatives[0])).astype(bool)
        nodal = abs(self._restricted(equations.reaction)) + abs(self._restricted(hessian))
        pairs = sp.tril(touches.T @ touches + nodal, format="coo")
        self._keys = keys = np.sort(_keys(pairs.row, pairs.col, count))
        self._assembly = _assembly_map(derivatives, equations.weights, keys)
        self._reaction = self._entries(equations.reaction)

        # Each pair of nodes has four entries. `_numbering` has the pattern of the lower triangle,
        # and holds each entry's index in the values that `lower` computes.
        i, j = 2 * (keys // max(count, 1)), 2 * (keys % max(count, 1))
        places = np.concatenate([i, i, i + 1, i + 1]), np.concatenate([j, j + 1, j, j + 1])
        numbers = sp.coo_array((np.arange(4 * len(keys)), places), shape=(2 * count, 2 * count))
        self._numbering = sp.tril(numbers, format="csc")
        self._dissect = dissect

    @functools.cached_property
    def _analysis(self) -> Any:
        return analyse(self._numbering.astype(float), dissect=self._dissect)

    def has_room_for(self, hessian: Sparse | None) -> bool:
        """Whether the pattern holds every entry of this H."""
        part = self._restricted(hessian)
        needed = _keys(part.row, part.col, len(self.nodes))
        return np.array_equal(self._keys.take(self._keys.searchsorted(needed), mode="clip"), needed)

    def lower(self, blocks: Blocks, hessian: Sparse | None = None) -> Sparse:
        """The lower triangle of the matrix, compressed by columns."""
        entries = [
            self._assembly @ blocks.eta_eta.ravel(),
            self._assembly @ blocks.eta_u.ravel() + self._reaction,
            self._assembly @ blocks.eta_u.mT.ravel() + self._reaction,
            self._assembly @ blocks.u_u.ravel() + self._entries(hessian),
        ]
        numbering = self._numbering
        values = np.concatenate(entries)[numbering.data]
        return sp.csc_array((values, numbering.indices, numbering.indptr), shape=numbering.shape)

    def factor(self, blocks: Blocks, hessian: Sparse | None) -> Ldl:
        return Ldl(self.lower(blocks, hessian), self._analysis if len(self.nodes) else None)

    def _restricted(self, matrix: Sparse | None) -> Sparse:
        """The lower triangle on the balanced nodes, without stored zeros."""
        if matrix is None:
            return sp.coo_array((len(self.nodes),) * 2)
        part = sp.tril(matrix[self.nodes][:, self.nodes], format="coo")
        part.eliminate_zeros()
        return part

    def _entries(self, matrix: Sparse | None) -> Floats | float:
        """A nodal matrix's entries, in the order of the pattern's pairs of nodes."""
        if matrix is None:
            return 0.0
        part = self._restricted(matrix)
        places = np.searchsorted(self._keys, _keys(part.row, part.col, len(self.nodes)))
        return np.bincount(places, part.data, len(self._keys)).astype(float)


def _keys(rows: Ints, columns: Ints, count: int) -> Ints:
    """One number for each pair of nodes, so that pairs can be sorted and searched."""
    return rows.astype(np.int64) * count + columns


def _assembly_map(derivatives: list[Sparse], weights: Floats, keys: Ints) -> Sparse:
    """The linear map from a matrix A at each point to the entries of GᵀWAG at `keys`.

    `derivatives` holds the rows of G for each axis.
    """
    dim, count = len(derivatives), derivatives[0].shape[1]
    rows, columns, values = [], [], []
    for number, (first, right) in enumerate(itertools.product(derivatives, repeat=2)):
        # Every entry of a row of `left`, with every entry of the same row of `right`
        left = first.tocoo()
        partners = np.diff(right.indptr)[left.row]
        a = np.repeat(np.arange(left.nnz), partners)
        b = np.arange(len(a)) + (right.indptr[left.row] - np.cumsum(partners) + partners)[a]
        lower = left.col[a] >= right.indices[b]
        a, b = a[lower], b[lower]
        points = left.row[a]
        rows.append(np.searchsorted(keys, _keys(left.col[a], right.indices[b], count)))
        columns.append(points * dim**2 + number)
        values.append(weights[points] * left.data[a] * right.data[b])
    places = np.concatenate(rows, dtype=np.int32), np.concatenate(columns, dtype=np.int32)
    return sp.csr_array((np.concatenate(values), places), shape=(len(keys), len(weights) * dim**2))
