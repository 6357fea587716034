"""The sections that set the solutions beside what was measured.

Three things are measured: the head, gradient or flux at known places; the rows of a table or a
cloud, with the surface fitted through them; and all data as pairs in the gradient–flux plane.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from matplotlib.axes import Axes

from ddopt.arrays import Floats, Ints, dot, times
from ddopt.data.cloud import Points
from ddopt.data.table import Table
from ddopt.discretization.material import data_regions
from ddopt.fitting.frame import lengths
from ddopt.fitting.screening import subsample
from ddopt.fitting.surface import Surface
from ddopt.mesh.locate import place_text
from ddopt.problem.observed import quantity_of
from ddopt.readings import Readings
from ddopt.report.content import Plot, ReportSection, TextTable, number, percent
from ddopt.report.drawing import COLOURS, MARKERS, set_linear_ticks
from ddopt.report.maps import FEW_READINGS, draw_misfits, map_plot, sample_readings
from ddopt.report.slices import Slice
from ddopt.result import Result, readings_of, violation_tolerances
from ddopt.studies.compare import Comparison

_LISTED_MISFITS = 30

# More dots than these would only cover each other.
_MAX_ROW_DOTS = 1500
_MAX_PLANE_DOTS = 5000

# A cut through a surface shows this share of the rows, the nearest to it, but at least so many.
_SHARE_NEAR_CUT = 0.1
_LEAST_NEAR_CUT = 30

# A table gets logarithmic axes if half of its gradients are under this share of the largest.
_CROWDED_SHARE = 0.06

_CURVE_POINTS = 300  # enough to look smooth


def observations_section(comparison: Comparison, cut: Slice) -> ReportSection | None:
    """The misfits of the observations: against t for a run in time, and otherwise on a map."""
    hard, observed = comparison.hard, readings_of(comparison.hard)
    if not observed:
        return None
    plots = []
    groups = itertools.groupby(observed, lambda r: (r.name, quantity_of(r.component)))
    for (name, quantity), members in groups:
        group = list(members)
        scatter = partial(_draw_observed_and_computed, observed=group, quantity=quantity)
        plots.append(
            Plot(f"observed-{quantity}", f"{name}: observed and computed {quantity}", scatter)
        )
        caption = f"{name}: misfits of the {quantity}"
        if hard.series:
            plots.append(
                Plot(f"misfit-{quantity}", caption, partial(_draw_misfits_in_time, observed=group))
            )
        else:
            draw = partial(draw_misfits, observed=group, gaps=hard.gaps)
            plots.append(map_plot(f"misfit-{quantity}", f"{caption}; gaps", cut=cut, draw=draw))
    method = (
        "A misfit is computed minus observed, in units of the reading's error. The table has its"
        " root mean square, with the median error and radius, and the figures show the hard"
        " solution."
    )
    if hard.series:
        text = [
            f"{method} The table and figures hold the readings of all steps, each against the"
            " state at the end of its step. Each step has its own weight ω, which is in series.csv."
        ]
    else:
        weight = (
            f"In every formulation the observations have the weight ω ="
            f" {number(hard.observed_weight)}, and are part of the squared distance."
        )
        text = [f"{method} {weight}", _gaps_text(hard, cut)]
    return ReportSection(
        "The observations",
        text,
        tables=[_misfit_table(observed, readings_of(comparison.unconstrained))],
        plots=plots,
        folded=[("The largest misfits", _largest_misfits(observed))],
    )


def _gaps_text(hard: Result, cut: Slice) -> str:
    text = "No cell is far from an observation."
    if hard.unobserved_share:
        text = (
            f"The dark grey gaps, {percent(hard.unobserved_share)} of the domain, are far from any"
            " observation. There the solution rests on the material's data, and can be far from"
            " the truth."
        )
    if cut.caption:
        text += " The maps show the readings of all depths on one slice."
    return text


def _misfit_table(hard: Sequence[Readings], free: Sequence[Readings]) -> TextTable:
    """`free` are the readings without the law. A run that was stopped may lack some."""
    without_law = {(r.name, r.component): f"{r.root_mean_square:.2f}" for r in free}
    headings = ["observations", "of", "rows", "error", "radius", "misfit without the law", "hard"]
    rows = [
        [
            readings.name,
            readings.component,
            f"{len(readings.rows):,}",
            number(float(np.median(readings.error))),
            number(float(np.median(readings.radius))),
            without_law.get((readings.name, readings.component), ""),
            f"{readings.root_mean_square:.2f}",
        ]
        for readings in hard
    ]
    return TextTable(headings, rows)


def _draw_misfits_in_time(ax: Axes, *, observed: Sequence[Readings]) -> None:
    """Each reading's misfit at its time, on a band of one error."""
    for readings, colour, marker in zip(observed, COLOURS, MARKERS, strict=False):
        shown = sample_readings(readings)
        t, misfits = np.asarray(readings.time)[shown], readings.misfit[shown]
        ax.plot(t, misfits, marker, color=colour, ms=3, mew=0, label=readings.component)
    ax.axhspan(-1, 1, color="0.9", lw=0, zorder=0)
    ax.set(xlabel="time t", ylabel="misfit / measurement error")
    set_linear_ticks(ax)
    if len(observed) > 1:
        ax.legend()


def _largest_misfits(observed: Sequence[Readings]) -> TextTable:
    candidates = []
    for readings in observed:
        misfits = readings.misfit
        largest = np.argsort(-np.abs(misfits))[:_LISTED_MISFITS]
        candidates += [(misfits[i], readings, i) for i in largest]
    candidates.sort(key=lambda candidate: -abs(candidate[0]))
    rows = [
        [
            readings.name,
            readings.component,
            f"{readings.rows[i] + 1}",
            place_text(readings.places[i]),
            number(readings.value[i], 7),
            number(readings.computed[i], 7),
            f"{misfit:+.2f}",
        ]
        for misfit, readings, i in candidates[:_LISTED_MISFITS]
    ]
    return TextTable(["observations", "of", "row", "place", "observed", "computed", "misfit"], rows)


def _draw_observed_and_computed(ax: Axes, *, observed: Sequence[Readings], quantity: str) -> None:
    """The components of one quantity, each reading with a bar of one error if they are few."""
    for readings, colour, marker in zip(observed, COLOURS, MARKERS, strict=False):
        shown = sample_readings(readings)
        few = len(shown) <= FEW_READINGS
        ax.errorbar(
            readings.value[shown],
            readings.computed[shown],
            xerr=readings.error[shown] if few else None,
            fmt=marker,
            color=colour,
            ms=3.5 if few else 1.5,
            mew=0,
            elinewidth=0.8,
            label=readings.component,
        )
    ends = (*ax.get_xlim(), *ax.get_ylim())
    span = (min(ends), max(ends))
    ax.plot(span, span, color="0.4", lw=0.7, zorder=0)
    ax.set(xlim=span, ylim=span, xlabel=f"observed {quantity}", ylabel=f"computed {quantity}")
    set_linear_ticks(ax)
    if quantity != "head":
        ax.legend(loc="upper left", markerscale=2)


@dataclass(frozen=True, eq=False)
class _FittedRows:
    """A data set's measured rows, their surface, and the solution's (e, s) in the set's region."""

    gradient: Floats
    flux: Floats
    surface: Surface
    e: Floats
    s: Floats


def measured_rows_section(comparison: Comparison) -> ReportSection | None:
    """For each table or cloud: its rows, their surface, and the states of the hard solution."""
    hard, fits, plots = comparison.hard, [], []
    points_of_cell = np.arange(len(hard.weights)).reshape(len(hard.mesh.cells), -1)
    for name, data, cells in data_regions(comparison.problem):
        if not isinstance(data, Points | Table):
            continue
        points = points_of_cell[cells].ravel()
        surface = data.surface(hard.metric[points[0]])
        noise, outliers = percent(surface.noise), len(surface.outliers)
        fits.append([name, data.fit, f"{surface.rows:,}", noise, f"{outliers:,}"])
        rows = _FittedRows(data.gradient, data.flux, surface, e=hard.e[points], s=hard.s[points])
        plots += _row_plots(name, rows)
    if not fits:
        return None
    text = [
        "The states are those of the hard solution. Where they leave the rows, no measurement"
        " supports them. Many rows are thinned."
    ]
    if hard.uncertainty is not None:
        moved = percent(hard.uncertainty)
        text.append(f"Surfaces through half of the rows move the solution by {moved}.")
    if hard.fit_difference is not None:
        text.append(
            "Where the fit is the nearest rows, the surface only gave the start, and outliers are"
            f" kept. The two solutions differ by {percent(hard.fit_difference)}."
        )
    table = TextTable(["data", "fit", "rows", "noise", "outliers"], fits)
    return ReportSection("The measured rows", text, tables=[table], plots=plots)


def _row_plots(name: str, rows: _FittedRows) -> list[Plot]:
    stem = "rows-" + name.removeprefix("data.regions.")
    if rows.gradient.ndim == 1:
        return [Plot(stem, f"{name}: the table", partial(_draw_table, rows=rows))]
    caption = f"{name}: the gradients measured, and those used"
    plots = [Plot(stem, caption, partial(_draw_cloud_gradients, rows=rows))]
    for axis, letter in enumerate("xyz"[: rows.gradient.shape[1]]):
        caption = f"{name}: the surface cut along {letter}, with the rows nearest to the cut"
        draw = partial(_draw_cloud_cut, rows=rows, axis=axis)
        plots.append(Plot(f"{stem}-{letter}", caption, draw))
    return plots


def _draw_table(ax: Axes, *, rows: _FittedRows) -> None:
    """A table of |s| against |e|, its fitted curve, and the solution's states.

    The surface is isotropic, so the curve is traced along x, over the range of the kept rows.
    """
    gradient, flux, surface = rows.gradient, rows.flux, rows.surface
    _add_rows(ax, gradient, flux, chosen=np.arange(len(gradient)), outliers=surface.outliers)
    _add_states(ax, lengths(rows.e), lengths(rows.s))
    along_x = np.eye(rows.e.shape[1])[0]
    kept = np.delete(np.arange(len(gradient)), surface.outliers)
    e, s = np.outer(gradient[kept], along_x), np.outer(-flux[kept], along_x)
    p, _ = surface.frame.coordinates(e, s)
    sizes = np.quantile(np.abs(p[:, 0]), np.linspace(0, 1, _CURVE_POINTS))
    e, s = surface.at(np.outer(sizes, along_x))
    ax.plot(e[:, 0], -s[:, 0], color="black", lw=1, label="surface")
    _add_labels(ax, "gradient |e|", "flux |s|")
    if 0 < np.median(gradient) < _CROWDED_SHARE * gradient.max() and np.median(flux) > 0:
        ax.set_xscale("log", nonpositive="mask")
        ax.set_yscale("log", nonpositive="mask")


def _draw_cloud_gradients(ax: Axes, *, rows: _FittedRows) -> None:
    """A cloud's gradients and the solution's, seen along z."""
    x, y = rows.gradient.T[:2]
    _add_rows(ax, x, y, chosen=np.arange(len(x)), outliers=rows.surface.outliers)
    _add_states(ax, rows.e[:, 0], rows.e[:, 1])
    _add_labels(ax, "gradient along x", "gradient along y")


def _draw_cloud_cut(ax: Axes, *, rows: _FittedRows, axis: int) -> None:
    """A cloud's surface q = F(p) along one axis of p, with the others at the rows' median."""
    surface = rows.surface
    p, _ = surface.frame.coordinates(rows.gradient, rows.flux)
    middle = np.median(np.delete(p, surface.outliers, axis=0), axis=0)
    distance_to_cut = lengths(np.delete(p - middle, axis, axis=1))
    count = int(np.clip(_SHARE_NEAR_CUT * len(p), _LEAST_NEAR_CUT, _MAX_ROW_DOTS))
    near = np.argsort(distance_to_cut)[:count]
    _add_rows(
        ax, rows.gradient[:, axis], rows.flux[:, axis], chosen=near, outliers=surface.outliers
    )
    along = p[np.setdiff1d(near, surface.outliers), axis]
    if along.size:
        line = np.tile(middle, (_CURVE_POINTS, 1))
        line[:, axis] = np.linspace(along.min(), along.max(), _CURVE_POINTS)
        e, s = surface.at(line)
        ax.plot(e[:, axis], s[:, axis], color="black", lw=1, label="surface")
    _add_labels(ax, f"gradient along {'xyz'[axis]}", f"flux along {'xyz'[axis]}")


def _add_rows(ax: Axes, x: Floats, y: Floats, *, chosen: Ints, outliers: Ints) -> None:
    """A sample of the chosen rows as dots, or as crosses if they are outliers."""
    shown = chosen[subsample(len(chosen), _MAX_ROW_DOTS)]
    is_outlier = np.isin(shown, outliers)
    dots, crosses = shown[~is_outlier], shown[is_outlier]
    ax.plot(x[dots], y[dots], ".", color=COLOURS[0], ms=4, mew=0, label="rows")
    if crosses.size:
        ax.plot(x[crosses], y[crosses], "x", color=COLOURS[1], ms=4, label="outliers")


def _add_states(ax: Axes, x: Floats, y: Floats) -> None:
    shown = subsample(len(x), _MAX_ROW_DOTS)
    ax.plot(x[shown], y[shown], "o", color=COLOURS[4], ms=4, mew=0, alpha=0.7, label="states used")


def _add_labels(ax: Axes, xlabel: str, ylabel: str) -> None:
    ax.set(xlabel=xlabel, ylabel=ylabel)
    set_linear_ticks(ax)
    ax.legend(framealpha=0.9, handletextpad=0.3, handlelength=1.2, labelspacing=0.2)


def phase_plane_section(comparison: Comparison) -> ReportSection:
    """The data, the unconstrained solution and the hard one, as pairs of gradient and flux."""
    free, hard = comparison.unconstrained, comparison.hard
    measured = comparison.problem.measured()
    # Rows have no place, so they can be measured in the metric only if one holds everywhere.
    metric = hard.metric[:1] if len(measured) == 1 and not comparison.problem.regions else None
    plots = []
    for i, data in enumerate(measured, start=1):
        e, s = data.pairs
        draw = partial(_draw_phase_plane, e=e, s=s, metric=metric if e.shape[1] > 1 else None)
        caption = f"Measured rows, set {i}" if len(measured) > 1 else "Measured rows"
        plots.append(Plot("plane-measured-rows", caption, draw))
    panels = {
        "Assigned rows" if measured else "Data": (free.data_e, free.data_s, free),
        "Unconstrained": (free.e, free.s, free),
        "Hard": (hard.e, hard.s, hard),
    }
    for name, (e, s, result) in panels.items():
        tolerance = violation_tolerances(result)
        draw = partial(_draw_phase_plane, e=e, s=s, tolerance=tolerance, metric=result.metric)
        plots.append(Plot(f"plane-{name.lower()}", name, draw))
    text = (
        "A dot for each pair, thinned where there are many; crosses break the law. A Darcy medium"
        " lies on a falling line. Each plot has its own axes."
    )
    return ReportSection("The gradient–flux plane", [text], plots=plots)


def _draw_phase_plane(
    ax: Axes, *, e: Floats, s: Floats, metric: Floats | None, tolerance: Floats | float = 0.0
) -> None:
    """Each pair at x = |e| and y = e·s / x, so that the law e·s ≤ 0 is the lower half-plane.

    Where the metric K varies or is anisotropic, x = √(Ke·e), which keeps Darcy's law on one line.
    The violations are thinned apart from the other pairs, so that a few of them still show.
    """
    xlabel, ylabel = "gradient |e|", "flux along e, e·s / |e|"
    x = lengths(e)
    if metric is not None and not np.allclose(metric / metric[0, 0, 0], np.eye(e.shape[1])):
        xlabel, ylabel = "gradient √(Ke·e)", "flux along e, e·s / √(Ke·e)"
        x = np.sqrt(dot(times(metric, e), e))
    y = dot(e, s) / np.where(x > 0, x, 1)
    violates = x * y > tolerance
    y = np.where(violates, y, np.minimum(y, 0))  # where e is all but 0, its direction is rounding
    for chosen, colour, marker in ((~violates, COLOURS[0], "."), (violates, COLOURS[1], "x")):
        shown = np.random.default_rng(0).permutation(np.flatnonzero(chosen))[:_MAX_PLANE_DOTS]
        ax.plot(x[shown], y[shown], marker, color=colour, ms=3, mew=0.6, alpha=0.6)
    low, high = min(y.min(), 0), max(y.max(), 0)
    span = (high - low) or 1.0
    low, high = low - 0.04 * span, high + 0.14 * span  # the top has room for the text
    ax.axhspan(0, high, color=COLOURS[1], alpha=0.1, lw=0)
    ax.axhline(0, color=COLOURS[1], lw=0.8)
    ax.text(0.98, 0.97, "forbidden: e·s > 0", transform=ax.transAxes, ha="right", va="top")
    ax.set(xlabel=xlabel, ylabel=ylabel, ylim=(low, high), xlim=(0, None))
    set_linear_ticks(ax)
