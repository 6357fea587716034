"""The size of cells around wells."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

import numpy as np

from ddopt.arrays import Floats
from ddopt.problem.well import Well, check_well

# The head goes as the logarithm of the distance to a well. Cells of this share of that distance
# leave an error of some tenths of a percent.
_SHARE = 0.25

# Towards a well without a radius, cells shrink to this share of the size elsewhere.
_SMALLEST = 0.05


def graded(sizes: Floats, places: Floats, wells: Iterable[Well]) -> Floats:
    """The `sizes` at (..., 2) places, made smaller near each well."""
    found = sizes
    for well in wells:
        least = _SMALLEST * sizes if well.radius is None else _SHARE * well.radius
        centre = np.asarray(well.at, dtype=float)[:2]
        # In a vertical section, a screened well has one coordinate.
        offsets = places[..., : len(centre)] - centre
        if len(centre) == 1 and well.screen is not None:
            beyond = places[..., 1:] - np.clip(places[..., 1:], well.screen[0], well.screen[1])
            offsets = np.concatenate([offsets, beyond], axis=-1)
        found = np.minimum(found, np.maximum(_SHARE * np.linalg.norm(offsets, axis=-1), least))
    return found


def check_wells(wells: Mapping[str, Well]) -> None:
    """Each may be meant for the plane mesh, or for one extruded from it."""
    for name, well in wells.items():
        check_well(f"wells.{name}", well)
