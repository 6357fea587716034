"""Drawings of the observations: against the solution, and where they are."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, Normalize

from ddopt.arrays import Bools, Ints
from ddopt.readings import Readings
from ddopt.report.charts import COLOURS, MARKERS
from ddopt.report.painting import frame, paint_triangles
from ddopt.report.slices import Slice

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
