"""Assembly of the saddle-point matrices in (η, u).

Each is a sum over the material points, and all have one sparsity pattern. So the order of
elimination is found once, and so is the linear map from the points' small matrices to the entries.

Outside the matrices, (η, u) is one vector: η by test function, followed by u by node.
"""

from __future__ import annotations

import functools
import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from ddopt.algebra.ldl import Ldl, Ordering, analyse
from ddopt.arrays import Floats, Ints, Sparse
from ddopt.core.equations import Equations


def split(equations: Equations, vector: Floats) -> tuple[Floats, Floats]:
    """The parts of a vector in (η, u): by test function, and by node."""
    return vector[: len(equations.load)], vector[len(equations.load) :]


def matrix_order(equations: Equations, tests: Ints, nodes: Ints) -> Ints:
    """For each row of a matrix on these test functions and nodes, its place in the vector (η, u).

    They are sorted by their numbers. Where the test functions are the nodes' own, that makes the
    two unknowns of a node neighbours, which the factorization may then take as one pivot.
    """
    order = np.argsort(np.concatenate([tests, nodes]), kind="stable")
    return np.asarray(np.concatenate([tests, len(equations.load) + nodes])[order])


@dataclass(frozen=True, eq=False)
class Blocks:
    """Second derivatives in (∇η, ∇u), by (point, axis, axis). The rows of `eta_u` are ∇η's."""

    eta_eta: Floats
    eta_u: Floats
    u_u: Floats


class Saddle:
    """Assembles [H G]ᵀW(blocks)[H G] + [[0, M], [Mᵀ, coupling]] where η and u are free.

    The coupling is a distance's `coupling_hessian`: the one given here, or any other within its
    pattern. `dissect` chooses nested dissection as the order of elimination.

    nodes     the free nodes. A convex problem has as many positive eigenvalues
    unknowns  for each row of the matrix, its place in the vector (η, u)
    """

    def __init__(self, equations: Equations, hessian: Sparse | None, *, dissect: bool) -> None:
        tests, nodes, dim = equations.balanced, equations.free, equations.dim
        self.nodes, self.unknowns = nodes, matrix_order(equations, tests, nodes)
        weights, reaction = equations.weights, equations.reaction[tests][:, nodes]
        of_u = [equations.gradient[axis::dim][:, nodes] for axis in range(dim)]
        coupled = abs(self._restricted(hessian))
        if equations.is_galerkin:  # the three blocks have one pattern
            self._u_u = _Block.of(of_u, of_u, weights, also=coupled + abs(reaction))
            self._eta_eta, self._eta_u = self._u_u, self._u_u.with_upper_triangle(dim)
        else:
            of_eta = [equations.test_gradient[axis::dim][:, tests] for axis in range(dim)]
            self._u_u = _Block.of(of_u, of_u, weights, also=coupled)
            self._eta_eta = _Block.of(of_eta, of_eta, weights)
            self._eta_u = _Block.of(of_eta, of_u, weights, also=abs(reaction))
        self._reaction = self._eta_u.entries(reaction)

        # `_numbering` has the pattern of the lower triangle, and holds each entry's index in the
        # values that `lower` computes.
        row_of_eta, row_of_u = np.split(np.argsort(self.unknowns).astype(np.int32), [len(tests)])
        places = [
            self._eta_eta.places(row_of_eta, row_of_eta),
            self._eta_u.places(row_of_eta, row_of_u),
            self._u_u.places(row_of_u, row_of_u),
        ]
        i, j = np.concatenate(places, axis=1)
        self._numbering = sp.csc_array(
            (np.arange(len(i)), (np.maximum(i, j), np.minimum(i, j))),
            shape=(len(self.unknowns),) * 2,
        )
        # With η by facet, minimum fill gives a third fewer entries than minimum degree.
        local: Ordering = "amd" if equations.is_galerkin else "amf"
        self._ordering: Ordering = "metis" if dissect else local

    @functools.cached_property
    def _analysis(self) -> Any:
        return analyse(self._numbering.astype(float), self._ordering)

    def has_room_for(self, hessian: Sparse | None) -> bool:
        """Whether the pattern holds every entry of this coupling."""
        return self._u_u.holds(self._restricted(hessian))

    def lower(self, blocks: Blocks, hessian: Sparse | None = None) -> Sparse:
        """The lower triangle of the matrix, compressed by columns."""
        coupled = 0.0 if hessian is None else self._u_u.entries(self._restricted(hessian))
        entries = [
            self._eta_eta.assembly @ blocks.eta_eta.ravel(),
            self._eta_u.assembly @ blocks.eta_u.ravel() + self._reaction,
            self._u_u.assembly @ blocks.u_u.ravel() + coupled,
        ]
        numbering = self._numbering
        values = np.concatenate(entries)[numbering.data]
        return sp.csc_array((values, numbering.indices, numbering.indptr), shape=numbering.shape)

    def factor(self, blocks: Blocks, hessian: Sparse | None) -> Ldl:
        return Ldl(self.lower(blocks, hessian), self._analysis if len(self.unknowns) else None)

    def _restricted(self, hessian: Sparse | None) -> Sparse:
        """The lower triangle on the free nodes."""
        if hessian is None:
            return sp.csr_array((len(self.nodes),) * 2)
        return sp.tril(hessian[self.nodes][:, self.nodes], format="csr")


@dataclass(frozen=True, eq=False)
class _Block:
    """The entries of LᵀWAR, for two gradient matrices L and R and a matrix A at each point.

    pattern   by (column of L, column of R): one more than the number of the entry there
    assembly  the linear map from the A to the entries
    """

    pattern: Sparse
    assembly: Sparse

    @staticmethod
    def of(
        left: list[Sparse], right: list[Sparse], weights: Floats, also: Sparse | None = None
    ) -> _Block:
        """From the rows of L and R for each axis. If they are the same, the lower triangle.

        The pattern has room for the entries of `also`.
        """
        dim, symmetric = len(left), left is right
        touches = [sum(map(abs, rows[1:]), abs(rows[0])).astype(bool) for rows in (left, right)]
        pairs = sp.csr_array(touches[0].T @ touches[1])
        if also is not None:
            pairs = pairs + also
        pattern = _numbered(sp.tril(pairs, format="csr") if symmetric else pairs)

        rows, columns, values = [], [], []
        for number, (first, second) in enumerate(itertools.product(left, right)):
            # Every entry of a row of `first`, with every entry of the same row of `second`
            point_of = np.repeat(np.arange(len(weights), dtype=np.int32), np.diff(first.indptr))
            partners = np.diff(second.indptr)[point_of]
            a = np.repeat(np.arange(first.nnz), partners)
            b = np.arange(len(a)) + (second.indptr[point_of] - np.cumsum(partners) + partners)[a]
            if symmetric:
                lower = first.indices[a] >= second.indices[b]
                a, b = a[lower], b[lower]
            points = point_of[a]
            rows.append(_numbers_at(pattern, first.indices[a], second.indices[b]))
            columns.append(points * dim**2 + number)
            values.append(weights[points] * first.data[a] * second.data[b])
        places = np.concatenate(rows, dtype=np.int32), np.concatenate(columns, dtype=np.int32)
        shape = (pattern.nnz, len(weights) * dim**2)
        return _Block(pattern, sp.csr_array((np.concatenate(values), places), shape=shape))

    def with_upper_triangle(self, dim: int) -> _Block:
        """All of GᵀWAG from its lower triangle: the entry (j, i) for A is that at (i, j) for Aᵀ."""
        lower = self.assembly
        numbers = np.arange(lower.shape[1], dtype=np.int32)
        transposed = numbers.reshape(-1, dim, dim).mT.ravel()
        upper = sp.csr_array((lower.data, transposed[lower.indices], lower.indptr), lower.shape)
        mirrored = sp.triu(self.pattern.T, 1, format="csr")
        mirrored.data += lower.shape[0]
        both = self.pattern + mirrored
        both.sort_indices()
        return _Block(_numbered(both), sp.vstack([lower, upper], format="csr")[both.data - 1])

    def places(self, of_rows: Ints, of_columns: Ints) -> Ints:
        """The row and the column of each entry, in a matrix that numbers them as given."""
        entries = self.pattern.tocoo()
        return np.stack([of_rows[entries.row], of_columns[entries.col]])

    def holds(self, matrix: Sparse) -> bool:
        """Whether the pattern has a place for every nonzero of the matrix."""
        return bool((_numbers_at(self.pattern, *matrix.nonzero()) >= 0).all())

    def entries(self, matrix: Sparse) -> Floats:
        """The entries of a matrix that the pattern holds, in the pattern's order."""
        part = matrix.tocoo(copy=True)
        part.eliminate_zeros()
        numbers = _numbers_at(self.pattern, part.row, part.col)
        return np.bincount(numbers, part.data, self.pattern.nnz).astype(float)


def _numbered(matrix: Sparse) -> Sparse:
    """The pattern of a matrix in compressed rows, with the entries 1, 2, ... row after row."""
    matrix.sort_indices()
    numbers = np.arange(1, matrix.nnz + 1, dtype=np.int32)
    return sp.csr_array((numbers, matrix.indices, matrix.indptr), shape=matrix.shape)


def _numbers_at(pattern: Sparse, rows: Ints, columns: Ints) -> Ints:
    """The numbers, from 0, of a pattern's entries at these places; −1 where it has none."""
    return np.asarray(pattern[rows, columns] - 1) if len(rows) else np.zeros(0, np.int32)
