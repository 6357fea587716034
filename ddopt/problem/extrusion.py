"""A 3D mesh from a 2D one."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ddopt.arrays import Ints
from ddopt.checked import checked
from ddopt.errors import InputError
from ddopt.problem.cells import split_quadrilaterals, split_solids
from ddopt.problem.mesh import Mesh, check_cell_count


@checked
def extrude(
    mesh: Mesh, height: float, layers: int, ends: Sequence[str] = ("bottom", "top")
) -> Mesh:
    """Sweep from z = 0 to `height`, with three tetrahedra for each triangle and layer.

    Boundaries and regions keep their names, and `ends` names the two new sides. Nodes and cells
    count layer by layer.
    """
    if mesh.dim != 2:
        raise InputError("extrude: the mesh is 3D already. Extrude a 2D mesh.")
    if not (0 < height < math.inf and layers >= 1 and float(layers).is_integer()):
        raise InputError("extrude: give a positive height, and a whole number of layers from 1.")
    if len(set(ends)) != 2 or set(ends) & set(mesh.boundaries):
        raise InputError(
            f"extrude: the ends would be named {list(ends)}, and the mesh has the boundaries"
            f" {list(mesh.boundaries)}. Give two other names in `ends`."
        )
    check_cell_count(3.0 * layers * len(mesh.cells))
    layers, count = int(layers), len(mesh.nodes)

    def swept(lower: Ints, upper: Ints) -> Ints:
        first = np.hstack([lower, upper + count])
        return (first + count * np.arange(layers)[:, None, None]).reshape(-1, first.shape[1])

    z = np.repeat(np.linspace(0, height, layers + 1), count)
    cells, prisms = split_solids("wedge", swept(mesh.cells, mesh.cells))
    boundaries = {
        name: split_quadrilaterals(swept(edges, edges[:, ::-1])).reshape(-1, 3)
        for name, edges in mesh.boundaries.items()
    }
    boundaries |= {ends[0]: mesh.cells, ends[1]: mesh.cells + count * layers}
    regions = {
        name: np.flatnonzero(np.isin(prisms % len(mesh.cells), members))
        for name, members in mesh.regions.items()
    }
    nodes = np.column_stack([np.tile(mesh.nodes, (layers + 1, 1)), z])
    return Mesh(
        nodes, cells, boundaries, regions, notes=mesh.notes, merge=mesh.merge, examine=False
    )
