"""Head-dependent boundaries: s·ν = c(u − h) adds ∫c u v to M, and ∫c h v to f."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ddopt.arrays import Floats, Sparse
from ddopt.discretization import sampling
from ddopt.discretization.facets import Facets, boundary_values, patches
from ddopt.discretization.space import Space
from ddopt.problem.boundary import River


@dataclass(frozen=True, eq=False)
class Bed:
    """One river's parts of M and of f. `levels` are its lowest and highest head, if it has any."""

    matrix: Sparse
    load: Floats
    levels: tuple[float, ...]

    @property
    def conductances(self) -> Floats:
        """By node: the outflow that a unit of head there adds."""
        return np.asarray(self.matrix.sum(axis=0))

    def outflow(self, u: Floats, datum: float) -> float:
        """For heads measured from the datum."""
        conductances = self.conductances
        return float(conductances @ u - (self.load - datum * conductances).sum())


def river_bed(space: Space, what: str, river: River, facets: Facets) -> Bed:
    load, matrices, levels = np.zeros(len(space.coordinates)), [], []
    for patch in patches(space, facets):
        conductance = boundary_values(f"{what}.conductance", river.conductance, space.mesh, patch.x)
        sampling.refuse_negative(f"{what}.conductance", conductance, patch.x)
        head = boundary_values(f"{what}.head", river.head, space.mesh, patch.x)
        weights = conductance * patch.weights
        local = np.einsum("cq,qi,qj->cij", weights, patch.basis, patch.basis)
        matrices.append(space.assemble(local, patch.cells))
        load += space.scatter((weights * head) @ patch.basis, patch.cells)
        levels.append(head[weights > 0])
    heads = np.concatenate(levels)
    extremes = (float(heads.min()), float(heads.max())) if heads.size else ()
    return Bed(sum(matrices[1:], matrices[0]), load, extremes)
