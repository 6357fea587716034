"""Fields on the mesh, in colour maps that survive colour blindness."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import ListedColormap, LogNorm, Normalize
from matplotlib.ticker import MaxNLocator
from matplotlib.tri import Triangulation

from ddopt.arrays import Bools, Floats, Ints
from ddopt.errors import InputError, suggest
from ddopt.readings import Readings
from ddopt.report.charts import COLOURS, MARKERS
from ddopt.report.content import Plot
from ddopt.report.drawing import Sheet, given_or_new, label_coordinate, label_logarithmic
from ddopt.report.slices import Pixels, Slice, slice_of
from ddopt.result import Result

# --- Put values on a slice's triangles, as shapes or as pixels, and frame the map.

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
    label_coordinate(ax.xaxis, cut.axes[0], count=4 if cut.shape < 1.8 else 2)
    label_coordinate(ax.yaxis, cut.axes[1], count=4)
    if painted is None:
        return
    bar = ax.figure.colorbar(painted, cax=ax.inset_axes((1.04, 0, 0.05, 1)), label=label)
    if isinstance(painted.norm, LogNorm):
        label_logarithmic(bar.ax.yaxis)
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


# --- Drawings of the observations: against the solution, and where they are.

MISFIT = "misfit, in errors"

_MAX_DOTS = 3000  # of each component
_MAX_BARS = 100
_SEEN_OR_GAP = ListedColormap(["0.96", "0.7"])
_LEAST_REACH = 3.0  # errors: honest misfits stay pale


def against_computed(ax: Axes, observed: Sequence[Readings], quantity: str) -> None:
    """The components of one quantity, each reading with a bar of one error if they are few."""
    for readings, colour, marker in zip(observed, COLOURS, MARKERS, strict=False):
        shown = _shown(readings)
        few = len(shown) <= _MAX_BARS
        ax.errorbar(
            readings.value[shown], readings.computed[shown], fmt=marker, color=colour,
            xerr=readings.error[shown] if few else None, ms=3.5 if few else 1.5, mew=0,
            elinewidth=0.8, label=readings.component,
        )  # fmt: skip
    ends = (*ax.get_xlim(), *ax.get_ylim())
    span = (min(ends), max(ends))
    ax.plot(span, span, color="0.4", lw=0.7, zorder=0)
    ax.set(xlim=span, ylim=span, xlabel=f"observed {quantity}", ylabel=f"computed {quantity}")
    ax.ticklabel_format(scilimits=(-2, 4))
    ax.locator_params(nbins=5)
    if quantity != "head":
        ax.legend(loc="upper left", markerscale=2)


def draw_misfits(ax: Axes, cut: Slice, observed: Sequence[Readings], gaps: Bools) -> None:
    """A dot for each reading, the worst on top, over the gaps. In 3D they are projected."""
    paint_triangles(ax, cut, gaps[cut.cells].astype(float), cmap=_SEEN_OR_GAP, norm=Normalize(0, 1))
    shown = [(readings, _shown(readings)) for readings in observed]
    places = np.concatenate([readings.places[rows] for readings, rows in shown])
    misfits = np.concatenate([readings.misfit[rows] for readings, rows in shown])
    order, few = np.argsort(np.abs(misfits)), len(misfits) <= _MAX_BARS
    reach = float(np.abs(misfits[np.isfinite(misfits)]).max(initial=_LEAST_REACH))
    x, y = places[order][:, ["xyz".index(axis) for axis in cut.axes]].T
    dots = ax.scatter(
        x, y, c=misfits[order], s=22 if few else 6, cmap="RdBu_r", norm=Normalize(-reach, reach),
        edgecolors="black", linewidths=0.5 if few else 0, clip_on=False,
    )  # fmt: skip
    frame(ax, cut, dots, MISFIT)


def _shown(readings: Readings) -> Ints:
    """An even sample, with the worst reading always in it."""
    sample = np.random.default_rng(0).permutation(len(readings.rows))[:_MAX_DOTS]
    return np.union1d(sample, np.abs(readings.misfit).argmax())


# --- Fields on the mesh, in colour maps that survive colour blindness.

FIELDS = {
    "u": "head u",
    "e": "gradient |e|",
    "s": "flux |s|",
    "power": "e·s",
    "violation": "e·s > 0",
    "multiplier": "multiplier λ",
    "distance": "squared distance to the data",
}

_ADMISSIBLE = ListedColormap(["0.9"])
# Darker is worse, and even the lightest stands out from the grey.
_VIOLATING = ListedColormap(colormaps["inferno"](np.linspace(0.75, 0.05, 256)))
_MAP_WIDTH = 2.35  # inches
_ARROWS = 14  # along the longer side
_DECADES = 5  # of a logarithmic colour scale
_UNIFORM = 1e-11  # a field that varies by a smaller share shows only its rounding


def map_plot(name: str, caption: str, cut: Slice, draw: Callable[[Axes, Slice], object]) -> Plot:
    """A report's figure. Fixed margins line the maps up, and leave room for the widest labels."""

    def paint(ax: Axes) -> None:
        draw(ax, cut)
        if cut.caption:
            ax.set_title(f"slice {cut.caption}", fontsize="medium", pad=3)

    height = _MAP_WIDTH * min(cut.shape, 1.3)
    return Plot(name, caption, paint, height + 0.8, frame=(0.75, 0.52, _MAP_WIDTH, height))


def plot_result(result: Result, field: str = "u", ax: Axes | None = None) -> Axes:
    fields = FIELDS if result.gaps is None else {**FIELDS, "misfit": MISFIT}
    if not isinstance(field, str) or field not in fields:
        raise InputError(f"There is no field {field!r} to plot. {suggest(str(field), fields)}")
    ax = given_or_new(ax)
    cut, label = slice_of(result), fields[field]
    if field == "u":
        draw_nodal(ax, cut, result.u, label)
    elif field in ("e", "s"):
        draw_vectors(ax, cut, result.cell_means(getattr(result, field)), label)
    elif field == "violation":
        found = violations(result)
        draw_violations(ax, cut, found, violation_scale([found]))
    elif field == "misfit" and result.gaps is not None:
        draw_misfits(ax, cut, result.observed, result.gaps)
    elif field == "power":
        draw_cells(ax, cut, result.cell_means(result.power), label, signed=True)
    else:
        values = result.multiplier if field == "multiplier" else result.local_distance
        draw_cells(ax, cut, result.cell_means(values), label)
    ax.set_title(", ".join(filter(None, (result.formulation.label, cut.caption))))
    return ax


def violations(result: Result, *, of_data: bool = False) -> Floats:
    """By cell, the largest e·s where that breaks the law, and 0 elsewhere."""
    power = (result.data_e * result.data_s).sum(axis=1) if of_data else result.power
    largest = power.reshape(len(result.mesh.cells), -1).max(axis=1)
    return np.where(largest > result.violation_tolerance, largest, 0.0)


def violation_scale(fields: Iterable[Floats]) -> Normalize:
    positive = np.concatenate([values[values > 0] for values in fields])
    top = positive.max() if positive.size else 1.0
    return LogNorm(float(np.clip(positive.min(initial=top), top / 10**_DECADES, top / 100)), top)


def draw_violations(
    ax: Axes, cut: Slice, values: Floats, scale: Normalize, *, colorbar: bool = True
) -> Any:
    """Admissible cells are grey. The others get an edge, so that a single one stays visible."""
    shown = values[cut.cells]
    paint_triangles(ax, cut, np.zeros(len(shown)), cmap=_ADMISSIBLE, norm=Normalize(0, 1))
    order = np.argsort(shown)[np.count_nonzero(shown <= 0) :]
    marked = paint_shapes(
        ax, cut.polygons[order], shown[order], edge=0.5, norm=scale, cmap=_VIOLATING
    )
    frame(ax, cut, marked if colorbar else None, FIELDS["violation"])
    return marked


def draw_nodal(ax: Axes, cut: Slice, values: Floats, label: str, *, signed: bool = False) -> None:
    shown = cut.at_corners(values)
    frame(ax, cut, paint_corners(ax, cut, shown, **_colours(shown, signed)), label)


def draw_cells(
    ax: Axes,
    cut: Slice,
    values: Floats,
    label: str,
    *,
    signed: bool = False,
    scale: Normalize | None = None,
) -> None:
    shown = values[cut.cells]
    colours: dict[str, Any] = (
        {"cmap": "viridis", "norm": scale} if scale else _colours(shown, signed)
    )
    frame(ax, cut, paint_triangles(ax, cut, shown, **colours), label)


def draw_vectors(ax: Axes, cut: Slice, vectors: Floats, label: str) -> None:
    """The magnitude in colour, logarithmic if it spans decades, and the direction by arrows."""
    size = np.linalg.norm(vectors, axis=1)
    top, typical = size[cut.cells].max(), np.quantile(size[cut.cells], 0.25)
    low = max(size[cut.cells].min(), top / 10**_DECADES)
    scale = LogNorm(low, top) if top > 30 * typical > 0 else None
    draw_cells(ax, cut, np.maximum(size, low) if scale else size, label, scale=scale)

    centres, span = cut.polygons.mean(axis=1), np.ptp(cut.corners, axis=0)
    counts = np.maximum(_ARROWS * np.minimum([1 / cut.shape, cut.shape], 1), 3).round()
    places = (centres - cut.corners.min(axis=0)) / span * counts
    order = np.argsort(np.linalg.norm(places % 1 - 0.5, axis=1))
    chosen = order[np.unique(places[order].astype(int) @ [1, _ARROWS + 1], return_index=True)[1]]
    seen = vectors[cut.cells[chosen]][:, ["xyz".index(axis) for axis in cut.axes]]
    seen = seen / span * [1, cut.shape]
    seen /= np.maximum(np.linalg.norm(seen, axis=1, keepdims=True), np.finfo(float).tiny)
    ax.quiver(
        *centres[chosen].T, *seen.T, color="white", edgecolor="black", linewidth=0.3,
        pivot="middle", scale=22 * min(1, 1 / cut.shape), width=0.008,
    )  # fmt: skip


def _colours(values: Floats, signed: bool) -> dict[str, Any]:
    if not signed:
        scale = Normalize()  # from all the values, also of triangles smaller than a pixel
        scale.autoscale(np.ma.masked_invalid(values))
        low, high = scale.vmin or 0.0, scale.vmax or 0.0
        if 0 < high - low < _UNIFORM * abs(high):
            scale = Normalize(low - abs(low) / 10, high + abs(high) / 10)
        return {"cmap": "viridis", "norm": scale}
    reach = float(np.abs(values).max()) or 1.0
    return {"cmap": "RdBu_r", "norm": Normalize(-reach, reach)}
