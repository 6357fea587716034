"""The triangles that a map shows: a 2D mesh as it is, or a plane cut through a 3D one.

A plane cuts a tetrahedron in one triangle, or in a quadrilateral that is split into two. For a fine
mesh, a scanline fill finds the triangle under each pixel once, and each map is then a look-up.
"""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass, field, replace

import numpy as np

from ddopt.arrays import Bools, Floats, Ints, cross
from ddopt.mesh.mesh import Mesh
from ddopt.result import Result

# Number a tetrahedron's nodes from 0 to 3 along the plane's normal. By how many lie below the
# plane, these are the triangles of the cut, each as the three edges on which its corners lie.
_CUT_TRIANGLES = {
    1: [[(0, 1), (0, 2), (0, 3)]],
    2: [[(0, 2), (0, 3), (1, 3)], [(0, 2), (1, 3), (1, 2)]],
    3: [[(0, 3), (1, 3), (2, 3)]],
}

_MAX_ASPECT = 2.5  # a longer domain is stretched, or nothing in it could be seen

# Around what it shows, a zoomed map leaves a quarter of that, but at least room for two cells.
_MARGIN_SHARE, _MARGIN_CELLS = 0.25, 2
_LEAST_ZOOM = 2  # less is not worth losing sight of the whole domain


@dataclass(frozen=True, eq=False)
class Slice:
    """Triangles in a plane, and where they lie in the mesh.

    corners    their coordinates in the plane, by (corner, axis)
    triangles  the three corners of each
    cells      by triangle, the mesh's cell that it lies in
    ends       by corner, the two nodes of the mesh's edge that it lies on
    share      by corner, how far along that edge it is, from 0 to 1
    axes       the plane's two coordinates, such as "xz"
    caption    where the plane is, such as "y = 0.5"; empty for a 2D mesh
    window     the left, right, bottom and top of a zoomed map; None for a whole one
    """

    corners: Floats
    triangles: Ints
    cells: Ints
    ends: Ints
    share: Floats
    axes: str
    caption: str
    window: tuple[float, float, float, float] | None = None
    _pixels: dict[tuple[int, int], Pixels] = field(default_factory=dict, init=False)

    @functools.cached_property
    def polygons(self) -> Floats:
        """The triangles' coordinates, by (triangle, corner, axis)."""
        return self.corners[self.triangles]

    @functools.cached_property
    def extent(self) -> tuple[float, float, float, float]:
        """Left, right, bottom and top of the triangles."""
        x, y = self.polygons[..., 0], self.polygons[..., 1]
        return float(x.min()), float(x.max()), float(y.min()), float(y.max())

    @property
    def limits(self) -> tuple[float, float, float, float]:
        """Left, right, bottom and top of its map."""
        return self.window or self.extent

    @property
    def aspect(self) -> float:
        """The height of its map over the width."""
        left, right, bottom, top = self.limits
        return float(np.clip((top - bottom) / (right - left), 1 / _MAX_ASPECT, _MAX_ASPECT))

    @property
    def is_stretched(self) -> bool:
        """Whether the two axes of its map have different scales."""
        left, right, bottom, top = self.limits
        return not math.isclose(self.aspect, (top - bottom) / (right - left))

    def zoomed_on(self, marked: Bools) -> Slice:
        """The part around these cells of the mesh if they are a small cluster, and else the whole.

        The window has the proportions of the whole, so that the maps of a page line up.
        """
        cluster = self.polygons[marked[self.cells]]
        if not len(cluster):
            return self
        first, last = np.reshape(self.extent, (2, 2)).T
        low, high = cluster.min(axis=(0, 1)), cluster.max(axis=(0, 1))
        cell = np.median(np.ptp(cluster, axis=1), axis=0)
        margin = np.maximum(_MARGIN_SHARE * (high - low), _MARGIN_CELLS * cell)
        share = ((high - low + 2 * margin) / (last - first)).max()
        if share > 1 / _LEAST_ZOOM:
            return self
        size = share * (last - first)
        low = np.clip((low + high - size) / 2, first, last - size)
        high = low + size
        seen = ((self.polygons.max(axis=1) > low) & (self.polygons.min(axis=1) < high)).all(axis=1)
        window = (low[0], high[0], low[1], high[1])
        return replace(self, triangles=self.triangles[seen], cells=self.cells[seen], window=window)

    def at_corners(self, nodal: Floats) -> Floats:
        """Interpolate values at the mesh's nodes, linearly along each edge."""
        return (1 - self.share) * nodal[self.ends[:, 0]] + self.share * nodal[self.ends[:, 1]]

    def project(self, vectors: Floats) -> Floats:
        """The two components of each vector that lie in the plane."""
        return vectors[:, ["xyz".index(axis) for axis in self.axes]]

    def pixels(self, width: int, height: int) -> Pixels:
        """The slice as an image of this size. It is kept, since a report's maps share it."""
        if (width, height) not in self._pixels:
            self._pixels[width, height] = find_pixels(self.polygons, width, height)
        return self._pixels[width, height]


def slice_of(result: Result, normal: int | None = None, *, through: Bools | None = None) -> Slice:
    """In 3D, cut across the axis `normal`: amid any cells marked in `through`, or else the middle.

    By default the axis is that along which the head changes least: the i with the least ∫eᵢ².
    """
    mesh = result.mesh
    if mesh.dim == 2:
        nodes = np.arange(len(mesh.nodes))
        return Slice(
            corners=mesh.nodes,
            triangles=mesh.cells,
            cells=np.arange(len(mesh.cells)),
            ends=np.column_stack([nodes, nodes]),
            share=np.zeros(len(nodes)),
            axes="xy",
            caption="",
        )
    if normal is None:
        normal = int((result.weights @ result.e**2).argmin())
    centres = mesh.centroids[:, normal]
    middle = (centres.min() + centres.max()) / 2
    if through is not None and through.any():
        centres = centres[through]
        middle = np.median(centres)
    # Through a centroid, so that the plane meets a cell even if the domain has a hole there.
    return _cut_tetrahedra(mesh, normal, level=centres[np.abs(centres - middle).argmin()])


def _cut_tetrahedra(mesh: Mesh, normal: int, level: float) -> Slice:
    heights = mesh.nodes[:, normal]
    ordered = np.take_along_axis(mesh.cells, heights[mesh.cells].argsort(axis=1), axis=1)
    below = (heights[ordered] < level).sum(axis=1)
    pieces = [
        (np.flatnonzero(below == count), edges)
        for count, triangles in _CUT_TRIANGLES.items()
        for edges in triangles
    ]
    ends = np.concatenate([ordered[cells][:, edges] for cells, edges in pieces]).reshape(-1, 2)
    share = (level - heights[ends[:, 0]]) / (heights[ends[:, 1]] - heights[ends[:, 0]])
    places = (1 - share)[:, None] * mesh.nodes[ends[:, 0]] + share[:, None] * mesh.nodes[ends[:, 1]]
    digits = 3 + int(math.log10(max(abs(level) / float(np.ptp(heights)), 1)))  # more far from 0
    rounded = float(f"{level:.{digits}g}")
    return Slice(
        corners=np.delete(places, normal, axis=1),
        triangles=np.arange(len(ends)).reshape(-1, 3),
        cells=np.concatenate([cells for cells, _ in pieces]),
        ends=ends,
        share=share,
        axes="xyz".replace("xyz"[normal], ""),
        caption=f"{'xyz'[normal]} = {rounded:.12g}",
    )


@dataclass(frozen=True, eq=False)
class Pixels:
    """Triangles as an image. Images are by (row, column) from the lower left, and NaN outside.

    triangle  the one under each pixel's centre, or −1
    corners   the triangles' coordinates in pixels, by (triangle, corner, axis)
    """

    triangle: Ints
    corners: Floats

    def of_triangles(self, values: Floats) -> Floats:
        """The image of one value for each triangle."""
        return np.where(self.triangle >= 0, values[self.triangle], np.nan)

    def of_corners(self, values: Floats) -> Floats:
        """The image of values f by (triangle, corner), linear in each triangle abc.

        At the point p, f = f(a) + [ap × ac (f(b) − f(a)) + ab × ap (f(c) − f(a))] / (ab × ac).
        """
        rows, columns = np.nonzero(self.triangle >= 0)
        under = self.triangle[rows, columns]
        a, b, c = (self.corners[under, i] for i in range(3))
        ab, ac, ap = b - a, c - a, np.column_stack([columns, rows]) - a
        double_area = cross(ab, ac)
        double_area[double_area == 0] = np.inf
        at_a, at_b, at_c = values[under].T
        rise = cross(ap, ac) * (at_b - at_a) + cross(ab, ap) * (at_c - at_a)
        image = np.full(self.triangle.shape, np.nan)
        image[rows, columns] = at_a + rise / double_area
        return image


def find_pixels(corners: Floats, width: int, height: int) -> Pixels:
    """Lay pixels over the box around the triangles, and fill each triangle row by row.

    A row enters and leaves a triangle by the edge from its bottom corner to its top one, and by one
    of the two edges at its middle corner.
    """
    low, high = corners.min(axis=(0, 1)), corners.max(axis=(0, 1))
    corners = (corners - low) / (high - low) * [width, height] - 0.5  # centres at whole numbers
    by_height = np.take_along_axis(corners, corners[:, :, 1:].argsort(axis=1), axis=1)
    triangle, row = _whole_numbers(by_height[:, 0, 1], by_height[:, 2, 1])
    bottom, middle, top = (by_height[triangle, i] for i in range(3))
    upper = (row >= middle[:, 1])[:, None]
    one_end = _crossing(bottom, top, row)
    other_end = _crossing(np.where(upper, middle, bottom), np.where(upper, top, middle), row)
    span, column = _whole_numbers(np.minimum(one_end, other_end), np.maximum(one_end, other_end))
    image = np.full((height, width), -1, dtype=np.int64)
    image[row[span], column] = triangle[span]
    return Pixels(image, corners)


def _whole_numbers(start: Floats, stop: Floats) -> tuple[Ints, Ints]:
    """All pairs (i, n) in which n is a whole number with start[i] ≤ n < stop[i], as two arrays."""
    first = np.ceil(start).astype(np.int64)
    counts = np.ceil(stop).astype(np.int64) - first
    index = np.repeat(np.arange(len(first)), counts)
    return index, np.arange(len(index)) + (first + counts - np.cumsum(counts))[index]


def _crossing(lower: Floats, upper: Floats, y: Ints) -> Floats:
    """The x at which each edge from `lower` to `upper` has the height y."""
    slope = (upper[:, 0] - lower[:, 0]) / (upper[:, 1] - lower[:, 1])
    return np.asarray(lower[:, 0] + slope * (y - lower[:, 1]))
