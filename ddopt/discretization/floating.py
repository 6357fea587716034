"""Floating parts: connected parts of the mesh with no fixed head, river or reaction.

Such a part is a pure Neumann problem. Its head is determined only up to a constant, and it has a
solution only if its sources equal its outflow: Σ_i f_i = 0 over its test functions.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from ddopt.arrays import Floats, Ints, Sparse
from ddopt.discretization import sampling
from ddopt.discretization.boundary import Boundary
from ddopt.discretization.space import Space, source_vector
from ddopt.errors import InputError

# The share of their size to which a floating part's sources and fluxes must cancel.
_BALANCE_TOLERANCE = 1e-6


@dataclass(frozen=True, eq=False)
class FloatingPart:
    """One floating part, with its `nodes`, its test functions `tests` and their `pieces`.

    While solving, the head at the first node is held fixed, and the first test function has no
    equation, since that follows from the others.

    mean     the weights ∫ b φ_i / ∫ b, so that `mean @ u[nodes]` is the part's mean head
    uniform  ∫ b v / ∫ b for each of the pieces: the load of a uniform source whose total is 1
    """

    nodes: Ints
    tests: Ints
    pieces: Ints
    mean: Floats
    uniform: Floats


def floating_parts(space: Space, boundary: Boundary, reaction: Sparse) -> tuple[FloatingPart, ...]:
    """The connected components with no fixed head and no term in M, the `reaction`."""
    tests = space.tests
    labels = _components(tests.cell_tests, tests.count)
    anchored = labels[boundary.fixed_tests | (abs(reaction).sum(axis=1) > 0)]
    of_cells = labels[tests.cell_tests[:, 0]]
    loose = np.setdiff1d(of_cells, anchored)
    if loose.size == 0:
        return ()
    by_piece = source_vector(space, 1.0)
    by_node = tests.embedding.T @ tests.join(by_piece)
    cells_at_node = np.bincount(space.cell_nodes.ravel())
    parts = []
    for label in loose:
        cells = of_cells == label
        nodes, own_cells = np.unique(space.cell_nodes[cells], return_counts=True)
        _refuse_touching(space, nodes[own_cells < cells_at_node[nodes]])
        pieces, size = np.unique(tests.cell_pieces[cells]), by_node[nodes].sum()
        part = FloatingPart(
            nodes=nodes,
            tests=np.flatnonzero(labels == label),
            pieces=pieces,
            mean=by_node[nodes] / size,
            uniform=by_piece[pieces] / size,
        )
        parts.append(part)
    return tuple(parts)


def _components(by_cell: Ints, count: int) -> Ints:
    """For each of `count` functions, its connected component. `by_cell` lists those of a cell."""
    pairs = (np.repeat(by_cell[:, 0], by_cell.shape[1] - 1), by_cell[:, 1:].ravel())
    graph = sp.csr_array((np.ones(len(pairs[0]), bool), pairs), shape=(count, count))
    return np.asarray(connected_components(graph, directed=False)[1])


def _refuse_touching(space: Space, shared: Ints) -> None:
    """A floating part that shares nodes with another shares their head, but gets no water."""
    if shared.size:
        raise InputError(
            "mesh.conservative: a part of the mesh with no fixed head, river or reaction touches"
            f" the rest only at {sampling.place(space.coordinates.T, (shared[0],))}, and no facet"
            " lets water through there. Join the parts by a facet, or remove that one."
        )


def check_balance(
    space: Space, parts: Sequence[FloatingPart], source: Floats, outflow: Floats
) -> None:
    """Refuse a floating part whose `source` and `outflow`, by test function, do not cancel."""
    for part in parts:
        inflow, leaving = source[part.tests], outflow[part.tests]
        excess = (inflow - leaving).sum()
        if abs(excess) > _BALANCE_TOLERANCE * (np.abs(inflow).sum() + np.abs(leaving).sum()):
            raise InputError(
                "boundary: the part of the mesh that holds"
                f" {sampling.place(space.coordinates.T, (part.nodes[0],))} has no fixed head and no"
                f" reaction, so its source and wells ({inflow.sum():.6g}) must equal its outflow"
                f" ({leaving.sum():.6g}); the imbalance is {excess:.6g}. Fix a head on it, give a"
                " river or a reaction, or balance the source and the fluxes."
            )


def correction(space: Space, parts: Sequence[FloatingPart], load: Floats) -> Floats:
    """By piece, the uniform sources with which the `load` f sums to 0 over each floating part.

    They take out a small imbalance, such as quadrature leaves.
    """
    found = np.zeros(space.tests.piece_count)
    for part in parts:
        found[part.pieces] = -load[part.tests].sum() * part.uniform
    return found
