"""Split cells of other shapes into simplices that fit their neighbours."""

from __future__ import annotations

import numpy as np

from ddopt.arrays import Floats, Ints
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


def split_polygons(corners: Ints, plane: Floats) -> Ints:
    """(cells, corners - 2, 3): cut off the best-shaped corner that covers no other, in turn."""
    rows, pieces = np.arange(len(corners)), []
    places = plane[corners] - plane[corners[:, :1]]
    turn = np.sign(_cross(places, np.roll(places, -1, axis=1)).sum(axis=1, keepdims=True))
    for count in range(corners.shape[1], 2, -1):
        ears = (np.arange(count)[:, None] + [-1, 0, 1]) % count
        a, b, c = (plane[corners[:, ear]] for ear in ears.T)
        areas = turn * _cross(b - a, c - a)
        quality = areas / (np.square([b - a, c - b, a - c]).sum(axis=(0, 3)) + 1e-300)
        for shift in range(2, count - 1):
            other = np.roll(b, -shift, axis=1)
            sides = [turn * _cross(q - p, other - p) for p, q in ((a, b), (b, c), (c, a))]
            quality[np.min(sides, axis=0) >= -_ON_LINE * areas] = 0
        best = quality.argmax(axis=1)
        if (stuck := quality[rows, best] <= 0).any():
            raise InputError(
                f"the polygon with the nodes {corners[stuck.argmax()].tolist()} crosses itself or"
                " has no area. Remesh there."
            )
        pieces.append(np.take_along_axis(corners, ears[best], axis=1))
        corners = corners[np.arange(count) != best[:, None]].reshape(len(rows), count - 1)
    return np.stack(pieces, axis=1)


def _cross(a: Floats, b: Floats) -> Floats:
    return a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]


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
