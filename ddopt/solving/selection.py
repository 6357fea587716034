"""Which cells a presolve keeps: those that enforcing the law might push to its edge."""

from __future__ import annotations

import numpy as np

from ddopt.arrays import Bools, Floats, Ints
from ddopt.verification.measures import Measures

# Mending a violation moves its neighbours by up to about its own depth, and by half as much with
# each further ring. This is a forecast only: too small a reach costs a second solve, no accuracy.
REACH = 1.5
_RINGS = 3

# A kept cell costs about as much time as this many entries of a dense interface.
_ENTRIES_PER_CELL = 20


def endangered(cell_nodes: Ints, measures: Measures, reach: float) -> Bools:
    """By cell: whether it violates, or is nearer to that than the violations around it are deep."""
    energy = measures.program.metric.energy_density(measures.state.e, measures.state.s)
    power = measures.power
    # In the metric, the signed distance from the cone e·s = 0, up to a constant factor.
    depth = np.sqrt(np.maximum(energy + power, 0)) - np.sqrt(np.maximum(energy - power, 0))
    depth = (depth * np.sqrt(measures.weights)).reshape(len(cell_nodes), -1).max(axis=1)
    violating = violating_cells(cell_nodes, measures)
    nearby, pushed = np.where(violating, depth, 0.0), np.zeros(len(depth))
    for ring in range(_RINGS):
        nearby = _largest_neighbour(cell_nodes, nearby)
        pushed = np.maximum(pushed, nearby / 2**ring)
    return np.asarray(violating | ((pushed > 0) & (depth > -reach * pushed)))


def violating_cells(cell_nodes: Ints, measures: Measures) -> Bools:
    violating = measures.power > measures.tolerance
    return np.asarray(violating.reshape(len(cell_nodes), -1).any(axis=1))


def compact(cell_nodes: Ints, cells: Bools, max_interface: float) -> Bools:
    """The cells, with their gaps filled where that makes a dense interface small enough to pay."""
    candidates, grown = [cells], cells
    for rings in range(1, _RINGS + 1):
        closed = grown = with_neighbours(cell_nodes, grown)
        for _ in range(rings):
            closed = ~with_neighbours(cell_nodes, ~closed)
        candidates.append(closed | cells)

    return min(candidates, key=lambda kept: effort(cell_nodes, kept, max_interface))


def effort(cell_nodes: Ints, kept: Bools, max_interface: float) -> float:
    """As a number of cells: those kept, and their dense interface or else every node."""
    inside, outside = np.zeros((2, cell_nodes.max() + 1), bool)
    inside[cell_nodes[kept]], outside[cell_nodes[~kept]] = True, True
    size = int(np.sum(inside & outside))
    return int(kept.sum()) + (len(inside) if size > max_interface else size**2 / _ENTRIES_PER_CELL)


def with_neighbours(cell_nodes: Ints, cells: Bools) -> Bools:
    touched = np.zeros(cell_nodes.max() + 1, bool)
    touched[cell_nodes[cells]] = True
    return np.asarray(np.logical_or.reduce([touched[nodes] for nodes in cell_nodes.T]))


def _largest_neighbour(cell_nodes: Ints, values: Floats) -> Floats:
    at_nodes, some = np.zeros(cell_nodes.max() + 1), values > 0
    np.maximum.at(at_nodes, cell_nodes[some].ravel(), values[some].repeat(cell_nodes.shape[1]))
    return np.asarray(np.maximum.reduce([at_nodes[nodes] for nodes in cell_nodes.T]))
