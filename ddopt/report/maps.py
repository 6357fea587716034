"""Maps of fields on the mesh, in colour scales that survive colour blindness.

A map shows a `Slice`. Its triangles are painted as polygons, or in a report of a fine mesh as an
image, which is much quicker. The `draw_` functions make a whole map, with axes and colour bar.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.collections import PolyCollection
from matplotlib.colors import ListedColormap, LogNorm, Normalize
from matplotlib.patches import Rectangle
from matplotlib.patheffects import withStroke
from matplotlib.ticker import FuncFormatter, MaxNLocator
from matplotlib.tri import Triangulation

from ddopt.arrays import Bools, Floats, Ints
from ddopt.errors import InputError, suggest
from ddopt.readings import Readings
from ddopt.report.content import Plot
from ddopt.report.drawing import PLAIN_POWERS, ReportFigure, given_or_new_axes, set_log_ticks
from ddopt.report.slices import Pixels, Slice, slice_of
from ddopt.result import Result, largest_violations, readings_of, violation_tolerances

# What `Result.plot` can draw, with the label of the colour bar.
FIELDS = {
    "u": "head u",
    "e": "gradient |e|",
    "s": "flux |s|",
    "power": "e·s",
    "violation": "e·s > 0",
    "multiplier": "multiplier λ",
    "distance": "squared distance to the data",
}
_MISFIT_LABEL = "misfit / measurement error"

FEW_READINGS = 100  # up to so many are drawn large, with outlines or error bars
_MAX_READINGS = 3000  # drawn of each observed quantity, such as the head
_LEAST_MISFIT_SCALE = 3.0  # in errors, so that misfits within the noise stay pale

_ADMISSIBLE_GREY = ListedColormap(["0.9"])
# Darker is worse, and even the lightest stands out from the grey.
_VIOLATION_COLOURS = ListedColormap(colormaps["inferno"](np.linspace(0.75, 0.05, 256)))
_OBSERVED_AND_GAP_GREYS = ListedColormap(["0.96", "0.7"])

_MAX_DECADES = 5  # of a logarithmic colour scale
_LOG_SPAN = 30  # magnitudes get such a scale if the largest is this many times the lower quartile
_ROUNDING = 1e-11  # a field that varies by a smaller share of its size is uniform

# In inches. The margins are fixed, so that maps line up, and have room for the widest labels.
_MAP_WIDTH = 2.35
_LEFT_MARGIN, _BOTTOM_MARGIN, _VERTICAL_MARGINS = 0.75, 0.52, 0.8
_MAX_MAP_ASPECT = 1.3  # a taller map gets narrower instead

_ARROWS = 14  # along the longer side
_STREAM_GRID = 300  # samples along the longer side, about one to a pixel
_STREAM_DENSITY = 0.7  # Matplotlib's: about 20 lines across the longer side
_AT_REST = 1e-4  # below this share of the map's strong flux, a direction is mostly error
_ROUND_STEPS = (1, 2, 5, 10)  # between ticks
_LONG_COORDINATE = 1e4  # from here on, coordinates are shown from a round origin near them

# More triangles than this are an image within a vector file, which would else be slow to open.
_MAX_POLYGONS = 5000


def plot_result(result: Result, field: str = "u", ax: Axes | None = None) -> Axes:
    """What `Result.plot` does. A result with observations also has the field "misfit"."""
    fields = {**FIELDS, "misfit": _MISFIT_LABEL} if readings_of(result) else FIELDS
    if not isinstance(field, str) or field not in fields:
        raise InputError(f"There is no field {field!r} to plot. {suggest(str(field), fields)}")
    ax = given_or_new_axes(ax)
    cut, label = slice_of(result), fields[field]
    if field == "u":
        draw_nodal(ax, cut, result.u, label=label)
    elif field == "e":
        draw_vectors(ax, cut, result.cell_means(result.e), label=label, streamlines=False)
    elif field == "s":
        draw_vectors(ax, cut, result.cell_means(result.s), label=label)
    elif field == "violation":
        values = violations(result)
        cut = slice_of(result, through=values > 0)
        draw_violations(ax, cut, values, scale=violation_scale([values]))
    elif field == "misfit":
        gaps = None if result.series else result.gaps  # in time they are the last step's alone
        draw_misfits(ax, cut, readings_of(result), gaps=gaps)
    elif field == "power":
        draw_cells(ax, cut, result.cell_means(result.power), label=label, signed=True)
    else:
        values = result.multiplier if field == "multiplier" else result.local_distance
        draw_cells(ax, cut, result.cell_means(values), label=label)
    ax.set_title(", ".join(filter(None, (result.formulation.label, cut.caption))))
    return ax


def map_plot(name: str, caption: str, *, cut: Slice, draw: Callable[[Axes, Slice], object]) -> Plot:
    """A report's figure, from one of the `draw_` functions with its values bound."""

    def draw_with_title(ax: Axes) -> None:
        draw(ax, cut)
        if cut.caption:
            ax.set_title(f"slice {cut.caption}", fontsize="medium", pad=3)

    height = _MAP_WIDTH * min(cut.aspect, _MAX_MAP_ASPECT)
    if cut.window:
        caption += ", zoomed in"
    box = (_LEFT_MARGIN, _BOTTOM_MARGIN, _MAP_WIDTH, height)
    return Plot(name, caption, draw_with_title, height=height + _VERTICAL_MARGINS, axes_box=box)


def draw_nodal(ax: Axes, cut: Slice, values: Floats, label: str, *, signed: bool = False) -> None:
    """A field given at the mesh's nodes. A `signed` one is red above zero and blue below."""
    shown = cut.at_corners(values)
    colours = _colour_scale(shown, signed=signed)
    pixels = _pixels(ax, cut)
    if pixels:
        painted = _paint_image(ax, cut, pixels.of_corners(shown[cut.triangles]), **colours)
    else:  # rasterized, as no vector format shades a triangle faithfully
        triangles = Triangulation(cut.corners[:, 0], cut.corners[:, 1], cut.triangles)
        painted = ax.tripcolor(triangles, shown, shading="gouraud", rasterized=True, **colours)
    _set_map_axes(ax, cut)
    _add_colour_bar(ax, painted, label)


def draw_cells(
    ax: Axes,
    cut: Slice,
    values: Floats,
    label: str,
    *,
    signed: bool = False,
    scale: Normalize | None = None,
) -> None:
    """A field with one value for each cell of the mesh. Without a `scale`, the values set it."""
    shown = values[cut.cells]
    colours = {"cmap": "viridis", "norm": scale} if scale else _colour_scale(shown, signed=signed)
    painted = _paint_triangles(ax, cut, shown, **colours)
    _set_map_axes(ax, cut)
    _add_colour_bar(ax, painted, label)


def draw_vectors(
    ax: Axes, cut: Slice, vectors: Floats, label: str, *, streamlines: bool = True
) -> None:
    """A vector for each cell: its magnitude in colour, and its direction by streamlines or arrows.

    In 3D they are always arrows, since streamlines would leave the slice.
    """
    size = np.linalg.norm(vectors, axis=1)
    shown = size[cut.cells]
    top = shown.max()
    if top > _LOG_SPAN * np.quantile(shown, 0.25) > 0:
        low = max(shown.min(), top / 10**_MAX_DECADES)
        draw_cells(ax, cut, np.maximum(size, low), label=label, scale=LogNorm(low, top))
    else:
        draw_cells(ax, cut, size, label=label)
    if streamlines and vectors.shape[1] == 2:
        _add_streamlines(ax, cut, vectors)
    else:
        _add_arrows(ax, cut, vectors)


def _add_streamlines(ax: Axes, cut: Slice, vectors: Floats) -> None:
    """Follow the cells' own vectors, sampled on a grid. The lines end where the water is at rest.

    They are evenly spaced, so their density says nothing of the flux's size.
    """
    shares = np.minimum([1 / cut.aspect, cut.aspect], 1)  # of the map's longer side
    columns, rows = (int(count) for count in _STREAM_GRID * shares)
    left, right, bottom, top = cut.extent
    x = left + (np.arange(columns) + 0.5) / columns * (right - left)
    y = bottom + (np.arange(rows) + 0.5) / rows * (top - bottom)
    pixels = cut.pixels(columns, rows)
    on_grid = np.nan_to_num([pixels.of_triangles(part) for part in vectors[cut.cells].T])
    size = np.hypot(*on_grid)
    moves = size > _AT_REST * np.quantile(size, 0.99)  # the largest may be a well's
    along_x, along_y = on_grid / np.where(moves, size, np.nan)
    lines = ax.streamplot(
        x,
        y,
        along_x,
        along_y,
        density=tuple(_STREAM_DENSITY * shares),
        color="white",
        linewidth=0.8,
        arrowsize=0.7,
    ).lines
    lines.set(snap=False, path_effects=[withStroke(linewidth=1.2, foreground="0.2")])


def _add_arrows(ax: Axes, cut: Slice, vectors: Floats) -> None:
    """Lay a grid over the map, and put an arrow on the triangle nearest to each square's centre."""
    centres, span = cut.polygons.mean(axis=1), np.ptp(cut.corners, axis=0)
    squares = np.maximum(_ARROWS * np.minimum([1 / cut.aspect, cut.aspect], 1), 3).round()
    on_grid = (centres - cut.corners.min(axis=0)) / span * squares
    nearest_first = np.argsort(np.linalg.norm(on_grid % 1 - 0.5, axis=1))
    square = on_grid[nearest_first].astype(int) @ [1, _ARROWS + 1]
    chosen = nearest_first[np.unique(square, return_index=True)[1]]
    # The arrows follow the map if that is stretched. They have one length, but one that points
    # out of a slice is foreshortened.
    in_plane = cut.project(_unit(vectors[cut.cells[chosen]]))
    directions = _unit(in_plane / span * [1, cut.aspect])
    directions *= np.linalg.norm(in_plane, axis=1, keepdims=True)
    ax.quiver(
        *centres[chosen].T,
        *directions.T,
        color="white",
        edgecolor="black",
        linewidth=0.3,
        pivot="middle",
        scale=22 * min(1, 1 / cut.aspect),  # so many arrows span the map: 2/3 of a square each
        width=0.008,
    )


def _unit(vectors: Floats) -> Floats:
    """Each vector at the length 1, unless it is 0."""
    lengths = np.linalg.norm(vectors, axis=1, keepdims=True)
    return np.asarray(vectors / np.maximum(lengths, np.finfo(float).tiny))


def violations(result: Result, *, of_data: bool = False) -> Floats:
    """By cell, the largest e·s where that breaks the law, and 0 elsewhere.

    The solution is judged over whole cells. The data are known only at the material points.
    """
    if not of_data:
        return largest_violations(result)
    power = (result.data_e * result.data_s).sum(axis=1)
    violating = np.where(power > violation_tolerances(result), power, 0.0)
    return np.asarray(violating.reshape(len(result.mesh.cells), -1).max(axis=1))


def violation_scale(fields: Iterable[Floats]) -> Normalize:
    """One logarithmic colour scale for several maps of `violations`, of two decades at least."""
    positive = np.concatenate([values[values > 0] for values in fields])
    top = positive.max() if positive.size else 1.0
    low = np.clip(positive.min(initial=top), top / 10**_MAX_DECADES, top / 100)
    return LogNorm(float(low), top)


def draw_violations(
    ax: Axes, cut: Slice, values: Floats, scale: Normalize, *, colorbar: bool = True
) -> Any:
    """Admissible cells are grey. The others get an edge, so that a single one stays visible.

    Returns the violating cells' collection, from which several maps can get one colour bar.
    """
    shown = values[cut.cells]
    _paint_triangles(ax, cut, np.zeros(len(shown)), cmap=_ADMISSIBLE_GREY, norm=Normalize(0, 1))
    violating = np.argsort(shown)[np.count_nonzero(shown <= 0) :]  # the worst last, and so on top
    painted = _paint_polygons(
        ax, cut.polygons[violating], shown[violating], edge=0.5, norm=scale, cmap=_VIOLATION_COLOURS
    )
    _set_map_axes(ax, cut)
    if colorbar:
        _add_colour_bar(ax, painted, FIELDS["violation"])
    return painted


def frame_window(ax: Axes, zoomed: Slice) -> None:
    """On a whole map, mark the part that a zoomed one shows."""
    if zoomed.window:
        left, right, bottom, top = zoomed.window
        frame = Rectangle((left, bottom), right - left, top - bottom, fill=False, color="white")
        frame.set(linewidth=0.8, path_effects=[withStroke(linewidth=2, foreground="black")])
        ax.add_patch(frame)


def draw_misfits(ax: Axes, cut: Slice, observed: Sequence[Readings], gaps: Bools | None) -> None:
    """A dot for each reading, the worst on top. In 3D they are projected onto the slice.

    `gaps` marks the cells that are far from any observation, which are a darker grey.
    """
    is_gap = np.zeros(len(cut.cells)) if gaps is None else gaps[cut.cells].astype(float)
    _paint_triangles(ax, cut, is_gap, cmap=_OBSERVED_AND_GAP_GREYS, norm=Normalize(0, 1))
    shown = [(readings, sample_readings(readings)) for readings in observed]
    places = np.concatenate([readings.places[chosen] for readings, chosen in shown])
    misfits = np.concatenate([readings.misfit[chosen] for readings, chosen in shown])
    order, few = np.argsort(np.abs(misfits)), len(misfits) <= FEW_READINGS
    limit = float(np.abs(misfits[np.isfinite(misfits)]).max(initial=_LEAST_MISFIT_SCALE))
    x, y = cut.project(places[order]).T
    dots = ax.scatter(
        x,
        y,
        c=misfits[order],
        s=22 if few else 6,
        cmap="RdBu_r",
        norm=Normalize(-limit, limit),
        edgecolors="black",
        linewidths=0.5 if few else 0,
        clip_on=False,
    )
    _set_map_axes(ax, cut)
    _add_colour_bar(ax, dots, _MISFIT_LABEL)


def sample_readings(readings: Readings) -> Ints:
    """The indices to draw: all, or a fixed random sample that includes the worst misfit."""
    sample = np.random.default_rng(0).permutation(len(readings.rows))[:_MAX_READINGS]
    return np.union1d(sample, np.abs(readings.misfit).argmax())


def _colour_scale(values: Floats, *, signed: bool) -> dict[str, Any]:
    """Matplotlib's cmap and norm. All values count, even in triangles smaller than a pixel."""
    if signed:
        limit = float(np.abs(values).max()) or 1.0
        return {"cmap": "RdBu_r", "norm": Normalize(-limit, limit)}
    scale = Normalize()
    scale.autoscale(np.ma.masked_invalid(values))
    low, high = scale.vmin or 0.0, scale.vmax or 0.0
    if 0 < high - low < _ROUNDING * abs(high):  # widen the scale, or it would show the rounding
        scale = Normalize(low - abs(low) / 10, high + abs(high) / 10)
    return {"cmap": "viridis", "norm": scale}


def _paint_triangles(ax: Axes, cut: Slice, values: Floats, **colours: Any) -> Any:
    """One colour for each triangle. `colours` are Matplotlib's cmap and norm."""
    pixels = _pixels(ax, cut) if len(values) > _MAX_POLYGONS else None
    if pixels:
        return _paint_image(ax, cut, pixels.of_triangles(values), **colours)
    return _paint_polygons(ax, cut.polygons, values, edge=0.1, **colours)


def _paint_polygons(ax: Axes, polygons: Any, values: Floats, *, edge: float, **colours: Any) -> Any:
    """Each polygon has an edge of its own colour, `edge` points wide, which closes the seams."""
    painted = PolyCollection(polygons, array=values, edgecolors="face", **colours)
    painted.set(linewidth=edge, antialiased=False, rasterized=len(polygons) > _MAX_POLYGONS)
    return ax.add_collection(painted, autolim=False)


def _paint_image(ax: Axes, cut: Slice, image: Floats, **colours: Any) -> Any:
    return ax.imshow(
        np.ma.masked_invalid(image),
        extent=cut.extent,
        origin="lower",
        aspect="auto",
        interpolation="none",
        interpolation_stage="rgba",
        **colours,
    )


def _pixels(ax: Axes, cut: Slice) -> Pixels | None:
    """The map's pixels, or None on a user's figure, which may yet be zoomed or saved larger."""
    if not isinstance(ax.figure, ReportFigure):
        return None
    width = min(ax.bbox.width, ax.bbox.height / cut.aspect)
    return cut.pixels(math.ceil(width), math.ceil(width * cut.aspect))


def _set_map_axes(ax: Axes, cut: Slice) -> None:
    left, right, bottom, top = cut.limits
    ax.set(xlim=(left, right), ylim=(bottom, top))
    ax.set_box_aspect(cut.aspect)
    is_narrow = cut.aspect >= 1.8
    _set_coordinate_ticks(ax.xaxis, cut.axes[0], intervals=2 if is_narrow else 4)
    _set_coordinate_ticks(ax.yaxis, cut.axes[1], intervals=4)


def _set_coordinate_ticks(axis: Axis, name: str, *, intervals: int) -> None:
    """Coordinates far from zero, as a survey has them, are shown as "x − 512,000": 0, 500, 1000."""
    low, high = axis.get_view_interval()
    step = 10.0 ** math.floor(math.log10(high - low))
    # Shift an axis that is further from 0 than it is long, if its labels need many digits.
    shifted = abs(low) > high - low and abs(low) >= _LONG_COORDINATE * min(step, 1)
    largest_label = high - low if shifted else max(abs(low), abs(high))
    if largest_label >= _LONG_COORDINATE:
        intervals -= 1
    axis.set_major_locator(MaxNLocator(intervals, steps=_ROUND_STEPS))
    if not shifted:
        axis.set_label_text(name)
        return
    origin = math.floor(low / step + 1e-9) * step  # rounding must not lower it by a whole step
    decimals = max(0, -round(math.log10(step)))
    axis.set_label_text(f"{name} {'−' if origin > 0 else '+'} {abs(origin):,.{decimals}f}")
    # Adding 0.0 turns −0 into 0.
    axis.set_major_formatter(
        FuncFormatter(lambda x, _: f"{round((x - origin) / step, 4) * step + 0.0:g}")
    )


def _add_colour_bar(ax: Axes, painted: Any, label: str) -> None:
    bar = ax.figure.colorbar(painted, cax=ax.inset_axes((1.04, 0, 0.05, 1)), label=label)
    if isinstance(painted.norm, LogNorm):
        set_log_ticks(bar.ax.yaxis)
    else:
        bar.locator = MaxNLocator(5, steps=_ROUND_STEPS)
        bar.formatter.set_powerlimits(PLAIN_POWERS)  # type: ignore[attr-defined]
        bar.ax.yaxis.set_offset_position("left")
        bar.ax.yaxis.OFFSETTEXTPAD = 6  # points, which keep a factor like 1e-3 off the top label
