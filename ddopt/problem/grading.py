"""The size of cells around wells."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

import numpy as np

from ddopt.arrays import Floats
from ddopt.problem.well import Well, check_well

# The head goes as the logarithm of the distance to a well. Cells of this share of that distance
# leave an error of some tenths of a percent.
_SHARE = 0.25

# The head has a kink at a well's wall, so cells there shrink to this share of the radius.
_AT_WALL = 0.125

# Towards a well without a radius, cells shrink to this share of the size elsewhere.
_SMALLEST = 0.05


def graded(sizes: Floats, places: Floats, wells: Iterable[Well]) -> Floats:
    """The `sizes` at (..., 2) places, made smaller near each well."""
    found = sizes
    for well in wells:
        centre = np.asarray(well.at, dtype=float)[:2]
        # In a vertical section, a screened well has one coordinate.
        offsets = places[..., : len(centre)] - centre
        if len(centre) == 1 and well.screen is not None:
            beyond = places[..., 1:] - np.clip(places[..., 1:], well.screen[0], well.screen[1])
            offsets = np.concatenate([offsets, beyond], axis=-1)
        distance = np.linalg.norm(offsets, axis=-1)
        if well.radius is None:
            found = np.minimum(found, np.maximum(_SHARE * distance, _SMALLEST * sizes))
        else:
            at_wall = _AT_WALL * well.radius + np.abs(distance - well.radius) / 2
            found = np.minimum(
                found, np.minimum(_SHARE * np.maximum(distance, well.radius), at_wall)
            )
    return found


def check_wells(wells: Mapping[str, Well]) -> None:
    """Each may be meant for the plane mesh, or for one extruded from it."""
    for name, well in wells.items():
        check_well(f"wells.{name}", well)
