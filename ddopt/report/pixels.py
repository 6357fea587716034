"""Which triangle of a slice lies under each pixel. Painting a fine mesh is then a look-up."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ddopt.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Pixels:
    """By (row, column) from the lower left: the `triangle` under the pixel's centre, or −1.

    `corners` has the triangles' corners by (triangle, corner, axis), counted in pixels.
    """

    triangle: Ints
    corners: Floats

    def of_triangles(self, values: Floats) -> Floats:
        return np.where(self.triangle >= 0, values[self.triangle], np.nan)

    def of_corners(self, values: Floats) -> Floats:
        """Linear in each triangle, from values by (triangle, corner)."""
        rows, columns = np.nonzero(self.triangle >= 0)
        under = self.triangle[rows, columns]
        a, b, c = (self.corners[under, i] for i in range(3))
        b, c, here = b - a, c - a, np.column_stack([columns, rows]) - a
        area = _cross(b, c)
        area[area == 0] = np.inf
        first, second, third = values[under].T
        image = np.full(self.triangle.shape, np.nan)
        rise = _cross(here, c) * (second - first) + _cross(b, here) * (third - first)
        image[rows, columns] = first + rise / area
        return image


def find_pixels(corners: Floats, width: int, height: int) -> Pixels:
    """Lay pixels over the box around the triangles, and fill each triangle row by row."""
    low, high = corners.min(axis=(0, 1)), corners.max(axis=(0, 1))
    corners = (corners - low) / (high - low) * [width, height] - 0.5
    ordered = np.take_along_axis(corners, corners[:, :, 1:].argsort(axis=1), axis=1)
    triangle, row = _whole_numbers(ordered[:, 0, 1], ordered[:, 2, 1])
    bottom, middle, top = (ordered[triangle, i] for i in range(3))
    upper = (row >= middle[:, 1])[:, None]
    ends = [
        _crossing(bottom, top, row),
        _crossing(np.where(upper, middle, bottom), np.where(upper, top, middle), row),
    ]
    span, column = _whole_numbers(np.minimum(*ends), np.maximum(*ends))
    image = np.full((height, width), -1, dtype=np.int64)
    image[row[span], column] = triangle[span]
    return Pixels(image, corners)


def _whole_numbers(start: Floats, stop: Floats) -> tuple[Ints, Ints]:
    """Each whole number with start ≤ n < stop, and before it the index of its interval."""
    first = np.ceil(start).astype(np.int64)
    counts = np.ceil(stop).astype(np.int64) - first
    index = np.repeat(np.arange(len(first)), counts)
    return index, np.arange(len(index)) + (first + counts - np.cumsum(counts))[index]


def _crossing(lower: Floats, upper: Floats, y: Ints) -> Floats:
    slope = (upper[:, 0] - lower[:, 0]) / (upper[:, 1] - lower[:, 1])
    return np.asarray(lower[:, 0] + slope * (y - lower[:, 1]))


def _cross(a: Floats, b: Floats) -> Floats:
    return np.asarray(a[:, 0] * b[:, 1] - a[:, 1] * b[:, 0])
