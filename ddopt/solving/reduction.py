"""An exact presolve: keep the cells near violations, and condense the rest of the mesh.

Outside the kept cells λ = 0, so the problem there is linear. Making its Lagrangian stationary in
everything that the kept cells do not touch leaves, on their nodes,

    ½ u·Pu + η·Cu − ½ η·Dη + linear terms,

a Schur complement of the unconstrained system, with D = P. The outside then adds
½ u·Pu + ½ y·Dy + linear terms to the distance and Cu − Dy to the balance, where y is its η on the
interface. The reduced program takes y as further nodes, so the formulations know nothing of this.

Where the kept cells are scattered, their interface would be too large to be dense. Then every node
stays, and only the fluxes, slacks and rows of the other cells go: P and D are their stiffness.

The reduced program is a relaxation: it drops the law outside. Where its solution obeys the law
there too, it solves the whole program.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from ddopt.algebra import lagrangian, schur
from ddopt.algebra.condensed import Condensation
from ddopt.algebra.factors import Factors
from ddopt.arrays import Bools, Floats, Ints, Sparse
from ddopt.core.distance import Quadratic
from ddopt.core.equations import Equations
from ddopt.core.state import Iterate, State
from ddopt.program import Program

# Beyond this share of the cells, the whole mesh is about as fast and needs no growing.
_MAX_SHARE = 0.65

# Eliminating the outside's nodes leaves a dense interface. That pays while it has fewer entries
# than this share of those in the triangular factor of the Darcy matrix.
_MAX_DENSE_SHARE = 0.6


@dataclass(frozen=True, eq=False)
class Reduction:
    """A reduced `program`. Its nodes are `nodes` of the whole mesh, then y on `interface`.

    cells         by cell, whether it is kept
    anchors       for each node of the interface, the node whose y is held at 0 for its island of
                  the outside, or −1
    condensation  the reduced Lagrangian's matrix, which the lower bound can use too
    whole, base   the program on the whole mesh, and its solution without the law
    """

    program: Program
    cells: Bools
    nodes: Ints
    interface: Ints
    anchors: Ints
    condensation: Condensation
    whole: Program
    base: Iterate

    @property
    def points(self) -> Ints:
        return self.condensation.points

    def restrict(self, start: Iterate) -> Iterate:
        """An iterate on the whole mesh, as one of the reduced program."""
        state, points, eta = start.state, self.points, start.eta
        y = eta[self.interface] - np.where(self.anchors >= 0, eta[self.anchors], 0.0)
        u = np.concatenate([state.u[self.nodes], y])
        reduced = State(u, state.e[points], state.s[points])
        return Iterate(reduced, start.multiplier[points], np.concatenate([eta[self.nodes], 0 * y]))

    def expand(self, state: State, multiplier: Floats) -> tuple[State, Floats]:
        """The whole state: one solve with the unconstrained factors, forced on the kept nodes."""
        equations, distance = self.whole.equations, self.whole.distance
        u, y = np.split(state.u, [len(self.nodes)])
        change = np.zeros((len(equations.heads), 2))
        change[self.nodes, 1] = u - self.base.state.u[self.nodes]
        change[self.interface, 0] = y - self.base.eta[self.interface]
        free = self.condensation.nodes
        forces = np.zeros_like(change)
        forces[free] = (self.condensation.matrix @ change[free].ravel()).reshape(-1, 2)
        eta, head = self.whole.factors.unconstrained(distance).solve(forces).T
        head += self.base.state.u
        head[self.nodes] = u
        whole = lagrangian.stationary_state(
            equations, distance, 0.0, u=head, eta=self.base.eta + eta
        )
        whole.s[self.points] = state.s
        spread = np.zeros(len(equations.weights))
        spread[self.points] = multiplier
        return whole, spread


def max_interface(factors: Factors) -> float:
    """The most nodes that a dense interface may have."""
    return math.sqrt(_MAX_DENSE_SHARE * factors.entries)


def condense(program: Program, base: Iterate, cell_nodes: Ints, cells: Bools) -> Reduction | None:
    """Reduce to `cells`, around the unconstrained solution `base`. None where it does not pay."""
    whole, factors = program.equations, program.factors
    if cells.mean() > _MAX_SHARE or not factors.is_field(program.distance):
        return None
    inside, outside = np.zeros((2, len(whole.heads)), bool)
    inside[cell_nodes[cells]], outside[cell_nodes[~cells]] = True, True
    if np.sum(inside & outside & ~whole.fixed) > max_interface(factors):
        inside[:] = True
    nodes = np.flatnonzero(inside)
    free = nodes[~whole.fixed[nodes]]
    interface = free[outside[free]]

    kept = np.repeat(cells, len(whole.weights) // len(cells))
    points = np.flatnonzero(kept)
    exterior = replace(whole, weights=np.where(kept, 0.0, whole.weights))
    d, c = _schur_complement(exterior, factors, free, interface)
    anchors = _anchors(d, interface)

    # P, C and D of the module's formula, placed among the unknowns (u at `nodes`, then y).
    count = len(nodes) + len(interface)
    rows, ys = np.searchsorted(nodes, free), np.arange(len(nodes), count)
    to_rows, to_ys = _placing(rows, count), _placing(ys, count)
    to_free = _placing(np.searchsorted(free, interface), len(free))
    p = to_free @ d @ to_free.T
    c = to_free @ c @ to_free.T + whole.reaction[free][:, free]
    hessian = to_rows @ p @ to_rows.T + to_ys @ d @ to_ys.T
    part, metric = whole.at(points), program.metric.at(points)
    equations = replace(
        part,
        gradient=sp.csr_array(part.gradient[:, nodes] @ _placing(np.arange(len(nodes)), count).T),
        reaction=sp.csr_array(to_rows @ (c @ to_rows.T - to_free @ d @ to_ys.T)),
        test_gradient=None,
        embedding=None,
        load=np.zeros(count),
        fixed=np.concatenate([whole.fixed[nodes], anchors == interface]),
        heads=np.concatenate([whole.heads[nodes], np.zeros(len(interface))]),
        balanced=rows,
    )
    inner = p + part.assemble(metric.conductivity)[free][:, free]
    condensation = Condensation(points, free, lagrangian.interleave([[-inner, c], [c, inner]]))
    reduction = Reduction(
        program=program,
        cells=cells,
        nodes=nodes,
        interface=interface,
        anchors=anchors,
        condensation=condensation,
        whole=program,
        base=base,
    )

    # The linear and constant terms follow from what is known at the unconstrained solution.
    at_base, distance = reduction.restrict(base).state, program.distance
    slopes = lagrangian.nodal_derivatives(exterior, distance, 0.0, state=base.state, eta=base.eta)
    linear = to_rows @ (slopes[free, 1] - p @ base.state.u[free] - c.T @ base.eta[free])
    outer = distance.squared(exterior.weights, base.state)
    constant = outer - Quadratic(hessian, linear, 0.0)(at_base.u)
    coupling = Quadratic(sp.csr_array(hessian), linear, constant)
    scales = program.scales or program.natural_scales(base.state)
    reduced = Program(
        equations=replace(equations, load=equations.imbalance(at_base)),
        distance=replace(distance.at(points), coupling=coupling),
        law=program.law,
        factors=Factors(equations, metric),
        scales=scales.of_part(nodes=nodes, tests=nodes, added=interface, points=points),
    )
    return replace(reduction, program=reduced)


def _schur_complement(
    exterior: Equations, factors: Factors, kept: Ints, interface: Ints
) -> tuple[Sparse, Sparse]:
    """P and C − M on the interface: the parts of the complement of A + iM, factored last."""
    free, stiffness = exterior.balanced, exterior.assemble(factors.metric.conductivity)
    if len(kept) == len(free):  # no node is eliminated
        return stiffness[interface][:, interface], sp.csr_array((len(interface),) * 2)
    matrix = stiffness + 1j * exterior.reaction if exterior.reaction.nnz else stiffness
    order = free[schur.elimination_order(factors.darcy_matrix[free][:, free])]
    nodes = np.concatenate([order[~np.isin(order, kept)], interface])
    # Islands make the complement singular. A shift of its diagonal is taken off again below.
    shift = factors.darcy_matrix.diagonal()[interface]
    padded = sp.diags_array(np.concatenate([np.zeros(len(nodes) - len(shift)), shift]))
    dense = schur.trailing_complement(matrix[nodes][:, nodes] + padded, len(shift))
    p = dense.real - np.diag(shift)
    c = dense.imag - exterior.reaction[interface][:, interface].toarray()
    # What is below rounding would make the model denser for nothing.
    noise = 1e-16 * np.sqrt(np.outer(shift, shift))
    return tuple(sp.csr_array(np.where(np.abs(x + x.T) > noise, x + x.T, 0) / 2) for x in (p, c))


def _anchors(d: Sparse, interface: Ints) -> Ints:
    """On an island of the outside D leaves a constant in y free, so one y is held."""
    _, labels = connected_components(d, directed=False)
    _, first = np.unique(labels, return_index=True)
    leak = np.bincount(labels, np.abs(d @ np.ones(len(interface))))
    is_island = leak <= 1e-12 * np.bincount(labels, d.diagonal())
    return np.asarray(np.where(is_island, interface[first], -1)[labels])


def _placing(places: Ints, count: int) -> Sparse:
    """The matrix that puts a vector's entries at `places` of a longer one."""
    entries = (np.ones(len(places)), (places, np.arange(len(places))))
    return sp.csr_array(entries, shape=(count, len(places)))
