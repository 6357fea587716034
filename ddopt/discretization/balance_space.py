"""The test functions of the balance equation, which decide where water is conserved.

The paper tests with the head's basis functions φ. Water is then conserved on average around each
node. The Crouzeix–Raviart functions ψ = 1 − d·φ of degree 1, in d dimensions, conserve it in every
cell: each has the mean 1 on the facet opposite the vertex of its φ, and the mean 0 on all others.

Integrals are first collected by *piece*. The pieces of ψ are its parts in the one or two cells at
its facet, and they are kept because each cell has a budget of its own. A φ is all one piece.
"""

from __future__ import annotations

import abc
import functools
from typing import Any

import numpy as np
import scipy.sparse as sp

from ddopt.arrays import Bools, Floats, Ints, Sparse
from ddopt.mesh.facets import label_rows


class BalanceSpace(abc.ABC):
    """Test functions on the cells that have these `cell_nodes`.

    cell_tests, cell_pieces  by (cell, local function): the numbers of it and of its piece
    count, piece_count       how many there are of each
    on_side                  by (side of a cell, local function): whether it belongs to that side
    """

    cell_tests: Ints
    cell_pieces: Ints
    count: int
    piece_count: int
    on_side: Bools

    def __init__(self, cell_nodes: Ints, node_count: int) -> None:
        self._cell_nodes, self._node_count = cell_nodes, node_count

    @abc.abstractmethod
    def from_basis(self, local: Floats) -> Floats:
        """Take integrals against the head's basis functions, on axis 1, to those against these."""

    @abc.abstractmethod
    def on_facet(self, basis: Floats, weights: Floats) -> Floats:
        """The values by (point, function) of the head's basis that count on a boundary facet."""

    @abc.abstractmethod
    def join(self, by_piece: Any) -> Any:
        """Sum the entries of a vector, or the rows of a matrix, by test function."""

    @property
    @abc.abstractmethod
    def embedding(self) -> Sparse:
        """P by (test function, node): each φ as a combination of the test functions."""

    def vector(self, local: Floats, cells: Ints | slice = slice(None)) -> Floats:
        """By piece, from integrals by (cell, basis function of the head)."""
        pieces = self.cell_pieces[cells].ravel()
        return np.bincount(pieces, self.from_basis(local).ravel(), self.piece_count).astype(float)

    def matrix(self, local: Floats, cells: Ints | slice = slice(None)) -> Sparse:
        """By (piece, node), from integrals by (cell, basis function, basis function)."""
        rows, columns = np.broadcast_arrays(
            self.cell_pieces[cells, :, None].astype(np.int32),
            self._cell_nodes[cells, None, :].astype(np.int32),
        )
        entries = self.from_basis(local).ravel(), (rows.ravel(), columns.ravel())
        matrix = sp.csr_array(entries, shape=(self.piece_count, self._node_count))
        matrix.eliminate_zeros()
        return matrix


class NodeFunctions(BalanceSpace):
    """The head's own basis functions. `on_side` is that of its nodes."""

    def __init__(self, cell_nodes: Ints, node_count: int, on_side: Bools) -> None:
        super().__init__(cell_nodes, node_count)
        self.cell_tests = self.cell_pieces = cell_nodes
        self.count = self.piece_count = node_count
        self.on_side = on_side

    def from_basis(self, local: Floats) -> Floats:
        return local

    def on_facet(self, basis: Floats, weights: Floats) -> Floats:
        return basis

    def join(self, by_piece: Any) -> Any:
        return by_piece

    @functools.cached_property
    def embedding(self) -> Sparse:
        return sp.eye_array(self.count, format="csr")


class FacetFunctions(BalanceSpace):
    """The Crouzeix–Raviart functions. Facets are numbered in the order of their sorted nodes."""

    def __init__(self, cells: Ints, node_count: int) -> None:
        super().__init__(cells, node_count)
        corners = cells.shape[1]
        self._dim, self.on_side = corners - 1, np.eye(corners, dtype=bool)
        others = np.array([np.flatnonzero(~row) for row in self.on_side])
        facets = np.sort(cells[:, others], axis=-1).reshape(-1, self._dim)
        self.cell_tests = label_rows(facets).reshape(cells.shape)
        self.cell_pieces = np.arange(cells.size).reshape(cells.shape)
        self.count, self.piece_count = int(self.cell_tests.max()) + 1, cells.size
        self._facets = np.empty((self.count, self._dim), dtype=np.int32)
        self._facets[self.cell_tests.ravel()] = facets

    def from_basis(self, local: Floats) -> Floats:
        """ψ = Σφ − d·φ"""
        return np.asarray(local.sum(axis=1, keepdims=True) - self._dim * local)

    def on_facet(self, basis: Floats, weights: Floats) -> Floats:
        """Their means. So a flux or a river acts on the equation of its own facet alone."""
        return np.broadcast_to((weights @ basis > 0) / self._dim, basis.shape)

    def join(self, by_piece: Any) -> Any:
        return self._joining @ by_piece

    @functools.cached_property
    def _joining(self) -> Sparse:
        places = self.cell_tests.ravel().astype(np.int32), self.cell_pieces.ravel().astype(np.int32)
        return sp.csr_array((np.ones(self.piece_count), places))

    @functools.cached_property
    def embedding(self) -> Sparse:
        """A φ has the mean 1/d on each facet that holds its node."""
        nodes = self._facets.ravel()
        starts = np.arange(0, len(nodes) + 1, self._dim, dtype=np.int32)
        entries = np.full(len(nodes), 1 / self._dim), nodes, starts
        return sp.csr_array(entries, shape=(self.count, self._node_count))
