"""Say how much of a polygon's lines lies outside it, where no condition can act.

A river that crosses the outline and leads away loses nothing that matters. One that was drawn along
the outline, and strays outside, loses its hold on the aquifer there. The two are told apart at
evenly spread places on the line, by their distances from the outline.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from ddopt.arrays import Bools, Floats
from ddopt.mesh.locate import place_text
from ddopt.mesh.outline import Chain, point_tolerance
from ddopt.notes import Note, warning

# Places are this share of the polygon's extent apart, unless a line would get too many.
_SPACING, _MAX_PLACES = 2e-3, 20_000

# A line runs beside the outline where it is within this share of the extent, and its distance
# changes by less than this for each unit of its length, which is at 15 degrees.
_BESIDE, _PARALLEL = 0.1, 0.25

# A line may lose this share of its length in the polygon without a warning.
_MAX_LOST = 0.05


def about_lines_cut_off(
    lines: Mapping[str, Sequence[Chain]], outer: Chain, holes: Sequence[Chain]
) -> Iterator[Note]:
    """A note for each of the `lines`, given in pieces, that leaves the polygon."""
    if not lines:
        return
    extent = float(np.ptp(outer.starts, axis=0).max())
    spread = [_spread(piece, _SPACING * extent) for pieces in lines.values() for piece in pieces]
    # All pieces at once, since the outline's edges are gone through one by one.
    places = np.vstack([own for own, _ in spread])
    distances = _distances_outside(places, outer, holes, far=extent)
    by_piece = np.split(distances, np.cumsum([len(own) for own, _ in spread])[:-1])
    measured = zip(spread, by_piece, strict=True)

    for what, pieces in lines.items():
        kept = cut = lost = 0.0
        first_lost = ""
        for _ in pieces:
            (own, spacing), apart = next(measured)
            beside = _is_lost(apart, spacing, extent)
            kept += spacing * np.sum(apart == 0)
            cut += spacing * np.sum(apart > 0)
            lost += spacing * np.sum(beside)
            if beside.any() and not first_lost:
                first_lost = f" It runs just outside from {place_text(own[beside.argmax()])} on."
        if not cut:
            continue
        text = f"{cut / (cut + kept):.0%} of the polygon's {what} lies outside it, and is cut off."
        if lost > _MAX_LOST * kept or not kept:
            remedy = "Move the line inside, or name the outline's own edges instead."
            yield warning("line_cut_off", f"{text}{first_lost} {remedy}", subject=what)
        else:
            yield Note("line_clipped", text, subject=what)


def _distances_outside(places: Floats, outer: Chain, holes: Sequence[Chain], far: float) -> Floats:
    """0 in the polygon and on its edges. A hole counts as `far`: a river may well cross a lake."""
    distances, rounding = np.zeros(len(places)), point_tolerance(outer.starts)
    outside = np.flatnonzero(~outer.contains(places))
    distances[outside] = outer.distances(places[outside])
    for hole in holes:
        within = np.flatnonzero(hole.contains(places))
        distances[within] = far * (hole.distances(places[within]) > rounding)
    return np.where(distances > rounding, distances, 0)


def _spread(chain: Chain, spacing: float) -> tuple[Floats, float]:
    """The midpoints of equal stretches of about this length, and their exact length."""
    corners = np.vstack([chain.starts, chain.ends[-1:]])
    along = np.append(0.0, np.cumsum(np.linalg.norm(np.diff(corners, axis=0), axis=1)))
    count = int(np.clip(along[-1] / spacing, 2, _MAX_PLACES))
    middles = (np.arange(count) + 0.5) * along[-1] / count
    places = np.column_stack([np.interp(middles, along, axis) for axis in corners.T])
    return places, float(along[-1] / count)


def _is_lost(distances: Floats, spacing: float, extent: float) -> Bools:
    """By place: whether it is outside but near, and not on the way in or out at the line's ends."""
    near = distances < _BESIDE * extent
    arrived = near & (np.abs(np.gradient(distances)) <= _PARALLEL * spacing)
    between = np.logical_or.accumulate(arrived) & np.logical_or.accumulate(arrived[::-1])[::-1]
    return np.asarray(between & near & (distances > 0))
