"""How far one can go in a straight line within a mesh."""

from __future__ import annotations

import numpy as np

from ddopt.arrays import Floats
from ddopt.mesh.boxes import cell_tree
from ddopt.mesh.mesh import Mesh

# A share of a length, or an angle, that is rounding.
_ROUNDING = 1e-9


class Walls:
    """The facets with one cell: the outer boundary, and that of holes and slits."""

    def __init__(self, mesh: Mesh) -> None:
        facets = mesh.boundary_facets()
        self._corners, self._tree = mesh.nodes[facets], cell_tree(mesh.nodes, facets)

    def clear(self, starts: Floats, steps: Floats) -> Floats:
        """The share of each step, by (..., axis), that can be gone before it meets a wall."""
        corners, (*shape, dim) = self._corners, steps.shape
        starts, steps = starts.reshape(-1, dim), steps.reshape(-1, dim)
        shares, lengths = np.ones(len(steps)), np.linalg.norm(steps, axis=1)
        for asked, tried in self._tree.near(starts + steps / 2, lengths * (0.5 + _ROUNDING)):
            # start + t·step = a facet's first corner + Σ aᵢ·its sides
            sides = corners[tried, :1] - corners[tried, 1:]
            matrix = np.concatenate([steps[asked, None], sides], axis=1).mT
            size = np.linalg.norm(matrix, axis=1).prod(axis=1)
            across = np.abs(np.linalg.det(matrix)) > _ROUNDING * size
            gap = (corners[tried, 0] - starts[asked])[across]
            found = np.linalg.solve(matrix[across], gap[..., None])[..., 0]
            meets = (found >= -_ROUNDING).all(axis=1) & (found[:, 1:].sum(axis=1) <= 1 + _ROUNDING)
            np.minimum.at(shares, asked[across][meets], np.maximum(found[meets, 0], 0))
        return shares.reshape(shape)
