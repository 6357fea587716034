"""The nearest pair of a cloud."""

from __future__ import annotations

import numpy as np

from ddopt.arrays import Floats
from ddopt.problem.data import Points


class CloudSearch:
    """A k-d tree in the coordinates (Lᵀe, L⁻¹s), K = LLᵀ, in which the metric is Euclidean."""

    def __init__(self, data: Points, metric: Floats) -> None:
        from scipy.spatial import KDTree

        self._data, self._root = data, np.linalg.cholesky(metric)
        # Splitting at midpoints builds twice as fast as at medians, and searches no slower.
        self._tree = KDTree(self._coordinates(data.gradient, data.flux), balanced_tree=False)

    def nearest(self, e: Floats, s: Floats) -> tuple[Floats, Floats]:
        _, rows = self._tree.query(self._coordinates(e, s))
        return self._data.gradient[rows], self._data.flux[rows]

    def _coordinates(self, e: Floats, s: Floats) -> Floats:
        return np.hstack([e @ self._root, s @ np.linalg.inv(self._root).T])
