"""What an outline's coordinate reference system (crs) means for lengths, according to pyproj.

Coordinates are never transformed, since wells, probes and data are given in the same ones without
saying so. They are taken as lengths on the ground, and a warning says where they are not.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from ddopt.arrays import Floats
from ddopt.notes import Note, warning

# A map may stretch lengths by this share. UTM stays within a tenth of it, in its own zone.
_MAX_STRETCH = 0.01

# Two systems agree if they put a place within this many units, as WGS 84 and ETRS89 do.
_MAX_OFFSET = 0.1

# A site in degrees is less than this across, which is some 500 km.
_DEGREES_ACROSS = 5.0

_REMEDY = "Export it in a local projected system, such as UTM, and give all places in that."


def about_coordinates(file: str, crs: str, points: Floats, *, small: float) -> Iterator[Note]:
    """Notes on taking these points of a file as lengths. Its `crs` may be empty.

    Whatever is declared, points look like degrees if they are in that range, and span less than
    the share `small` of their distance from (0, 0).
    """
    system, centre = _system(crs), points.mean(axis=0)
    if crs and system is None:
        text = f"{file}: its crs '{crs[:60]}' is unknown, and its coordinates are taken as lengths."
        yield Note("crs_unknown", text, subject=file)
    in_range = (np.abs(points) <= (360, 90)).all()
    declares_degrees = system is not None and system.is_geographic
    is_small = np.ptp(points, axis=0).max() < min(_DEGREES_ACROSS, small * np.abs(centre).max())
    if in_range and (declares_degrees or is_small):
        cause = f"its crs {crs} declares" if declares_degrees else "its coordinates look like"
        text = f"{file}: {cause} longitudes and latitudes, and they are taken as lengths."
        yield warning("coordinates_in_degrees", f"{text} {_REMEDY}", subject=file)
    elif declares_degrees:
        text = f"{file}: its coordinates are too large for its crs {crs}, and are taken as lengths."
        yield Note("crs_unknown", text, subject=file)
    elif system is not None and system.is_projected:
        yield from _about_projection(file, system, centre)


def about_overlay(what: str, crs: str, outer_crs: str, place: Floats) -> Iterator[Note]:
    """A warning if a part at this `place` is in another system than those that it is laid on."""
    own, outer = _system(crs), _system(outer_crs)
    if own is None or outer is None or own == outer:
        return
    import pyproj

    try:
        moved = pyproj.Transformer.from_crs(own, outer, always_xy=True).transform(*place)
    except pyproj.exceptions.ProjError:  # as between a local system and a map
        moved = (math.inf, math.inf)
    if not math.dist(moved, place) <= _MAX_OFFSET:
        yield warning(
            "crs_differ",
            f"the polygon's {what} has the crs {_title(own)}, and an earlier outline"
            f" {_title(outer)}. Their coordinates are overlaid as they stand. Export both in one"
            " coordinate system.",
            subject=what,
        )


def _about_projection(file: str, system: Any, centre: Floats) -> Iterator[Note]:
    """Compare a unit along each axis of the map with its length on the ellipsoid."""
    import pyproj

    axis = system.axis_info[0]
    if axis.unit_conversion_factor != 1:
        text = f"{file}: the unit of its crs is the {axis.unit_name}, so give all lengths in that."
        yield Note("crs_unit", text, subject=file)
    try:
        projection = pyproj.Proj(system)
    except pyproj.exceptions.ProjError:  # a few old projections have no formula in PROJ
        return
    x, y = centre
    start, *ends = (projection(x + i, y + j, inverse=True) for i, j in ((0, 0), (1, 0), (0, 1)))
    metres = np.array([system.get_geod().inv(*start, *end)[2] for end in ends])
    on_ground = metres / axis.unit_conversion_factor
    worst = on_ground[np.abs(on_ground - 1).argmax()]
    if abs(worst - 1) > _MAX_STRETCH:
        yield warning(
            "map_stretches_lengths",
            f"{file}: in its crs {_title(system)}, a unit at the site is {worst:.3g} on the ground,"
            f" but is taken as 1. So lengths and areas are wrong. {_REMEDY}",
            subject=file,
        )


def _system(crs: str) -> Any:
    """The horizontal part of the system of this name, or None."""
    if not crs:
        return None
    import pyproj  # only now, since it is slow to load

    try:
        return pyproj.CRS(crs).to_2d()
    except pyproj.exceptions.CRSError:
        return None


def _title(system: Any) -> str:
    authority = system.to_authority()
    return f"{':'.join(authority)} ({system.name})" if authority else str(system.name)
