"""The head at given places: u(x) = Σ_i u_i φ_i(x), as a sparse matrix times the nodal heads."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from ddopt.arrays import Bools, Floats, Sparse
from ddopt.discretization import reference
from ddopt.discretization.space import Space
from ddopt.errors import InputError
from ddopt.mesh.locate import Location, locate, place_text
from ddopt.mesh.mesh import Mesh

# A place outside the mesh by this share of the nearest cell's size is on its boundary, rounded.
OUTSIDE_TOLERANCE = 1e-3


@dataclass(frozen=True, eq=False)
class Probes:
    """Named linear functions of the head, as a `matrix` by (name, node)."""

    names: tuple[str, ...]
    matrix: Sparse

    def read(self, head: Floats) -> dict[str, float]:
        return dict(zip(self.names, (self.matrix @ head).tolist(), strict=True))


def place_probes(space: Space, probes: Mapping[str, Sequence[float]]) -> Probes:
    """Locate each named place in the mesh. One that lies outside is refused."""
    if not probes:
        return Probes((), sp.csr_array((0, len(space.coordinates))))
    places = np.array(list(probes.values()), dtype=float)
    found = locate(space.mesh, places)
    outside = np.flatnonzero(~is_inside(space.mesh, found))
    if outside.size:
        name = list(probes)[outside[0]]
        raise outside_error(f"probes.{name}", space.mesh, places[outside[0]])
    return Probes(tuple(probes), value_matrix(space, found))


def value_matrix(space: Space, found: Location) -> Sparse:
    """φ_i(x) by (place x, node i), for places that have been located in the mesh."""
    values, _ = reference.basis(space.mesh.dim, space.degree + 1, found.barycentric[:, 1:])
    starts = np.arange(0, values.size + 1, values.shape[1])
    return sp.csr_array(
        (values.ravel(), space.cell_nodes[found.cells].ravel(), starts),
        shape=(len(values), len(space.coordinates)),
    )


def is_inside(mesh: Mesh, found: Location) -> Bools:
    """By place: whether it lies in the mesh, allowing for rounded coordinates."""
    sizes = mesh.volumes[found.cells] ** (1 / mesh.dim)
    return np.asarray(found.distances <= OUTSIDE_TOLERANCE * sizes)


def outside_error(what: str, mesh: Mesh, place: Floats) -> InputError:
    found = locate(mesh, [place])
    nearest = found.barycentric[0] @ mesh.nodes[mesh.cells[found.cells[0]]]
    return InputError(
        f"{what}: {place_text(place)} lies outside the mesh, {found.distances[0]:.3g} from its"
        f" nearest point {place_text(nearest)}. Move it, or check its units and axes."
    )
