"""The penalty problem restricted to patches of cells around a few material points.

u and η are held fixed on the patches' rims. All patches together form one small problem.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ddopt.algebra.saddle import Saddle
from ddopt.arrays import Bools, Ints
from ddopt.core.distance import Quadratic
from ddopt.core.state import Iterate, State
from ddopt.interior.problem import PenaltyProblem

# Wider patches leave less to do for the next step on the whole mesh. By ring of cells: it is added
# if the patches then hold at most this share of the points.
_MAX_SHARE_BY_RING = (0.25,) * 3 + (0.125,) * 5
# Patches are not used if they cannot have this many rings.
_MIN_RINGS = 2

# On a mesh of at most this many points, a step on patches costs as much as one on the whole.
_SMALL_MESH = 300


@dataclass(frozen=True, eq=False)
class Patches:
    """The small `problem`, and the numbers of its points, nodes and tests in the whole mesh."""

    problem: PenaltyProblem
    points: Ints
    nodes: Ints
    tests: Ints

    def restrict(self, whole: Iterate) -> Iterate:
        state, points = whole.state, self.points
        part = State(state.u[self.nodes], state.e[points], state.s[points])
        return Iterate(part, whole.multiplier[points], whole.eta[self.tests])

    def insert(self, part: Iterate, whole: Iterate) -> Iterate:
        """The iterate `whole`, with the values of `part` on the patches.

        That leaves residuals at the rims, which the next step on the whole mesh removes.
        """
        state = State(whole.state.u.copy(), whole.state.e.copy(), whole.state.s.copy())
        multiplier, eta = whole.multiplier.copy(), whole.eta.copy()
        state.u[self.nodes], eta[self.tests] = part.state.u, part.eta
        state.e[self.points], state.s[self.points] = part.state.e, part.state.s
        multiplier[self.points] = part.multiplier
        return Iterate(state, multiplier, eta, added=whole.added)


def patches_around(whole: PenaltyProblem, centres: Bools) -> Patches | None:
    """Patches grown ring by ring around the points marked in `centres`.

    None if they would not be much smaller than the whole mesh.
    """
    if len(centres) <= _SMALL_MESH:
        return None
    equations = whole.equations
    points_at, nodes_of = equations.incidence, equations.incidence.T
    # A head may move only if the balance holds for all the test functions that it is made of.
    movable = ~equations.fixed & (equations.on_nodes(1.0 * ~equations.is_balanced) == 0)
    kept = centres
    for ring, max_share in enumerate(_MAX_SHARE_BY_RING):
        freed = (nodes_of @ kept) & movable
        wider = kept | (points_at @ freed)
        if wider.mean() > max_share:
            if ring < _MIN_RINGS:
                return None
            break
        inner, kept = freed, wider
    return _restricted(whole, kept, inner)


def _restricted(whole: PenaltyProblem, kept: Bools, inner: Bools) -> Patches:
    """The problem on the `kept` points. Only the `inner` nodes and their tests stay unknown."""
    equations, coupling = whole.equations, whole.distance.coupling
    inner_tests = equations.embedding @ inner.astype(float) > 0
    # The reaction and the coupling may tie an inner node to others outside the kept cells.
    touched_nodes, touched_tests = equations.touched_by(kept)
    reaction = abs(equations.reaction)
    touched_nodes |= reaction.T @ inner_tests.astype(float) > 0
    if coupling:
        touched_nodes |= abs(coupling.hessian) @ inner.astype(float) > 0
    touched_tests |= reaction @ inner.astype(float) > 0
    points, nodes = np.flatnonzero(kept), np.flatnonzero(touched_nodes)
    tests = nodes if equations.is_galerkin else np.flatnonzero(touched_tests)
    part = replace(
        equations.part(points=points, nodes=nodes, tests=tests),
        fixed=~inner[nodes],
        balanced=np.flatnonzero(inner_tests[tests]),
    )
    if coupling:
        coupling = Quadratic(coupling.hessian[nodes][:, nodes], coupling.linear[nodes], 0)
    distance = replace(whole.distance.at(points), coupling=coupling)
    problem = replace(
        whole,
        equations=part,
        distance=distance,
        saddle=Saddle(part, distance.coupling_hessian, dissect=False),
        size=whole.size[points],
        barrier_factor=whole.barrier_factor[points],
    )
    return Patches(problem, points, nodes, tests)
