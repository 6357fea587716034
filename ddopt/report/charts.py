"""Plots of measured rows against the surface through them."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.transforms import ScaledTranslation

from ddopt.arrays import Floats, Ints, dot, times
from ddopt.fitting.frame import lengths
from ddopt.fitting.screening import sample
from ddopt.fitting.surface import Surface
from ddopt.report.drawing import label_logarithmic, literal
from ddopt.studies.bench import Score

# --- Curves and scatter plots.

# Okabe and Ito's colours, told apart with any colour blindness. Markers and dashes differ too.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
MARKERS = ("o", "s", "^", "D", "v", "P")
_DASHES = ("-", "--")

_MAX_DOTS = 5000
MAX_LEGEND = 12


def phase_plane(
    ax: Axes, e: Floats, s: Floats, tolerance: float = 0.0, metric: Floats | None = None
) -> None:
    """The gradient's size against the flux along it, whose product is e·s.

    A `metric` that varies or has directions measures the size. Many pairs are thinned evenly, and
    the violations apart from the others.
    """
    labels = ["gradient |e|", "flux along e, e·s / |e|"]
    x = np.sqrt(dot(e, e))
    if metric is not None and not np.allclose(metric / metric[0, 0, 0], np.eye(e.shape[1])):
        x = np.sqrt(dot(times(metric, e), e))
        labels = ["gradient √(Ke·e)", "flux along e, e·s / √(Ke·e)"]
    y = dot(e, s) / np.where(x > 0, x, 1)
    breaks = x * y > tolerance
    for chosen, colour, marker in ((~breaks, COLOURS[0], "."), (breaks, COLOURS[1], "x")):
        some = np.random.default_rng(0).permutation(np.flatnonzero(chosen))[:_MAX_DOTS]
        ax.plot(x[some], y[some], marker, color=colour, ms=3, mew=0.6, alpha=0.6)
    span = (max(y.max(), 0) - min(y.min(), 0)) or 1.0
    low, high = min(y.min(), 0) - 0.04 * span, max(y.max(), 0) + 0.14 * span
    ax.axhspan(0, high, color=COLOURS[1], alpha=0.1, lw=0)
    ax.axhline(0, color=COLOURS[1], lw=0.8)
    ax.text(0.98, 0.97, "forbidden: e·s > 0", transform=ax.transAxes, ha="right", va="top")
    ax.set(xlabel=labels[0], ylabel=labels[1], ylim=(low, high), xlim=(0, None))
    ax.ticklabel_format(scilimits=(-2, 4))
    ax.locator_params(nbins=5)


def performance_profile(ax: Axes, scores: Sequence[Score], among: Sequence[Score]) -> None:
    """Dolan and Moré's: the share of instances solved within a factor of the best time.

    `among` are all the benchmark's scores, which decide the axis.
    """
    finite = [ratio for score in among for ratio in score.ratios if np.isfinite(ratio)]
    end = 1.5 * max([2.0, *finite])
    for i, score in enumerate(scores):
        steps = np.sort(score.ratios[np.isfinite(score.ratios)])
        shares = np.arange(len(steps) + 1) / score.runs
        ax.step(
            [1, *steps, end], [*shares, shares[-1]], where="post",
            label=literal(score.configuration),
            color=COLOURS[i // 2 % len(COLOURS)], ls=_DASHES[i % 2],
        )  # fmt: skip
    ax.set_xscale("log", base=2)
    ax.xaxis.set_major_formatter("{x:g}")
    ax.set(xlim=(1, end), ylim=(0, 1.03))
    ax.set(xlabel="time over that of the fastest success", ylabel="share of instances")
    below = ax.transAxes + ScaledTranslation(
        0, -3.2 * ax.xaxis.label.get_fontproperties().get_size() / 72, ax.figure.dpi_scale_trans
    )
    ax.legend(loc="upper center", bbox_to_anchor=(0.45, 0), bbox_transform=below, frameon=False)


def curves(
    ax: Axes,
    series: Mapping[str, Sequence[tuple[float | str, float]]],
    across: str,
    label: str,
    *,
    logarithmic: bool = False,
) -> None:
    """Lines through (x, y) pairs. An axis is `logarithmic` also if its values span decades."""
    xs, ys = ([pair[i] for pairs in series.values() for pair in pairs] for i in (0, 1))
    numeric = not any(isinstance(x, str) for x in xs)
    styles = zip(itertools.cycle(COLOURS), itertools.cycle(MARKERS))
    for (name, pairs), (colour, marker) in zip(series.items(), styles, strict=False):
        shown = sorted(pairs) if numeric else [(literal(str(x)), y) for x, y in pairs]
        if shown:
            ax.plot(*zip(*shown, strict=True), marker=marker, color=colour, label=literal(name))
    for values, name, axis in (
        (xs if numeric else [], "xscale", ax.xaxis),
        (ys, "yscale", ax.yaxis),
    ):
        sizes = np.array(values, dtype=float)
        if sizes.size and sizes.min() > 0 and (logarithmic or sizes.max() >= 16 * sizes.min()):
            ax.set(**{name: "log"})
            label_logarithmic(axis)
    ax.set(xlabel=literal(across), ylabel=literal(label))
    if numeric and ax.get_xscale() == "linear":
        ax.locator_params(axis="x", nbins=5)
    if ax.get_yscale() == "linear":
        ax.locator_params(axis="y", nbins=5)
    if not numeric and len(set(xs)) * max(len(str(x)) for x in xs) > 36:  # letters across a plot
        ax.tick_params(axis="x", labelrotation=30)
        for text in ax.get_xticklabels():
            text.set(ha="right", rotation_mode="anchor")
    if any(series) and len(series) <= MAX_LEGEND:
        ax.legend(ncols=1 + (len(series) > 6 and max(map(len, series)) < 16))


# --- Plots of measured rows against the surface through them.

_MAX_ROW_DOTS = 1500
# A cut through a surface shows this share of the rows, within these counts.
_NEAR_THE_CUT, _LEAST_NEAR = 0.1, 30
# Magnitudes get logarithmic axes if half of them are under this share of the largest.
_CROWDED = 0.06
_CURVE_POINTS = 300


@dataclass(frozen=True, eq=False)
class Rows:
    """A data set's columns, its surface, and the states (e, s) of its material points."""

    gradient: Floats
    flux: Floats
    surface: Surface
    e: Floats
    s: Floats


def magnitudes(ax: Axes, rows: Rows) -> None:
    """A table, its curve, and the states on it."""
    a, b, axis = rows.gradient, rows.flux, np.eye(rows.e.shape[1])[0]
    _dots(ax, a, b, rows.surface, np.arange(len(a)))
    _states(ax, lengths(rows.e), lengths(rows.s))
    kept = np.delete(np.arange(len(a)), rows.surface.outliers)
    p, _ = rows.surface.frame.coordinates(np.outer(a[kept], axis), np.outer(-b[kept], axis))
    sizes = np.quantile(np.abs(p[:, 0]), np.linspace(0, 1, _CURVE_POINTS))
    e, s = rows.surface.at(np.outer(sizes, axis))
    _curve(ax, e[:, 0], -s[:, 0])
    _finish(ax, "gradient |e|", "flux |s|")
    if 0 < np.median(a) < _CROWDED * a.max() and np.median(b) > 0:
        ax.set_xscale("log", nonpositive="mask")
        ax.set_yscale("log", nonpositive="mask")


def coverage(ax: Axes, rows: Rows) -> None:
    """A cloud's gradients and the solution's, seen along z."""
    x, y = rows.gradient.T[:2]
    _dots(ax, x, y, rows.surface, np.arange(len(x)))
    _states(ax, rows.e[:, 0], rows.e[:, 1])
    _finish(ax, "gradient along x", "gradient along y")


def section(ax: Axes, rows: Rows, axis: int) -> None:
    """A cloud's surface along one axis of p, through the middle of its rows."""
    p, _ = rows.surface.frame.coordinates(rows.gradient, rows.flux)
    kept = np.delete(p, rows.surface.outliers, axis=0)
    middle = np.median(kept, axis=0)
    aside = lengths(np.delete(p - middle, axis, axis=1))
    near = np.argsort(aside)[: int(np.clip(_NEAR_THE_CUT * len(p), _LEAST_NEAR, _MAX_ROW_DOTS))]
    _dots(ax, rows.gradient[:, axis], rows.flux[:, axis], rows.surface, near)
    along = p[np.setdiff1d(near, rows.surface.outliers), axis]
    if along.size:
        cut = np.tile(middle, (_CURVE_POINTS, 1))
        cut[:, axis] = np.linspace(along.min(), along.max(), _CURVE_POINTS)
        e, s = rows.surface.at(cut)
        _curve(ax, e[:, axis], s[:, axis])
    _finish(ax, f"gradient along {'xyz'[axis]}", f"flux along {'xyz'[axis]}")


def _dots(ax: Axes, x: Floats, y: Floats, surface: Surface, chosen: Ints) -> None:
    chosen = chosen[sample(len(chosen), _MAX_ROW_DOTS)]
    wild = np.isin(chosen, surface.outliers)
    ax.plot(x[chosen[~wild]], y[chosen[~wild]], ".", color=COLOURS[0], ms=4, mew=0, label="rows")
    if wild.any():
        ax.plot(x[chosen[wild]], y[chosen[wild]], "x", color=COLOURS[1], ms=4, label="outliers")


def _states(ax: Axes, x: Floats, y: Floats) -> None:
    some = sample(len(x), _MAX_ROW_DOTS)
    ax.plot(x[some], y[some], "o", color=COLOURS[4], ms=4, mew=0, alpha=0.7, label="states used")


def _curve(ax: Axes, x: Floats, y: Floats) -> None:
    ax.plot(x, y, color="black", lw=1, label="surface")


def _finish(ax: Axes, x: str, y: str) -> None:
    ax.set(xlabel=x, ylabel=y)
    ax.ticklabel_format(scilimits=(-2, 4))
    ax.locator_params(nbins=5)
    ax.legend(framealpha=0.9, handletextpad=0.3, handlelength=1.2, labelspacing=0.2)
