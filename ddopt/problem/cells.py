"""Split quadrilaterals, prisms, hexahedra and pyramids into simplices that fit their neighbours."""

from __future__ import annotations

import numpy as np

from ddopt.arrays import Floats, Ints

# Faces by corner, in the corner order of VTK and Gmsh.
_FACES: dict[str, list[tuple[int, ...]]] = {
    "hexahedron": [
        (0, 1, 2, 3),
        (4, 5, 6, 7),
        (0, 1, 5, 4),
        (1, 2, 6, 5),
        (2, 3, 7, 6),
        (3, 0, 4, 7),
    ],
    "wedge": [(0, 1, 2), (3, 4, 5), (0, 1, 4, 3), (1, 2, 5, 4), (2, 0, 3, 5)],
    "pyramid": [(0, 1, 2, 3), (0, 1, 4), (1, 2, 4), (2, 3, 4), (3, 0, 4)],
}


def split_quadrilaterals(corners: Ints, plane: Floats | None = None) -> Ints:
    """(cells, 2, 3): cut from the lowest node number, so that both sides of a face agree.

    Given coordinates in the `plane`, a cell that this cut would fold is cut the other way.
    """
    turned = np.take_along_axis(corners, (corners.argmin(axis=1)[:, None] + np.arange(4)) % 4, 1)
    halves = np.array([[0, 1, 2], [0, 2, 3]])
    if plane is not None:
        triangles = plane[turned[:, halves]]
        areas = np.linalg.det(triangles[:, :, 1:] - triangles[:, :, :1])
        folded = areas.prod(axis=1) <= 1e-9 * areas.sum(axis=1) ** 2
        turned[folded] = np.roll(turned[folded], 1, axis=1)
    return turned[:, halves]


def split_solids(shape: str, corners: Ints) -> tuple[Ints, Ints]:
    """Tetrahedra, and the cell of each: join a cell's lowest node to the faces that lack it."""
    apex = corners.min(axis=1)
    pieces, parents = [], []
    for face in _FACES[shape]:
        cells = np.flatnonzero((corners[:, face] != apex[:, None]).all(axis=1))
        sides = corners[cells][:, face]
        triangles = split_quadrilaterals(sides) if len(face) == 4 else sides[:, None]
        for triangle in triangles.transpose(1, 0, 2):
            pieces.append(np.column_stack([apex[cells], triangle]))
            parents.append(cells)
    order = np.argsort(np.concatenate(parents), kind="stable")
    return np.concatenate(pieces)[order], np.concatenate(parents)[order]
