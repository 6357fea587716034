"""The sizes of a polygon's cells near its wells.

At the distance d from a well, the head goes as log d, so cells get a size in proportion to d. Each
place takes the least size that any well asks for. Only its nearest wells can decide that, and a k-d
tree finds them, so the work for a place does not grow with the number of wells.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ddopt.arrays import Floats
from ddopt.problem.well import Well

# Cells of this share of the distance leave an error of some tenths of a percent.
_SIZE_PER_DISTANCE = 0.25

# The head has a kink at a well's wall, so cells there shrink to this share of the radius.
_SIZE_AT_WALL = 0.125

# Towards a well without a radius, cells shrink to this share of the size elsewhere.
_SIZE_AT_POINT_WELL = 0.05


def graded_sizes(sizes: Floats, places: Floats, wells: Sequence[Well]) -> Floats:
    """The `sizes` at (place, 2) `places`, reduced towards each well."""
    if not wells:
        return sizes
    from scipy.spatial import KDTree

    lows, highs = np.moveaxis(np.array([_ends(well) for well in wells], dtype=float), 1, 0)
    radii = np.array([well.radius or 0 for well in wells], dtype=float)
    # The tree leaves out y if there are screens along it. So no well is nearer than it says.
    axes = 2 if np.array_equal(lows, highs) else 1
    tree = KDTree(lows[:, :axes])
    found, undecided, seen = sizes.copy(), np.arange(len(places)), 0
    while undecided.size and seen < len(wells):
        ranks = np.arange(seen, min(2 * seen + 2, len(wells))) + 1
        apart, nearest = tree.query(places[undecided, :axes], k=ranks)
        here = places[undecided, None]
        distances = np.linalg.norm(here - np.clip(here, lows[nearest], highs[nearest]), axis=-1)
        asked = _size_at(distances, radii[nearest], sizes[undecided, None])
        found[undecided] = np.minimum(found[undecided], asked.min(axis=1))
        least_of_others = _SIZE_PER_DISTANCE * apart[:, -1] - _SIZE_AT_WALL * radii.max()
        undecided, seen = undecided[found[undecided] > least_of_others], ranks[-1]
    return found


def _ends(well: Well) -> list[list[float]]:
    """The two ends of a screen in a vertical section. Any other well is one point in the plane."""
    x, *others = well.at
    if others or well.screen is None:
        return [[x, others[0]]] * 2
    return [[x, level] for level in well.screen]


def _size_at(distances: Floats, radii: Floats, sizes: Floats) -> Floats:
    """The size that a well asks for at this distance. A point well has the radius 0."""
    at_point = np.maximum(_SIZE_PER_DISTANCE * distances, _SIZE_AT_POINT_WELL * sizes)
    at_wall = _SIZE_AT_WALL * radii + np.abs(distances - radii) / 2
    with_wall = np.minimum(_SIZE_PER_DISTANCE * np.maximum(distances, radii), at_wall)
    return np.where(radii > 0, with_wall, at_point)
