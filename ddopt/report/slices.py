"""The triangles to draw: a 2D mesh as it is, or a plane cut through a 3D one."""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass, field

import numpy as np

from ddopt.arrays import Floats, Ints
from ddopt.mesh.mesh import Mesh
from ddopt.result import Result

# --- Which triangle of a slice lies under each pixel. Painting a fine mesh is then a look-up.


@dataclass(frozen=True, eq=False)
class Pixels:
    """By (row, column) from the lower left: the `triangle` under the pixel's centre, or −1.

    `corners` has the triangles' corners by (triangle, corner, axis), counted in pixels.
    """

    triangle: Ints
    corners: Floats

    def of_triangles(self, values: Floats) -> Floats:
        return np.where(self.triangle >= 0, values[self.triangle], np.nan)

    def of_corners(self, values: Floats) -> Floats:
        """Linear in each triangle, from values by (triangle, corner)."""
        rows, columns = np.nonzero(self.triangle >= 0)
        under = self.triangle[rows, columns]
        a, b, c = (self.corners[under, i] for i in range(3))
        b, c, here = b - a, c - a, np.column_stack([columns, rows]) - a
        area = _cross(b, c)
        area[area == 0] = np.inf
        first, second, third = values[under].T
        image = np.full(self.triangle.shape, np.nan)
        rise = _cross(here, c) * (second - first) + _cross(b, here) * (third - first)
        image[rows, columns] = first + rise / area
        return image


def find_pixels(corners: Floats, width: int, height: int) -> Pixels:
    """Lay pixels over the box around the triangles, and fill each triangle row by row."""
    low, high = corners.min(axis=(0, 1)), corners.max(axis=(0, 1))
    corners = (corners - low) / (high - low) * [width, height] - 0.5
    ordered = np.take_along_axis(corners, corners[:, :, 1:].argsort(axis=1), axis=1)
    triangle, row = _whole_numbers(ordered[:, 0, 1], ordered[:, 2, 1])
    bottom, middle, top = (ordered[triangle, i] for i in range(3))
    upper = (row >= middle[:, 1])[:, None]
    ends = [
        _crossing(bottom, top, row),
        _crossing(np.where(upper, middle, bottom), np.where(upper, top, middle), row),
    ]
    span, column = _whole_numbers(np.minimum(*ends), np.maximum(*ends))
    image = np.full((height, width), -1, dtype=np.int64)
    image[row[span], column] = triangle[span]
    return Pixels(image, corners)


def _whole_numbers(start: Floats, stop: Floats) -> tuple[Ints, Ints]:
    """Each whole number with start ≤ n < stop, and before it the index of its interval."""
    first = np.ceil(start).astype(np.int64)
    counts = np.ceil(stop).astype(np.int64) - first
    index = np.repeat(np.arange(len(first)), counts)
    return index, np.arange(len(index)) + (first + counts - np.cumsum(counts))[index]


def _crossing(lower: Floats, upper: Floats, y: Ints) -> Floats:
    slope = (upper[:, 0] - lower[:, 0]) / (upper[:, 1] - lower[:, 1])
    return np.asarray(lower[:, 0] + slope * (y - lower[:, 1]))


def _cross(a: Floats, b: Floats) -> Floats:
    return np.asarray(a[:, 0] * b[:, 1] - a[:, 1] * b[:, 0])


# --- The triangles to draw: a 2D mesh as it is, or a plane cut through a 3D one.

# With a tetrahedron's corners sorted across the plane, by how many lie below it: the triangles of
# the cut, each as the three edges that hold its corners.
_CUTS = {
    1: [[(0, 1), (0, 2), (0, 3)]],
    2: [[(0, 2), (0, 3), (1, 3)], [(0, 2), (1, 3), (1, 2)]],
    3: [[(0, 3), (1, 3), (2, 3)]],
}

_MAX_ASPECT = 2.5  # a longer domain is stretched, or nothing in it could be seen


@dataclass(frozen=True, eq=False)
class Slice:
    """Each corner lies between the two nodes `ends`, at `share` of the way. `cells` by triangle."""

    corners: Floats
    triangles: Ints
    cells: Ints
    ends: Ints
    share: Floats
    axes: str
    caption: str
    _pixels: dict[tuple[int, int], Pixels] = field(default_factory=dict, init=False)

    @functools.cached_property
    def polygons(self) -> Floats:
        """By (triangle, corner, axis)."""
        return self.corners[self.triangles]

    @functools.cached_property
    def extent(self) -> tuple[float, float, float, float]:
        """Left, right, bottom and top."""
        x, y = self.polygons[..., 0], self.polygons[..., 1]
        return float(x.min()), float(x.max()), float(y.min()), float(y.max())

    @property
    def shape(self) -> float:
        """The height of its map over the width."""
        left, right, bottom, top = self.extent
        return float(np.clip((top - bottom) / (right - left), 1 / _MAX_ASPECT, _MAX_ASPECT))

    @property
    def is_stretched(self) -> bool:
        left, right, bottom, top = self.extent
        return not math.isclose(self.shape, (top - bottom) / (right - left))

    def pixels(self, width: int, height: int) -> Pixels:
        if (width, height) not in self._pixels:
            self._pixels[width, height] = find_pixels(self.polygons, width, height)
        return self._pixels[width, height]

    def at_corners(self, nodal: Floats) -> Floats:
        return (1 - self.share) * nodal[self.ends[:, 0]] + self.share * nodal[self.ends[:, 1]]


def slice_of(result: Result, normal: int | None = None) -> Slice:
    """In 3D, cut through the middle; by default across the axis along which u changes least."""
    mesh = result.mesh
    if mesh.dim == 2:
        nodes = np.arange(len(mesh.nodes))
        ends, cells = np.column_stack([nodes, nodes]), np.arange(len(mesh.cells))
        return Slice(mesh.nodes, mesh.cells, cells, ends, np.zeros(len(nodes)), "xy", "")
    return _cut(mesh, int((result.weights @ result.e**2).argmin()) if normal is None else normal)


def _cut(mesh: Mesh, normal: int) -> Slice:
    heights, centres = mesh.nodes[:, normal], mesh.centroids[:, normal]
    # Through a centroid, so that the plane meets a cell even where the middle is a gap.
    level = centres[np.abs(centres - (centres.min() + centres.max()) / 2).argmin()]
    ordered = np.take_along_axis(mesh.cells, heights[mesh.cells].argsort(axis=1), axis=1)
    below = (heights[ordered] < level).sum(axis=1)
    pieces = [(np.flatnonzero(below == n), edges) for n, cut in _CUTS.items() for edges in cut]
    ends = np.concatenate([ordered[cells][:, edges] for cells, edges in pieces]).reshape(-1, 2)
    share = (level - heights[ends[:, 0]]) / (heights[ends[:, 1]] - heights[ends[:, 0]])
    places = (1 - share)[:, None] * mesh.nodes[ends[:, 0]] + share[:, None] * mesh.nodes[ends[:, 1]]
    digits = 3 + int(math.log10(max(abs(level) / np.ptp(heights), 1)))  # more in map coordinates
    return Slice(
        np.delete(places, normal, axis=1),
        np.arange(len(ends)).reshape(-1, 3),
        np.concatenate([cells for cells, _ in pieces]),
        ends,
        share,
        "xyz".replace("xyz"[normal], ""),
        f"{'xyz'[normal]} = {float(f'{level:.{digits}g}'):.12g}",
    )
