"""Edges of a polygon that run close beside each other, which are hard on Triangle."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ddopt.arrays import Floats, Ints
from ddopt.errors import InputError
from ddopt.problem.locate import place_text

# A gap is narrow if its width is below this share of its length.
_NARROW = 2e-3

# The least angles, in radians, at which Triangle was found to finish: of edges that cross, and of
# a wedge. A layer may thin out by 1 m in 5 km.
_LEAST_CROSSING, _LEAST_WEDGE = 1e-3, 2e-4

# A length below this share of another is rounding.
_ROUNDING = 1e-5


@dataclass(frozen=True, eq=False)
class Gap:
    """`widths` are at its two ends, and have opposite signs if the edges cross."""

    middle: Floats
    length: float
    widths: Floats


def narrow_gaps(points: Floats, segments: Ints) -> Iterator[Gap]:
    ends = points[segments]
    lengths = np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1)
    directions = (ends[:, 1] - ends[:, 0]) / lengths[:, None]
    for i, (start, direction) in enumerate(zip(ends[:, 0], directions, strict=True)):
        normal = np.array([-direction[1], direction[0]])
        parallel = np.abs(directions[i + 1 :] @ normal) < 2 * _NARROW
        # The ends of the parallel edges, along this one and aside, cut to the stretch beside it.
        offsets = ends[i + 1 :][parallel] - start
        along, aside = offsets @ direction, offsets @ normal
        beside = np.clip(along, 0, lengths[i])
        widths = aside + (beside - along) * np.diff(aside) / np.diff(along)
        stretches = np.ptp(beside, axis=1)
        narrow = np.abs(widths).max(axis=1) < _NARROW * stretches
        for j in np.flatnonzero(narrow & (stretches > _ROUNDING * lengths[i])):
            yield Gap(start + beside[j].mean() * direction, stretches[j], widths[j])


def refuse_grazing(gap: Gap) -> None:
    """Triangle may never finish between two edges that cross or meet at a hair's angle."""
    least, most = np.sort(np.abs(gap.widths))
    crossing = gap.widths.prod() < 0 and least > _ROUNDING * most
    angle = np.ptp(gap.widths) / gap.length
    wedge = least < most / 2
    if (crossing and angle < _LEAST_CROSSING) or (wedge and angle < _LEAST_WEDGE):
        raise InputError(
            f"polygon: two edges near {place_text(gap.middle)} cross or meet, and stay within"
            f" {most:.2g} of each other. Give them the same coordinates, or move them apart."
        )
