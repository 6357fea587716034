"""The box around a mesh, along the mesh's own axes, so that it turns with the site.

Defaults that need a length or a direction take it from this box. The first axis is the one along
which the mesh is thinnest, the second is the thinnest across the first, and so on. A rectangle or
a cuboid is its own box.
"""

from __future__ import annotations

import weakref
from dataclasses import dataclass

import numpy as np

from ddopt.arrays import Floats
from ddopt.mesh.mesh import Mesh

# Only so many of the convex hull's faces, the largest, are tried. That bounds the time.
_FACES_TRIED = 500

# Widths that differ by less than this share are equal but for the rounding of map coordinates.
_ROUNDING = 1e-6


@dataclass(frozen=True, eq=False)
class Extent:
    """The box with this `corner`, and these `widths` along its `axes`, which are unit rows."""

    corner: Floats
    axes: Floats
    widths: Floats

    @property
    def diagonal(self) -> float:
        """A size of the mesh that, unlike its volume, is not small for a thin layer."""
        return float(np.linalg.norm(self.widths))

    def relative(self, places: Floats) -> Floats:
        """The places in coordinates in which the box spans 0 to 1 along each axis."""
        return np.asarray((places - self.corner) @ self.axes.T / self.widths)


_known: weakref.WeakKeyDictionary[Mesh, Extent] = weakref.WeakKeyDictionary()


def extent_of(mesh: Mesh) -> Extent:
    """The mesh's box. It is kept for each mesh, since every step in time asks for it."""
    if mesh not in _known:
        nodes = mesh.nodes[np.flatnonzero(np.bincount(mesh.cells.ravel()))]
        centre = nodes.mean(axis=0)
        axes = _own_axes(nodes - centre, pointer=mesh.nodes[mesh.cells[0]].mean(axis=0) - centre)
        along = (nodes - centre) @ axes.T
        _known[mesh] = Extent(centre + along.min(axis=0) @ axes, axes, np.ptp(along, axis=0))
    return _known[mesh]


def _own_axes(places: Floats, pointer: Floats) -> Floats:
    """Unit rows: the normal of the hull's face across which the places are thinnest, and so on.

    Among equally thin directions, as in a disc, the one nearest to `pointer` is taken.
    """
    from scipy.linalg import null_space
    from scipy.spatial import ConvexHull

    if places.shape[1] == 1:
        return np.ones((1, 1))
    hull = ConvexHull(places)
    sides = places[hull.simplices[:, 1:]] - places[hull.simplices[:, :1]]
    largest = np.argsort(-np.linalg.det(sides @ sides.mT))[:_FACES_TRIED]
    normals, corners = hull.equations[largest, :-1], places[hull.vertices]
    widths = np.ptp(corners @ normals.T, axis=0)
    thinnest = normals[widths <= (1 + _ROUNDING) * widths.min()]
    first = thinnest[np.abs(thinnest @ pointer).argmax()]
    across = null_space(first[None])
    return np.vstack([first, _own_axes(corners @ across, pointer @ across) @ across.T])
