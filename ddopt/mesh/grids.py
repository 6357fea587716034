"""Structured meshes of a rectangle and a box, and the extrusion of a 2D mesh into layers."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence

import numpy as np

from ddopt.arrays import Ints
from ddopt.checked import checked
from ddopt.errors import InputError
from ddopt.mesh.cells import split_quadrilaterals, split_solids
from ddopt.mesh.mesh import Mesh, check_cell_count


@checked
def rectangle(
    size: Sequence[float], cells: Sequence[int], origin: Sequence[float] = (0.0, 0.0)
) -> Mesh:
    """Two triangles to each of cells[0] × cells[1] blocks. Nodes and blocks count x first."""
    sides = [("left", "right"), ("bottom", "top")]
    return _grid("rectangle", size=size, cells=cells, origin=origin, sides=sides)


@checked
def box(
    size: Sequence[float], cells: Sequence[int], origin: Sequence[float] = (0.0, 0.0, 0.0)
) -> Mesh:
    """Six tetrahedra to each block. Nodes and blocks count x first, then y, then z."""
    sides = [("left", "right"), ("front", "back"), ("bottom", "top")]
    return _grid("box", size=size, cells=cells, origin=origin, sides=sides)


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
        """Rows of the nodes `lower` on one level and `upper` on the next, for each layer."""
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


def _grid(
    shape: str,
    *,
    size: Sequence[float],
    cells: Sequence[int],
    origin: Sequence[float],
    sides: list[tuple[str, str]],
) -> Mesh:
    """Kuhn's triangulation of a grid of blocks. `sides` names the two ends of each axis."""
    dim = len(sides)
    for name, values in (("size", size), ("cells", cells), ("origin", origin)):
        if np.shape(values) != (dim,) or np.asarray(values).dtype.kind not in "iuf":
            raise InputError(f"{shape}: {name} must be a list of {dim} numbers, not {values!r}.")
    if not all(0 < length < math.inf for length in size):
        raise InputError(f"{shape}: size is {list(size)}. Give positive lengths.")
    if not all(count >= 1 and float(count).is_integer() for count in cells):
        raise InputError(f"{shape}: cells is {list(cells)}. Give whole numbers, 1 or more.")
    check_cell_count(math.factorial(dim) * math.prod(map(float, cells)))

    counts = np.array(cells, dtype=np.int64)
    index = np.indices(tuple(counts[::-1] + 1)).reshape(dim, -1)[::-1].T
    strides = np.cumprod([1, *(counts[:-1] + 1)])

    def simplices(corners: np.ndarray, axes: Sequence[int]) -> np.ndarray:
        """Split each block along its rising diagonal: one simplex for each order of the axes."""
        walks = [np.cumsum([0, *strides[list(order)]]) for order in itertools.permutations(axes)]
        return np.asarray((corners[:, None, None] + np.array(walks)).reshape(-1, len(axes) + 1))

    boundaries = {}
    for axis, names in enumerate(sides):
        others = [other for other in range(dim) if other != axis]
        inside = (index[:, others] < counts[others]).all(axis=1)
        for name, layer in zip(names, (0, counts[axis]), strict=True):
            boundaries[name] = simplices(np.flatnonzero(inside & (index[:, axis] == layer)), others)

    elements = simplices(np.flatnonzero((index < counts).all(axis=1)), range(dim))
    # An odd permutation of the axes gives a negative volume, which swapping two nodes mends.
    orders = np.array(list(itertools.permutations(range(dim))))
    inverted = np.resize(np.linalg.det(np.eye(dim)[orders]) < 0, len(elements))
    elements[inverted, -2:] = elements[inverted, -2:][:, ::-1]
    nodes = np.asarray(origin) + index / counts * np.asarray(size)
    return Mesh(nodes, elements, boundaries, examine=False)
