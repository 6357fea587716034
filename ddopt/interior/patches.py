"""The same problem on patches around a few points, with u and η held at the patches' rims."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ddopt.algebra.saddle import Saddle
from ddopt.arrays import Bools, Ints
from ddopt.core.distance import Quadratic
from ddopt.core.state import Iterate, State
from ddopt.interior.problem import Penalized

# Wider patches leave less for the next step on the whole. Each ring of cells is added if the
# patches then hold at most this share of the points.
_RINGS = (0.25,) * 3 + (0.125,) * 5
_LEAST_RINGS = 2

# Below this many points a step costs the same on any part of them.
_SMALL = 300


@dataclass(frozen=True, eq=False)
class Patches:
    """`problem` has these `points` and `nodes` of the whole."""

    problem: Penalized
    points: Ints
    nodes: Ints

    def restrict(self, whole: Iterate) -> Iterate:
        state, points = whole.state, self.points
        part = State(state.u[self.nodes], state.e[points], state.s[points])
        return Iterate(part, whole.multiplier[points], whole.eta[self.nodes])

    def insert(self, part: Iterate, whole: Iterate) -> Iterate:
        """The rims are left out of balance, which the next step on the whole mends."""
        state = State(whole.state.u.copy(), whole.state.e.copy(), whole.state.s.copy())
        multiplier, eta = whole.multiplier.copy(), whole.eta.copy()
        state.u[self.nodes], eta[self.nodes] = part.state.u, part.eta
        state.e[self.points], state.s[self.points] = part.state.e, part.state.s
        multiplier[self.points] = part.multiplier
        return Iterate(state, multiplier, eta)


def patches_around(whole: Penalized, centres: Bools) -> Patches | None:
    """None if they would not be much smaller than the whole."""
    if len(centres) <= _SMALL:
        return None
    equations, coupling = whole.equations, whole.distance.coupling
    slopes, dim = abs(equations.gradient), equations.dim

    def nodes_of(points: Bools) -> Bools:
        return np.asarray(slopes.T @ np.repeat(points, dim).astype(float) > 0)

    balanced = np.zeros(len(equations.heads), bool)
    balanced[equations.balanced] = True
    kept = centres
    for ring, most in enumerate(_RINGS):
        freed = nodes_of(kept) & balanced
        wider = kept | (slopes @ freed.astype(float) > 0).reshape(-1, dim).any(axis=1)
        if wider.mean() > most:
            if ring < _LEAST_RINGS:
                return None
            break
        inner, kept = freed, wider
    nodal = abs(equations.reaction) + (abs(coupling.hessian) if coupling else 0)
    points = np.flatnonzero(kept)
    nodes = np.flatnonzero(nodes_of(kept) | (nodal @ inner.astype(float) > 0))
    part = equations.at(points)
    part = replace(
        part,
        gradient=part.gradient[:, nodes],
        reaction=equations.reaction[nodes][:, nodes],
        load=equations.load[nodes],
        fixed=~inner[nodes],
        heads=equations.heads[nodes],
        balanced=np.flatnonzero(inner[nodes]),
    )
    coupling = coupling and Quadratic(coupling.hessian[nodes][:, nodes], coupling.linear[nodes], 0)
    problem = replace(
        whole,
        equations=part,
        distance=replace(whole.distance.at(points), coupling=coupling),
        saddle=Saddle(part, coupling and coupling.hessian, dissect=False),
        size=whole.size[points],
        relief=whole.relief[points],
    )
    return Patches(problem, points, nodes)
