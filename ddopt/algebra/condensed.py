"""The Lagrangian for a λ that vanishes outside a small part of the mesh, with no new large factor.

The matrix for λ is that for λ = 0 plus a change on the part's unknowns. With the Schur complement
S of the first on those, it is solved by Woodbury's formula. Outside, the problem is convex, so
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
    """The Schur complement S of the matrix for λ = 0, on a part of the mesh.

    points        the material points of the part
    tests, nodes  their balanced test functions and free nodes
    matrix        S, in the `matrix_order` of those
    """

    points: Ints
    tests: Ints
    nodes: Ints
    matrix: Sparse

    def supports(self, multiplier: Floats) -> bool:
        """Whether λ is zero outside the part."""
        return not np.delete(multiplier, self.points).any()


class CondensedLagrangian(Lagrangian):
    """For a λ that `part` supports. `base` is the Lagrangian for λ = 0 on the whole mesh."""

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
        self._size = len(equations.load) + len(equations.heads)
        fixed = np.ones(len(equations.heads), bool)
        fixed[part.nodes] = False
        local, form = equations.at(part.points), distance.form.at(part.points)
        no_reaction = sp.csr_array(equations.reaction.shape)
        local = replace(local, reaction=no_reaction, fixed=fixed, balanced=part.tests)
        saddle = Saddle(local, None, dissect=False)
        self._unknowns = saddle.unknowns
        with_law, without = (
            saddle.lower(second_derivatives(form, value))
            for value in (multiplier[part.points], 0.0)
        )
        lower = with_law - without
        self._change = lower + sp.tril(lower, -1).T
        self._factors = Ldl(part.matrix + self._change)

    def is_convex(self) -> bool:
        """Count the signs of S plus the change, after testing S itself.

        For a random v, the whole mesh under the forces Sv must give v back on the part.
        """
        part = self._part
        probe = np.random.default_rng(0).standard_normal(len(self._unknowns))
        forces = self._on_whole_mesh(part.matrix @ probe)
        miss = probe - self._base.solve(forces)[self._unknowns]
        error = self._factors.solve(part.matrix @ miss)
        accurate = np.linalg.norm(error) < CONTRACTION
        return bool(accurate) and self._factors.positive_eigenvalues() == len(part.nodes)

    def solve(self, forces: Floats) -> Floats:
        """x = x₀ − A⁻¹Δ(S + Δ)⁻¹Sx₀, where x₀ = A⁻¹·forces, for the base A and the change Δ."""
        plain, part = self._base.solve(forces), self._part
        inner = self._factors.solve(part.matrix @ plain[self._unknowns])
        return plain - self._base.solve(self._on_whole_mesh(self._change @ inner))

    def _on_whole_mesh(self, forces: Floats) -> Floats:
        """Forces on the part's unknowns, extended by zero."""
        whole = np.zeros(self._size)
        whole[self._unknowns] = forces
        return whole
