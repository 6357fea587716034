"""Where a reading holds: around its place, but never across the boundary of the mesh.

The energy bounds neither a head nor a flux at a point. Fitted there, either would make a spike
that sharpens with the mesh, and tell nothing about its surroundings.
"""

from __future__ import annotations

import functools
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from ddopt.arrays import Floats, Ints, Sparse
from ddopt.core.forms import Metric
from ddopt.discretization.extent import extent_of
from ddopt.discretization.probes import value_matrix
from ddopt.discretization.space import Space
from ddopt.mesh.locate import Location, locate
from ddopt.mesh.walls import Walls

# By dimension: the lines through its place on which a head is averaged, in the mesh's own axes,
# and the points on each side. Their number is fixed, so the coupling of the nodes stays small
# however fine the mesh.
_ANGLES = np.arange(6) * np.pi / 6
_DIAGONALS = np.array([[1, 1, 1], [1, 1, -1], [1, -1, 1], [-1, 1, 1]]) / np.sqrt(3)
_LINES = {
    2: np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)]),
    3: np.vstack([np.eye(3), _DIAGONALS]),
}
_RINGS = {2: 3, 3: 2}

# The default radius is this share of the readings' spacing, at which their discs just cover a
# square grid. It is at most these shares of the domain's size and of the way to the nearest well.
_OF_SPACING, _OF_DOMAIN, _OF_WELL = 0.75, 0.045, 0.5

# Cells this many times narrower than the usual ones were refined on purpose.
_REFINED = 2.0

# Conductivities further apart than this factor are two materials, between which e and s jump.
_CONTRAST = 2.0

# A share of a length that is rounding.
_ROUNDING = 1e-9

# Distances that differ by less than this share are equal, but for the rounding of map coordinates.
_TIE = 1e-6


@dataclass(frozen=True, eq=False)
class AveragingWindows:
    """`wells` are the places, by (place, axis), at which wells draw their water."""

    space: Space
    metric: Metric
    wells: Floats

    def default_radii(self, places: Floats, cells: Ints) -> Floats:
        """Smaller where the flow turns sharply: at a well, and where the user refined the mesh."""
        from scipy.spatial import KDTree

        mesh = self.space.mesh
        widths = mesh.volumes ** (1 / mesh.dim)
        refined = np.minimum(_REFINED * widths[cells] / np.average(widths, weights=mesh.volumes), 1)
        widest = _OF_DOMAIN * extent_of(mesh).diagonal * refined
        radii = np.minimum(_OF_SPACING * spacing(places), widest)
        return np.asarray(np.minimum(radii, _OF_WELL * KDTree(self.wells).query(places)[0]))

    def nearest_points(self, found: Location) -> Ints:
        """For each located place, the nearest material point of its cell; in a tie, the first."""
        rule = self.space.material_rule.barycentric
        nearness = found.barycentric @ rule.T - (rule**2).sum(axis=1) / 2
        nearest = (nearness >= nearness.max(axis=1, keepdims=True) - _TIE).argmax(axis=1)
        return np.asarray(found.cells * len(rule) + nearest)

    def mean_heads(self, places: Floats, radii: Floats) -> Sparse:
        """The matrix that gives the mean head around each place. It is exact for a linear head.

        So a line that meets the boundary is cut short on both sides, and it counts by its length.
        """
        mesh = self.space.mesh
        lines = _LINES[mesh.dim] @ extent_of(mesh).axes
        rings, wide = _RINGS[mesh.dim], np.flatnonzero(radii)
        steps = radii[wide, None, None] * lines
        starts = np.broadcast_to(places[wide, None], steps.shape)
        lengths = np.minimum(
            self._walls.free_share(starts, steps), self._walls.free_share(starts, -steps)
        )
        outwards = ((np.arange(rings) + 0.5) / rings) ** (1 / mesh.dim)  # shells of equal volume
        offsets = (lengths[..., None] * steps)[:, :, None] * np.r_[outwards, -outwards][:, None]
        around = (starts[:, :, None] + offsets).reshape(-1, mesh.dim)

        # The place itself counts only where there is no line.
        owners = np.r_[np.arange(len(places)), wide.repeat(2 * rings * len(lines))]
        shares = np.r_[np.full(len(places), _ROUNDING), lengths.repeat(2 * rings)]
        heads = value_matrix(self.space, locate(mesh, np.vstack([places, around])))
        return _means(owners, np.arange(len(owners)), shares, len(owners)) @ heads

    def mean_values(self, points: Ints, places: Floats, radii: Floats) -> Sparse:
        """The matrix that gives, for each place, the mean over the material points that it holds.

        Those are its own among `points`, and the others to which it is nearest, within its radius
        and its material. Places that are equally near to a point, as on a grid, share it.
        """
        from scipy.spatial import KDTree

        space = self.space
        positions = space.positions(space.material_rule).reshape(space.mesh.dim, -1).T
        others = np.delete(np.arange(len(positions)), points)
        distances, nearest = KDTree(places).query(positions[others], k=2**space.mesh.dim)
        tied = distances <= (1 + _TIE) * distances[:, :1]
        sharing = tied.sum(axis=1)
        others, apart, owners = others.repeat(sharing), distances[tied], nearest[tied]
        weights = space.weights / np.maximum(np.bincount(others, minlength=len(positions)), 1)
        logarithm = np.log(np.einsum("pii->p", self.metric.conductivity))
        alike = np.abs(logarithm[others] - logarithm[points[owners]]) < np.log(_CONTRAST)
        within = alike & (apart <= (1 + _TIE) * radii[owners])
        others, owners = others[within], owners[within]
        seen = (
            self._walls.free_share(positions[others], places[owners] - positions[others])
            > 1 - _ROUNDING
        )
        held, owners = np.r_[points, others[seen]], np.r_[np.arange(len(points)), owners[seen]]
        return _means(owners, held, weights[held], len(positions))

    @functools.cached_property
    def _walls(self) -> Walls:
        return Walls(self.space.mesh)


def spacing(places: Floats) -> Floats:
    """From each place to its second neighbour, or in 3D its third; infinite if it has none."""
    from scipy.spatial import KDTree

    return np.asarray(KDTree(places).query(places, k=[places.shape[1] + 1])[0][:, 0])


def _means(rows: Ints, columns: Ints, weights: Floats, width: int) -> Sparse:
    """A matrix with these entries, each row scaled to the sum 1."""
    totals = np.bincount(rows, weights)
    return sp.csr_array((weights / totals[rows], (rows, columns)), shape=(len(totals), width))
