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
    """The small `problem`, and the numbers of its `points` and `nodes` in the whole mesh."""

    problem: PenaltyProblem
    points: Ints
    nodes: Ints

    def restrict(self, whole: Iterate) -> Iterate:
        state, points = whole.state, self.points
        part = State(state.u[self.nodes], state.e[points], state.s[points])
        return Iterate(part, whole.multiplier[points], whole.eta[self.nodes])

    def insert(self, part: Iterate, whole: Iterate) -> Iterate:
        """The iterate `whole`, with the values of `part` on the patches.

        That leaves residuals at the rims, which the next step on the whole mesh removes.
        """
        state = State(whole.state.u.copy(), whole.state.e.copy(), whole.state.s.copy())
        multiplier, eta = whole.multiplier.copy(), whole.eta.copy()
        state.u[self.nodes], eta[self.nodes] = part.state.u, part.eta
        state.e[self.points], state.s[self.points] = part.state.e, part.state.s
        multiplier[self.points] = part.multiplier
        return Iterate(state, multiplier, eta)


def patches_around(whole: PenaltyProblem, centres: Bools) -> Patches | None:
    """Patches grown ring by ring around the points marked in `centres`.

    None if they would not be much smaller than the whole mesh.
    """
    if len(centres) <= _SMALL_MESH:
        return None
    equations, coupling = whole.equations, whole.distance.coupling
    incidence, dim = abs(equations.gradient), equations.dim

    def nodes_of(points: Bools) -> Bools:
        return np.asarray(incidence.T @ np.repeat(points, dim).astype(float) > 0)

    balanced = np.zeros(len(equations.heads), bool)
    balanced[equations.balanced] = True
    kept = centres
    for ring, max_share in enumerate(_MAX_SHARE_BY_RING):
        freed = nodes_of(kept) & balanced
        wider = kept | (incidence @ freed.astype(float) > 0).reshape(-1, dim).any(axis=1)
        if wider.mean() > max_share:
            if ring < _MIN_RINGS:
                return None
            break
        inner, kept = freed, wider
    # The reaction and the coupling may tie an inner node to nodes outside the kept cells.
    nodal = abs(equations.reaction) + (abs(coupling.hessian) if coupling else 0)
    points = np.flatnonzero(kept)
    nodes = np.flatnonzero(nodes_of(kept) | (nodal @ inner.astype(float) > 0))
    return Patches(_restricted(whole, points=points, nodes=nodes, free=inner[nodes]), points, nodes)


def _restricted(whole: PenaltyProblem, *, points: Ints, nodes: Ints, free: Bools) -> PenaltyProblem:
    """The problem on these points and nodes. Only the nodes marked `free` keep their unknowns."""
    equations, coupling = whole.equations, whole.distance.coupling
    part = equations.at(points)
    part = replace(
        part,
        gradient=part.gradient[:, nodes],
        test_gradient=None,
        embedding=None,
        reaction=equations.reaction[nodes][:, nodes],
        load=equations.load[nodes],
        fixed=~free,
        heads=equations.heads[nodes],
        balanced=np.flatnonzero(free),
    )
    if coupling:
        coupling = Quadratic(coupling.hessian[nodes][:, nodes], coupling.linear[nodes], 0)
    distance = replace(whole.distance.at(points), coupling=coupling)
    return replace(
        whole,
        equations=part,
        distance=distance,
        saddle=Saddle(part, distance.coupling_hessian, dissect=False),
        size=whole.size[points],
        barrier_factor=whole.barrier_factor[points],
    )
