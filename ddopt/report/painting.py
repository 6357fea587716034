"""Put values on a slice's triangles, as shapes or as pixels, and frame the map."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import LogNorm
from matplotlib.ticker import MaxNLocator
from matplotlib.tri import Triangulation

from ddopt.arrays import Floats
from ddopt.report import ticks
from ddopt.report.drawing import Sheet
from ddopt.report.pixels import Pixels
from ddopt.report.slices import Slice

# More triangles than this are an image within a vector file, which would else be slow to open.
MAX_SHAPES = 5000


def paint_triangles(ax: Axes, cut: Slice, values: Floats, **colours: Any) -> Any:
    """One colour for each triangle. `colours` are Matplotlib's cmap and norm."""
    if len(values) > MAX_SHAPES and (pixels := _pixels(ax, cut)):
        return _show(ax, cut, pixels.of_triangles(values), colours)
    return paint_shapes(ax, cut.polygons, values, edge=0.1, **colours)


def paint_corners(ax: Axes, cut: Slice, values: Floats, **colours: Any) -> Any:
    """Values that vary linearly between the corners. No vector format shades them faithfully."""
    if pixels := _pixels(ax, cut):
        return _show(ax, cut, pixels.of_corners(values[cut.triangles]), colours)
    triangles = Triangulation(cut.corners[:, 0], cut.corners[:, 1], cut.triangles)
    return ax.tripcolor(triangles, values, shading="gouraud", rasterized=True, **colours)


def paint_shapes(ax: Axes, polygons: Any, values: Floats, *, edge: float, **colours: Any) -> Any:
    """Each polygon has an edge of its own colour, `edge` points wide, which closes the seams."""
    shapes = PolyCollection(polygons, array=values, edgecolors="face", **colours)
    shapes.set(linewidth=edge, antialiased=False, rasterized=len(polygons) > MAX_SHAPES)
    return ax.add_collection(shapes, autolim=False)


def frame(ax: Axes, cut: Slice, painted: Any, label: str) -> None:
    """The limits and labels, and unless `painted` is None its colour bar."""
    left, right, bottom, top = cut.extent
    ax.set(xlim=(left, right), ylim=(bottom, top))
    ax.set_box_aspect(cut.shape)
    ticks.label_coordinate(ax.xaxis, cut.axes[0], count=4 if cut.shape < 1.8 else 2)
    ticks.label_coordinate(ax.yaxis, cut.axes[1], count=4)
    if painted is None:
        return
    bar = ax.figure.colorbar(painted, cax=ax.inset_axes((1.04, 0, 0.05, 1)), label=label)
    if isinstance(painted.norm, LogNorm):
        ticks.label_logarithmic(bar.ax.yaxis)
    else:
        bar.locator = MaxNLocator(5, steps=(1, 2, 5, 10))
        bar.formatter.set_powerlimits((-2, 4))  # type: ignore[attr-defined]
        bar.ax.yaxis.set_offset_position("left")
        bar.ax.yaxis.OFFSETTEXTPAD = 6  # points, which keep a factor like 1e-3 off the top label


def _pixels(ax: Axes, cut: Slice) -> Pixels | None:
    """A user's own figure may yet be zoomed or saved at any resolution, so it gets shapes."""
    if not isinstance(ax.figure, Sheet):
        return None
    width = min(ax.bbox.width, ax.bbox.height / cut.shape)
    return cut.pixels(math.ceil(width), math.ceil(width * cut.shape))


def _show(ax: Axes, cut: Slice, image: Floats, colours: dict[str, Any]) -> Any:
    return ax.imshow(
        np.ma.masked_invalid(image), extent=cut.extent, origin="lower", aspect="auto",
        interpolation="none", interpolation_stage="rgba", **colours,
    )  # fmt: skip
