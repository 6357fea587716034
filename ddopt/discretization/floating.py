"""Floating parts: connected parts of the mesh with no fixed head, river or reaction.

Such a part is a pure Neumann problem. Its head is determined only up to a constant, and it has a
solution only if its sources equal its outflow: Σ_i f_i = 0 over its nodes.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from ddopt.arrays import Bools, Floats, Ints, Sparse
from ddopt.discretization import sampling
from ddopt.discretization.space import Space, source_vector
from ddopt.errors import InputError

# The share of their size to which a floating part's sources and fluxes must cancel.
_BALANCE_TOLERANCE = 1e-6


@dataclass(frozen=True, eq=False)
class FloatingPart:
    """One floating part. The head at the first of its `nodes` is held fixed while solving.

    `mean` holds the weights ∫ b φ_i / ∫ b, so that `mean @ u[nodes]` is the part's mean head.
    """

    nodes: Ints
    mean: Floats


def floating_parts(space: Space, fixed: Bools, reaction: Sparse) -> tuple[FloatingPart, ...]:
    """The connected components in which no node is `fixed` or has a term in M, the `reaction`."""
    cells, count = space.cell_nodes, len(space.coordinates)
    pairs = (np.repeat(cells[:, 0], cells.shape[1] - 1), cells[:, 1:].ravel())
    graph = sp.csr_array((np.ones(len(pairs[0]), bool), pairs), shape=(count, count))
    _, labels = connected_components(graph, directed=False)
    anchored = labels[fixed | (reaction.diagonal() > 0)]
    loose = np.setdiff1d(labels[cells[:, 0]], anchored)
    if loose.size == 0:
        return ()
    integrals = source_vector(space, 1.0)
    members = [np.flatnonzero(labels == label) for label in loose]
    return tuple(FloatingPart(n, integrals[n] / integrals[n].sum()) for n in members)


def balanced_load(
    space: Space, parts: Sequence[FloatingPart], source: Floats, outflow: Floats
) -> Floats:
    """f = source − outflow, corrected so that it sums to 0 over each floating part.

    A small imbalance, such as quadrature leaves, is taken out as a uniform source. A large one is
    refused.
    """
    load = source - outflow
    for part in parts:
        inflow, leaving = source[part.nodes], outflow[part.nodes]
        excess = load[part.nodes].sum()
        if abs(excess) > _BALANCE_TOLERANCE * (np.abs(inflow).sum() + np.abs(leaving).sum()):
            raise InputError(
                "boundary: the part of the mesh that holds"
                f" {sampling.place(space.coordinates.T, (part.nodes[0],))} has no fixed head and no"
                f" reaction, so its source and wells ({inflow.sum():.6g}) must equal its outflow"
                f" ({leaving.sum():.6g}); the imbalance is {excess:.6g}. Fix a head on it, give a"
                " river or a reaction, or balance the source and the fluxes."
            )
        load[part.nodes] -= excess * part.mean
    return load
