"""Split quadrilaterals, polygons, hexahedra, prisms and pyramids into simplices.

No node is added. Every quadrilateral face is cut along the diagonal from its lowest node number,
so two cells that share a face cut it alike, and the result is conforming.
"""

from __future__ import annotations

import numpy as np

from ddopt.arrays import Floats, Ints, cross
from ddopt.errors import InputError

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

# A corner this near to a cut, as a share of the piece cut off, lies on it but for rounding.
_ON_LINE = 1e-4

# Half of a quadrilateral with less than this share of its area has none but for rounding.
_NO_AREA = 1e-9

# Keeps a polygon whose corners coincide from giving 0 / 0.
_TINY = 1e-300


def split_quadrilaterals(corners: Ints, plane: Floats | None = None) -> Ints:
    """The (cells, 2, 3) triangles, cut along the diagonal from the lowest node number.

    `plane` holds the nodes' coordinates in a 2D mesh. With it, a non-convex cell whose diagonal
    would run outside it is cut along the other one.
    """
    turned = np.take_along_axis(corners, (corners.argmin(axis=1)[:, None] + np.arange(4)) % 4, 1)
    halves = np.array([[0, 1, 2], [0, 2, 3]])
    if plane is not None:
        triangles = plane[turned[:, halves]]
        areas = np.linalg.det(triangles[:, :, 1:] - triangles[:, :, :1])
        folded = areas.prod(axis=1) <= _NO_AREA * areas.sum(axis=1) ** 2
        turned[folded] = np.roll(turned[folded], 1, axis=1)
    return turned[:, halves]


def split_polygons(corners: Ints, plane: Floats) -> Ints:
    """The (cells, corners - 2, 3) triangles of polygons with the coordinates `plane`.

    The method is ear clipping. An ear is a triangle of three consecutive corners that holds no
    other corner. Each pass cuts off the ear with the largest area / Σ edge².
    """
    rows, pieces = np.arange(len(corners)), []
    places = plane[corners] - plane[corners[:, :1]]
    orientation = np.sign(cross(places, np.roll(places, -1, axis=1)).sum(axis=1, keepdims=True))
    for count in range(corners.shape[1], 2, -1):
        ears = (np.arange(count)[:, None] + [-1, 0, 1]) % count
        a, b, c = (plane[corners[:, ear]] for ear in ears.T)
        areas = orientation * cross(b - a, c - a)
        quality = areas / (np.square([b - a, c - b, a - c]).sum(axis=(0, 3)) + _TINY)
        for shift in range(2, count - 1):
            other = np.roll(b, -shift, axis=1)
            sides = [orientation * cross(q - p, other - p) for p, q in ((a, b), (b, c), (c, a))]
            quality[np.min(sides, axis=0) >= -_ON_LINE * areas] = 0
        best = quality.argmax(axis=1)
        stuck = quality[rows, best] <= 0
        if stuck.any():
            raise InputError(
                f"the polygon with the nodes {corners[stuck.argmax()].tolist()} crosses itself or"
                " has no area. Remesh there."
            )
        pieces.append(np.take_along_axis(corners, ears[best], axis=1))
        corners = corners[np.arange(count) != best[:, None]].reshape(len(rows), count - 1)
    return np.stack(pieces, axis=1)


def split_solids(shape: str, corners: Ints) -> tuple[Ints, Ints]:
    """The tetrahedra of cells of one shape, and the cell that each came from.

    A cell's lowest node is joined to the triangles of each face that does not hold that node.
    """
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
