"""An exact presolve: keep the cells near violations, and condense the rest of the mesh.

Outside the kept cells λ = 0, so the problem there is linear. Making its Lagrangian stationary in
everything that the kept cells do not touch leaves, on their nodes and test functions,

    ½ u·Pu + η·Cu − ½ η·Dη + linear terms,

a Schur complement of the unconstrained system. The outside then adds
½ u·Pu + ½ y·Dy + linear terms to the distance and Cu − Dy to the balance, where y is its η on the
interface. The reduced program takes y as further nodes, so the formulations know nothing of this.

Where the kept cells are scattered, their interface would be too large to be dense. Then every node
stays, and only the fluxes, slacks and rows of the other cells go: P and D are their stiffness.

The reduced program is a relaxation: it drops the law outside. Where its solution obeys the law
there too, it solves the whole program. The same goes for a modeller's constraints outside.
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
from ddopt.algebra.saddle import matrix_order, split
from ddopt.arrays import Bools, Floats, Ints, Sparse
from ddopt.core.additions import Additions
from ddopt.core.distance import Quadratic
from ddopt.core.equations import Equations
from ddopt.core.state import Iterate, State
from ddopt.program import Program

# Beyond this share of the cells, the whole mesh is about as fast and needs no growing.
_MAX_SHARE = 0.65

# Eliminating the outside's nodes leaves a dense interface. That pays while it has fewer entries
# than this share of those in the triangular factor of the Darcy matrix.
_MAX_DENSE_SHARE = 0.6

# An entry of the interface below this share of its diagonal entries is the rounding of a zero.
_ROUNDING = 5e-17


@dataclass(frozen=True, eq=False)
class Reduction:
    """A reduced `program`. Its nodes are `nodes` of the whole mesh, then y on `interface`.

    cells         by cell, whether it is kept
    points        the material points of those cells
    tests         the test functions of the whole mesh that the reduced program has
    interface     those of them that reach outside
    anchors       for each of the interface, the one whose y is held at 0 for its island of the
                  outside, or −1
    condensation  the reduced Lagrangian's matrix, which the lower bound can use too; None if
                  every node stays
    whole, base   the program on the whole mesh, and its solution without the law
    """

    program: Program
    cells: Bools
    points: Ints
    nodes: Ints
    tests: Ints
    interface: Ints
    anchors: Ints
    condensation: Condensation | None
    whole: Program
    base: Iterate

    def restrict(self, start: Iterate) -> Iterate:
        """An iterate on the whole mesh, as one of the reduced program."""
        state, points, eta = start.state, self.points, start.eta
        y = eta[self.interface] - np.where(self.anchors >= 0, eta[self.anchors], 0.0)
        u = np.concatenate([state.u[self.nodes], y])
        reduced = State(u, state.e[points], state.s[points])
        return Iterate(reduced, start.multiplier[points], eta[self.tests], added=start.added)

    def expand(self, state: State, multiplier: Floats) -> tuple[State, Floats]:
        """The whole state. Eliminated nodes follow from a solve that is forced on the kept ones."""
        equations, distance = self.whole.equations, self.whole.distance
        u, y = np.split(state.u, [len(self.nodes)])
        change: Floats = np.zeros(len(equations.load) + len(equations.heads))
        of_eta, of_u = split(equations, change)
        of_eta[self.interface] = y - self.base.eta[self.interface]
        of_u[self.nodes] = u - self.base.state.u[self.nodes]
        part = self.condensation
        if part:
            unknowns = matrix_order(equations, part.tests, part.nodes)
            forces = np.zeros_like(change)
            forces[unknowns] = part.matrix @ change[unknowns]
            change = self.whole.factors.unconstrained(distance).solve(forces)
        eta, head = split(equations, change)
        head += self.base.state.u
        head[self.nodes] = u
        whole = lagrangian.stationary_state(
            equations, distance, 0.0, u=head, eta=self.base.eta + eta
        )
        whole.s[self.points] = state.s
        spread = np.zeros(len(equations.weights))
        spread[self.points] = multiplier
        return whole, spread


def max_interface(program: Program) -> float:
    """The most nodes that a dense interface may have."""
    if program.equations.dim == 3 and not program.equations.is_galerkin:
        return 0.0  # with η by facet, SuperLU would take longer than all other stages together
    return math.sqrt(_MAX_DENSE_SHARE * program.factors.entries)


def condense(program: Program, base: Iterate, cells: Bools) -> Reduction | None:
    """Reduce to `cells`, around the unconstrained solution `base`. None where it does not pay."""
    whole, factors = program.equations, program.factors
    if cells.mean() > _MAX_SHARE or not factors.is_field(program.distance):
        return None
    kept = np.repeat(cells, len(whole.weights) // len(cells))
    inner_nodes, inner_tests = whole.touched_by(kept)
    outer_nodes, outer_tests = whole.touched_by(~kept)
    if np.sum(inner_nodes & outer_nodes & ~whole.fixed) > max_interface(program):
        inner_nodes[:] = inner_tests[:] = True
    points, nodes, tests = map(np.flatnonzero, (kept, inner_nodes, inner_tests))
    free, balanced = nodes[~whole.fixed[nodes]], tests[whole.is_balanced[tests]]
    rim, interface = free[outer_nodes[free]], balanced[outer_tests[balanced]]

    exterior = replace(whole, weights=np.where(kept, 0.0, whole.weights))
    stays = np.concatenate([inner_tests, inner_nodes])
    d, c, p = _schur_complement(exterior, factors, stays=stays, tests=interface, nodes=rim)
    anchors = _anchors(d, interface)

    # C and P of the module's formula, on all the `balanced` test functions and `free` nodes
    to_free = _placing(np.searchsorted(free, rim), len(free))
    to_balanced = _placing(np.searchsorted(balanced, interface), len(balanced))
    p = to_free @ p @ to_free.T
    c = to_balanced @ c @ to_free.T + whole.reaction[balanced][:, free]

    # The reduced unknowns are u at `nodes`, and then y.
    count = len(nodes) + len(interface)
    to_us = _placing(np.searchsorted(nodes, free), count)
    to_ys = _placing(np.arange(len(nodes), count), count)
    without_y = _placing(np.arange(len(nodes)), count).T
    hessian = to_us @ p @ to_us.T + to_ys @ d @ to_ys.T
    part, metric = whole.part(points=points, nodes=nodes, tests=tests), program.metric.at(points)
    to_rows = _placing(part.balanced, len(tests))
    equations = replace(
        part,
        gradient=sp.csr_array(part.gradient @ without_y),
        embedding=sp.csr_array(part.embedding @ without_y),
        reaction=sp.csr_array(to_rows @ (c @ to_us.T - to_balanced @ d @ to_ys.T)),
        load=np.zeros(len(tests)),
        fixed=np.concatenate([part.fixed, anchors == interface]),
        heads=np.concatenate([part.heads, np.zeros(len(interface))]),
    )
    condensation = None
    if len(free) < len(whole.free) or len(balanced) < len(whole.balanced):
        of_eta = part.assemble_on_tests(metric.conductivity)[part.balanced][:, part.balanced]
        of_u = part.assemble(metric.conductivity)[part.free][:, part.free]
        matrix = sp.block_array(
            [[-of_eta - to_balanced @ d @ to_balanced.T, c], [c.T, of_u + p]], format="csr"
        )
        order = np.argsort(np.argsort(matrix_order(whole, balanced, free)))
        condensation = Condensation(points, balanced, free, matrix[order][:, order])
    reduction = Reduction(
        program=program,
        cells=cells,
        points=points,
        nodes=nodes,
        tests=tests,
        interface=interface,
        anchors=anchors,
        condensation=condensation,
        whole=program,
        base=base,
    )

    # The linear and constant terms follow from what is known at the unconstrained solution.
    at_base, distance = reduction.restrict(base).state, program.distance
    forces = lagrangian.derivatives(exterior, distance, 0.0, state=base.state, eta=base.eta)
    _, slopes = split(whole, forces)
    linear = to_us @ (slopes[free] - p @ base.state.u[free] - c.T @ base.eta[balanced])
    outer = distance.squared(exterior.weights, base.state)
    constant = outer - Quadratic(hessian, linear, 0.0)(at_base.u)
    coupling = Quadratic(sp.csr_array(hessian), linear, constant)
    scales = program.scales or program.natural_scales(base.state)
    reduced = Program(
        equations=replace(equations, load=equations.imbalance(at_base)),
        distance=replace(distance.at(points), coupling=coupling),
        law=program.law,
        factors=Factors(equations, metric),
        scales=scales.of_part(nodes=nodes, tests=tests, interface=interface, points=points),
        additions=_restricted(program.additions, reduction) if program.additions else None,
    )
    return replace(reduction, program=reduced)


def _restricted(additions: Additions, reduction: Reduction) -> Additions:
    """For the reduced unknowns. What is in force must depend on the kept cells alone."""
    in_u, in_s, in_v = additions.split(additions.arguments)
    dim = reduction.whole.equations.dim
    fluxes = (reduction.points[:, None] * dim + np.arange(dim)).ravel()
    of_y = sp.csr_array((in_u.shape[0], len(reduction.interface)))
    return replace(
        additions,
        arguments=sp.hstack([in_u[:, reduction.nodes], of_y, in_s[:, fluxes], in_v], format="csr"),
        nodes=len(reduction.nodes) + len(reduction.interface),
        sources=additions.sources[reduction.tests],
    )


def _schur_complement(
    exterior: Equations, factors: Factors, *, stays: Bools, tests: Ints, nodes: Ints
) -> tuple[Sparse, Sparse, Sparse]:
    """D, C − M and P on the interface, whose `tests` and `nodes` are factored last.

    The matrix is [[−HᵀWKH, M], [Mᵀ, GᵀWKG]]. Of its unknowns (η, u), those that `stays` marks are
    not eliminated. For H = G, the complex matrix GᵀWKG + iM of half the size does the same.
    """
    conductivity, reaction = factors.metric.conductivity, exterior.reaction
    of_u = exterior.assemble(conductivity)
    of_eta = of_u if exterior.is_galerkin else exterior.assemble_on_tests(conductivity)
    unknowns = np.flatnonzero(np.concatenate([exterior.is_balanced, ~exterior.fixed]))
    if stays[unknowns].all():
        no_change = sp.csr_array((len(tests), len(nodes)))
        return of_eta[tests][:, tests], no_change, of_u[nodes][:, nodes]

    by_node, by_test = factors.diagonals
    if exterior.is_galerkin:
        matrix, free = of_u + 1j * reaction if reaction.nnz else of_u, exterior.free
        order = free[schur.elimination_order(factors.darcy_matrix[free][:, free])]
        dense = schur.complement(matrix, order[~stays[order]], nodes, shift=by_node[nodes])
        d, c, p = dense.real, dense.imag, dense.real
    else:
        matrix = sp.block_array([[-of_eta, reaction], [reaction.T, of_u]], format="csr")
        diagonal = np.concatenate([by_test, by_node])
        definite = abs(matrix) + sp.diags_array(abs(matrix).sum(axis=1) + diagonal)
        gone, last = unknowns[~stays[unknowns]], np.concatenate([tests, len(by_test) + nodes])
        order = gone[schur.elimination_order(definite[gone][:, gone])]
        shift = np.concatenate([-by_test[tests], by_node[nodes]])
        dense, count = schur.complement(matrix, order, last, shift=shift), len(tests)
        d, c, p = -dense[:count, :count], dense[:count, count:], dense[count:, count:]
    return (
        _without_noise(d, by_test[tests], by_test[tests]),
        _without_noise(c - reaction[tests][:, nodes].toarray(), by_test[tests], by_node[nodes]),
        _without_noise(p, by_node[nodes], by_node[nodes]),
    )


def _without_noise(dense: Floats, of_rows: Floats, of_columns: Floats) -> Sparse:
    """Drop what is rounding beside these diagonals: it would make the model denser for nothing."""
    noise = _ROUNDING * np.sqrt(np.outer(of_rows, of_columns))
    return sp.csr_array(np.where(np.abs(dense) > noise, dense, 0.0))


def _anchors(d: Sparse, interface: Ints) -> Ints:
    """On an island of the outside D leaves a constant in y free, so one y is held."""
    _, labels = connected_components(d, directed=False)
    _, first = np.unique(labels, return_index=True)
    leak = np.bincount(labels, np.abs(d @ np.ones(len(interface))))
    is_island = leak <= 1e-12 * np.bincount(labels, d.diagonal())
    return np.asarray(np.where(is_island, interface[first], -1)[labels])


def _placing(places: Ints, count: int) -> Sparse:
    """The matrix that puts a vector's entries at `places` of a longer one."""
    entries = (np.ones(len(places)), np.array([places, np.arange(len(places))], dtype=np.int32))
    return sp.csr_array(entries, shape=(count, len(places)))
