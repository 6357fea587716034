"""Plots of measured rows against the surface through them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes

from ddopt.arrays import Floats, Ints
from ddopt.fitting.frame import lengths
from ddopt.fitting.screening import sample
from ddopt.fitting.surface import Surface
from ddopt.report.charts import COLOURS

_MAX_DOTS = 1500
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
    near = np.argsort(aside)[: int(np.clip(_NEAR_THE_CUT * len(p), _LEAST_NEAR, _MAX_DOTS))]
    _dots(ax, rows.gradient[:, axis], rows.flux[:, axis], rows.surface, near)
    along = p[np.setdiff1d(near, rows.surface.outliers), axis]
    if along.size:
        cut = np.tile(middle, (_CURVE_POINTS, 1))
        cut[:, axis] = np.linspace(along.min(), along.max(), _CURVE_POINTS)
        e, s = rows.surface.at(cut)
        _curve(ax, e[:, axis], s[:, axis])
    _finish(ax, f"gradient along {'xyz'[axis]}", f"flux along {'xyz'[axis]}")


def _dots(ax: Axes, x: Floats, y: Floats, surface: Surface, chosen: Ints) -> None:
    chosen = chosen[sample(len(chosen), _MAX_DOTS)]
    wild = np.isin(chosen, surface.outliers)
    ax.plot(x[chosen[~wild]], y[chosen[~wild]], ".", color=COLOURS[0], ms=4, mew=0, label="rows")
    if wild.any():
        ax.plot(x[chosen[wild]], y[chosen[wild]], "x", color=COLOURS[1], ms=4, label="outliers")


def _states(ax: Axes, x: Floats, y: Floats) -> None:
    some = sample(len(x), _MAX_DOTS)
    ax.plot(x[some], y[some], "o", color=COLOURS[4], ms=4, mew=0, alpha=0.7, label="states used")


def _curve(ax: Axes, x: Floats, y: Floats) -> None:
    ax.plot(x, y, color="black", lw=1, label="surface")


def _finish(ax: Axes, x: str, y: str) -> None:
    ax.set(xlabel=x, ylabel=y)
    ax.ticklabel_format(scilimits=(-2, 4))
    ax.locator_params(nbins=5)
    ax.legend(framealpha=0.9, handletextpad=0.3, handlelength=1.2, labelspacing=0.2)
