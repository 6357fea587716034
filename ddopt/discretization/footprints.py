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
from ddopt.discretization.probes import value_matrix
from ddopt.discretization.space import Space
from ddopt.problem.boxes import BoxTree, cell_tree
from ddopt.problem.locate import Location, locate

# By dimension: the lines through its place on which a head is averaged, and the points on each
# side. Their number is fixed, so the coupling of the nodes stays small however fine the mesh.
_ANGLES = np.arange(6) * np.pi / 6
_DIAGONALS = np.array([[1, 1, 1], [1, 1, -1], [1, -1, 1], [-1, 1, 1]]) / np.sqrt(3)
_LINES = {
    2: np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)]),
    3: np.vstack([np.eye(3), _DIAGONALS]),
}
_RINGS = {2: 3, 3: 2}

# A share of a length, or an angle, that is rounding.
_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class Footprints:
    space: Space

    def nearest_points(self, found: Location) -> Ints:
        """For each located place, the nearest material point of its cell."""
        rule = self.space.material_rule.barycentric
        nearest = (found.barycentric @ rule.T - (rule**2).sum(axis=1) / 2).argmax(axis=1)
        return np.asarray(found.cells * len(rule) + nearest)

    def mean_heads(self, places: Floats, radii: Floats) -> Sparse:
        """The matrix that gives the mean head around each place. It is exact for a linear head.

        So a line that meets the boundary is cut short on both sides, and it counts by its length.
        """
        mesh = self.space.mesh
        lines, rings, wide = _LINES[mesh.dim], _RINGS[mesh.dim], np.flatnonzero(radii)
        steps = radii[wide, None, None] * lines
        starts = np.broadcast_to(places[wide, None], steps.shape)
        lengths = np.minimum(self._clear(starts, steps), self._clear(starts, -steps))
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

        Those are its own among `points`, and the others to which it is nearest, within its radius.
        """
        from scipy.spatial import KDTree

        space = self.space
        positions = space.positions(space.material_rule).reshape(space.mesh.dim, -1).T
        others = np.delete(np.arange(len(positions)), points)
        apart, owners = KDTree(places).query(positions[others])
        within = apart <= radii[owners]
        others, owners = others[within], owners[within]
        seen = self._clear(positions[others], places[owners] - positions[others]) > 1 - _ROUNDING
        held, owners = np.r_[points, others[seen]], np.r_[np.arange(len(points)), owners[seen]]
        return _means(owners, held, space.weights[held], len(positions))

    @functools.cached_property
    def _boundary(self) -> tuple[Floats, BoxTree]:
        mesh = self.space.mesh
        facets = mesh.boundary_facets()
        return mesh.nodes[facets], cell_tree(mesh.nodes, facets)

    def _clear(self, starts: Floats, steps: Floats) -> Floats:
        """The share of each step that can be gone before it meets the boundary."""
        (corners, tree), (*shape, dim) = self._boundary, steps.shape
        starts, steps = starts.reshape(-1, dim), steps.reshape(-1, dim)
        shares, lengths = np.ones(len(steps)), np.linalg.norm(steps, axis=1)
        for asked, tried in tree.near(starts + steps / 2, lengths * (0.5 + _ROUNDING)):
            # start + t·step = a facet's first corner + Σ aᵢ·its sides
            sides = corners[tried, :1] - corners[tried, 1:]
            matrix = np.concatenate([steps[asked, None], sides], axis=1).mT
            size = np.linalg.norm(matrix, axis=1).prod(axis=1)
            across = np.abs(np.linalg.det(matrix)) > _ROUNDING * size
            asked, gap = asked[across], (corners[tried, 0] - starts[asked])[across]
            found = np.linalg.solve(matrix[across], gap[..., None])[..., 0]
            meets = (found >= -_ROUNDING).all(axis=1) & (found[:, 1:].sum(axis=1) <= 1 + _ROUNDING)
            np.minimum.at(shares, asked[meets], np.maximum(found[meets, 0], 0))
        return shares.reshape(shape)


def _means(rows: Ints, columns: Ints, weights: Floats, width: int) -> Sparse:
    """A matrix with these entries, each row scaled to the sum 1."""
    totals = np.bincount(rows, weights)
    return sp.csr_array((weights / totals[rows], (rows, columns)), shape=(len(totals), width))
