"""The Lagrangian for a λ that vanishes outside a small part of the mesh, with no new large factor.

The matrix for λ is that for λ = 0 plus a change on the part's nodes. With the Schur complement S
of the first on those nodes, it is solved by Woodbury's formula. Outside, the problem is convex, so
it is convex as a whole exactly when S plus the change has as many eigenvalues of each sign.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from ddopt.algebra.lagrangian import Lagrangian, second_derivatives
from ddopt.algebra.ldl import CONTRACTION, Ldl
from ddopt.algebra.saddle import Saddle
from ddopt.arrays import Floats, Ints, Sparse
from ddopt.core.distance import Distance
from ddopt.core.equations import Equations


@dataclass(frozen=True, eq=False)
class Condensation:
    """`matrix` is S in (η, u), two to each of `nodes`: the free nodes of the material `points`."""

    points: Ints
    nodes: Ints
    matrix: Sparse

    def supports(self, multiplier: Floats) -> bool:
        return not np.delete(multiplier, self.points).any()


class CondensedLagrangian(Lagrangian):
    def __init__(
        self,
        equations: Equations,
        distance: Distance,
        multiplier: Floats,
        *,
        base: Lagrangian,
        part: Condensation,
    ) -> None:
        self.multiplier, self._base, self._part = multiplier, base, part
        self._count = len(equations.heads)
        local, form = equations.at(part.points), distance.form.at(part.points)
        local = replace(local, reaction=sp.csr_array(equations.reaction.shape), balanced=part.nodes)
        saddle = Saddle(local, None, dissect=False)
        with_law, without = (
            saddle.lower(second_derivatives(form, value))
            for value in (multiplier[part.points], 0.0)
        )
        lower = with_law - without
        self._change = lower + sp.tril(lower, -1).T
        self._factors = Ldl(part.matrix + self._change)

    def is_convex(self) -> bool:
        """S is not taken on trust: forced with Sv, the whole mesh must answer with v."""
        part = self._part
        probe = np.random.default_rng(0).standard_normal(2 * len(part.nodes))
        miss = probe - self._base.solve(self._spread(part.matrix @ probe))[part.nodes].ravel()
        error = self._factors.solve(part.matrix @ miss)
        accurate = np.linalg.norm(error) < CONTRACTION
        return bool(accurate) and self._factors.positive_eigenvalues() == len(part.nodes)

    def solve(self, forces: Floats) -> Floats:
        plain, part = self._base.solve(forces), self._part
        inner = self._factors.solve(part.matrix @ plain[part.nodes].ravel())
        return plain - self._base.solve(self._spread(self._change @ inner))

    def _spread(self, forces: Floats) -> Floats:
        whole = np.zeros((self._count, 2))
        whole[self._part.nodes] = forces.reshape(-1, 2)
        return whole
