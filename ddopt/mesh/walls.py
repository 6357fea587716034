"""Cast rays against the boundary of a mesh, to find how far a straight line stays inside."""

from __future__ import annotations

import numpy as np

from ddopt.arrays import Floats
from ddopt.mesh.boxes import cell_tree
from ddopt.mesh.mesh import Mesh

# A share of a length, or an angle in radians, below this is taken for rounding.
_ROUNDING = 1e-9


class Walls:
    """The facets with one cell: the outer boundary, and that of holes and slits."""

    def __init__(self, mesh: Mesh) -> None:
        facets = mesh.boundary_facets()
        self._corners, self._tree = mesh.nodes[facets], cell_tree(mesh.nodes, facets)

    def free_share(self, starts: Floats, steps: Floats) -> Floats:
        """The share t of each step, from 0 to 1, that can be taken before it meets a wall.

        `starts` and `steps` have the shape (..., dim). A step meets the facet with the corners cᵢ
        where start + t·step = c₀ + Σ aᵢ (cᵢ − c₀), with t ≥ 0, aᵢ ≥ 0 and Σ aᵢ ≤ 1.
        """
        corners, shape, dim = self._corners, steps.shape[:-1], steps.shape[-1]
        starts, steps = starts.reshape(-1, dim), steps.reshape(-1, dim)
        shares, lengths = np.ones(len(steps)), np.linalg.norm(steps, axis=1)
        for rays, facets in self._tree.near(starts + steps / 2, lengths * (0.5 + _ROUNDING)):
            sides = corners[facets, :1] - corners[facets, 1:]
            matrix = np.concatenate([steps[rays, None], sides], axis=1).mT
            size = np.linalg.norm(matrix, axis=1).prod(axis=1)
            transverse = np.abs(np.linalg.det(matrix)) > _ROUNDING * size
            gap = (corners[facets, 0] - starts[rays])[transverse]
            found = np.linalg.solve(matrix[transverse], gap[..., None])[..., 0]
            meets = (found >= -_ROUNDING).all(axis=1) & (found[:, 1:].sum(axis=1) <= 1 + _ROUNDING)
            np.minimum.at(shares, rays[transverse][meets], np.maximum(found[meets, 0], 0))
        return shares.reshape(shape)
