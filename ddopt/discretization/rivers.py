"""Head-dependent boundaries: s·ν = c(u − h) adds ∫c u v to M, and ∫c h v to f."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from ddopt.arrays import Floats, Sparse
from ddopt.core.forms import Metric
from ddopt.discretization import sampling
from ddopt.discretization.facets import Facets, boundary_values, patches
from ddopt.discretization.space import Space
from ddopt.notes import Note, warning
from ddopt.problem.boundary import River

# The outflow is the conductance times a difference of heads. If the bed passes this many times as
# much as the cells beside it, that difference is lost in heads 1e4 times their fall over a cell.
_STIFF = 1e9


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


def about_stiff_beds(space: Space, beds: Mapping[str, Bed], metric: Metric) -> Iterator[Note]:
    """A warning for each river whose conductance is so large that rounding spoils its outflow."""
    mesh = space.mesh
    for name, bed in beds.items():
        conductances = bed.conductances
        cells = np.flatnonzero((conductances != 0)[space.cell_nodes].any(axis=1))
        points = space.points_of(cells)
        conductivity = np.einsum("pii->p", metric.conductivity[points]) / mesh.dim
        sizes = np.repeat(mesh.volumes[cells] ** (1 / mesh.dim), space.points_per_cell)
        beside = space.weights[points] @ (conductivity / sizes**2)
        if conductances.sum() > _STIFF * beside:
            ratio = conductances.sum() / beside
            yield (
                warning(
                    "conductance_too_large",
                    f"the conductance of boundary '{name}' is {ratio:.0e} times that of the cells"
                    " beside it, so rounding spoils its outflow. It acts as a fixed head: give"
                    " `head` without a conductance.",
                    subject=name,
                )
            )
