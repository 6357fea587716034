"""Symmetric matrices in (η, u), two unknowns to a node, that are sums over the material points.

They all have one pattern. So the order of elimination is found once, and so is the linear map
from the points' small matrices to the entries.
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
    """Second derivatives in (∇η, ∇u), by (point, axis, axis). The rows of `cross` are ∇η's."""

    in_eta: Floats
    cross: Floats
    in_u: Floats


class Saddle:
    """GᵀW(blocks)G + [[0, M], [M, H]] on the balanced nodes, for any H of the given one's pattern.

    H is the `hessian` of a distance's coupling.
    """

    def __init__(self, equations: Equations, hessian: Sparse | None, *, dissect: bool) -> None:
        self.nodes = nodes = equations.balanced
        count, dim = len(nodes), equations.dim
        slopes = [equations.gradient[axis::dim][:, nodes] for axis in range(dim)]
        touches = sum(map(abs, slopes[1:]), abs(slopes[0])).astype(bool)
        nodal = abs(self._part(equations.reaction)) + abs(self._part(hessian))
        pairs = sp.tril(touches.T @ touches + nodal, format="coo")
        self._keys = keys = np.sort(_keys(pairs.row, pairs.col, count))
        self._spread = _spreading(slopes, equations.weights, keys)
        self._reaction = self._entries(equations.reaction)

        # Each pair of nodes has four entries. Those of the lower triangle are picked by columns.
        i, j = 2 * (keys // max(count, 1)), 2 * (keys % max(count, 1))
        places = np.concatenate([i, i, i + 1, i + 1]), np.concatenate([j, j + 1, j, j + 1])
        numbers = sp.coo_array((np.arange(4 * len(keys)), places), shape=(2 * count, 2 * count))
        self._picks = sp.tril(numbers, format="csc")
        self._dissect = dissect

    @functools.cached_property
    def _analysis(self) -> Any:
        return analyse(self._picks.astype(float), dissect=self._dissect)

    def serves(self, hessian: Sparse | None) -> bool:
        """Whether the pattern has room for this H."""
        part = self._part(hessian)
        needed = _keys(part.row, part.col, len(self.nodes))
        return np.array_equal(self._keys.take(self._keys.searchsorted(needed), mode="clip"), needed)

    def lower(self, blocks: Blocks, hessian: Sparse | None = None) -> Sparse:
        """The lower triangle."""
        entries = [
            self._spread @ blocks.in_eta.ravel(),
            self._spread @ blocks.cross.ravel() + self._reaction,
            self._spread @ blocks.cross.mT.ravel() + self._reaction,
            self._spread @ blocks.in_u.ravel() + self._entries(hessian),
        ]
        picks = self._picks
        values = np.concatenate(entries)[picks.data]
        return sp.csc_array((values, picks.indices, picks.indptr), shape=picks.shape)

    def factor(self, blocks: Blocks, hessian: Sparse | None) -> Ldl:
        return Ldl(self.lower(blocks, hessian), self._analysis if len(self.nodes) else None)

    def _part(self, matrix: Sparse | None) -> Sparse:
        """The lower triangle on the balanced nodes, without stored zeros."""
        if matrix is None:
            return sp.coo_array((len(self.nodes),) * 2)
        part = sp.tril(matrix[self.nodes][:, self.nodes], format="coo")
        part.eliminate_zeros()
        return part

    def _entries(self, matrix: Sparse | None) -> Floats | float:
        if matrix is None:
            return 0.0
        part = self._part(matrix)
        places = np.searchsorted(self._keys, _keys(part.row, part.col, len(self.nodes)))
        return np.bincount(places, part.data, len(self._keys)).astype(float)


def _keys(rows: Ints, columns: Ints, count: int) -> Ints:
    return rows.astype(np.int64) * count + columns


def _spreading(slopes: list[Sparse], weights: Floats, keys: Ints) -> Sparse:
    """The map from a matrix A at each point to the entries of GᵀWAG at `keys`."""
    dim, count = len(slopes), slopes[0].shape[1]
    rows, columns, values = [], [], []
    for number, (first, right) in enumerate(itertools.product(slopes, repeat=2)):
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
