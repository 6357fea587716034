"""The sections that draw the formulations as curves: against the penalty weight R, or time.

Where curves would lie on each other, a second figure draws their difference.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping
from functools import partial

import numpy as np
from matplotlib.axes import Axes

from ddopt.arrays import Floats
from ddopt.formulations.penalty import Penalty
from ddopt.formulations.smoothed import Smoothed
from ddopt.report.content import Plot, ReportSection, capitalized
from ddopt.report.drawing import COLOURS, escaped, line_styles, set_linear_ticks, set_log_ticks
from ddopt.report.findings import by_step, has_whole_cells, labels
from ddopt.report.tables import exact_error_tables
from ddopt.result import Result
from ddopt.studies.compare import Comparison

_MAX_HEADS = 11  # more would bury the rest of the page

# Time gets a logarithmic axis if the last step is this many times as long as the first.
_LOG_STEP_GROWTH = 30

# The stored energy gets one if it decays to this share, or a late rise would not show.
_LOG_ENERGY_DECAY = 0.01

# How far two curves lie apart, as a share of their figure's range:
_CLOSE = 0.08  # below this they are hard to read, and get a figure of their difference
_HIDDEN = 0.01  # below this one covers the other
_SAME = 1e-6  # below this they differ by the solver's tolerance

_ROUNDING = 1e-12  # as a share of the values themselves


def weight_section(comparison: Comparison) -> ReportSection | None:
    """How the solution moves as the penalty's weight grows."""
    if comparison.problem.time:  # each weight has its own history, so the last steps do not compare
        return None
    least = comparison.unconstrained.distance_squared
    excess = {result: result.distance_squared - least for result in comparison}
    violation = {result: result.violation_between_points for result in comparison}
    to_hard = dict(zip(comparison, comparison.distances_to_hard, strict=True))
    plot = partial(_plots_against_weight, comparison)
    plots = [
        *plot("distance", "Distance to the data", excess, label="d² − unconstrained d²"),
        *plot("violation", "Violation", violation, label="∫(e·s)₊"),
    ]
    text = (
        "As R grows, the solution moves from the unconstrained one to the hard one. The squared"
        f" distance d² is shown above its unconstrained value, {least:.10g}."
    )
    if comparison.problem.degree:
        at_points = {result: result.violation_integral for result in comparison}
        caption = "Violation at the material points"
        plots += plot("violation-at-points", caption, at_points, label="Σ w (e·s)₊")
        text += " The violation is over whole cells. The penalty sees only that at the points."
    caption = "Distance to the hard solution"
    plots += plot("distance-to-hard", caption, to_hard, label="‖(e, s) − (e, s) hard‖")
    return ReportSection("Against the penalty weight", [text], plots=plots)


def errors_section(comparison: Comparison) -> ReportSection | None:
    """The errors against the exact solution, if the case has one."""
    tables = exact_error_tables(comparison)
    if not tables:
        return None
    plots = []
    for field, reference in comparison.unconstrained.error.items():
        if reference > 0:
            # The errors often agree to several digits, which an axis could not show.
            change = {result: 100 * (result.error[field] / reference - 1) for result in comparison}
            label = f"change in the error of {field}, %"
            name, caption = f"error-{field}", f"Error of {field}"
            plots += _plots_against_weight(comparison, name, caption, change, label=label)
    text = (
        "Each error is relative to the norm of the exact field, and includes that of the mesh. The"
        " curves show its change from the unconstrained solution's."
    )
    if comparison.problem.measured():
        text += " The data are the rows that the unconstrained solution was assigned."
    return ReportSection("Against the exact solution", [text], tables=tables, plots=plots)


def _plots_against_weight(
    comparison: Comparison, name: str, caption: str, values: Mapping[Result, float], *, label: str
) -> list[Plot]:
    """A figure of the values, and another if the smoothed penalty's curve hides the penalty's."""
    draw = partial(_draw_against_weight, comparison=comparison, values=values, label=label)
    plots = [Plot(f"{name}-against-R", caption, draw)]
    exact = {r.formulation.limit: values[r] for r in comparison if type(r.formulation) is Penalty}
    differences: dict[float, list[tuple[float, float]]] = {}  # by ε
    for result in comparison:
        kind = result.formulation
        if type(kind) is Smoothed and kind.R > 0 and kind.R in exact:
            pair = (kind.R, values[result] - exact[kind.R])
            differences.setdefault(kind.epsilon, []).append(pair)
    span = np.ptp(list(values.values()))
    largest = [max(abs(change) for _, change in pairs) for pairs in differences.values()]
    if any(_SAME * span < change < _CLOSE * span for change in largest):
        draw = partial(_draw_smoothed_minus_penalty, differences=differences, label=label)
        plots.append(Plot(f"{name}-smoothed-minus-penalty", f"{caption}: smoothed − penalty", draw))
    return plots


def _draw_smoothed_minus_penalty(
    ax: Axes, *, differences: Mapping[float, list[tuple[float, float]]], label: str
) -> None:
    styles = itertools.islice(line_styles(), 1, None)  # the first is the penalty's
    for (epsilon, pairs), (colour, marker) in zip(differences.items(), styles, strict=False):
        name = f"smoothed, ε = {epsilon:g}"
        ax.plot(*zip(*sorted(pairs), strict=True), marker=marker, color=colour, label=name)
    ax.axhline(0, color=COLOURS[0], lw=1, label="penalty")
    _set_weight_axes(ax, f"difference in {label}")


def _draw_against_weight(
    ax: Axes, *, comparison: Comparison, values: Mapping[Result, float], label: str
) -> None:
    """The penalties as curves, and each formulation that has no weight as a horizontal line."""
    curves: dict[str, list[tuple[float, float]]] = {}
    unweighted = []
    for result in comparison:
        kind = result.formulation
        if type(kind) is Penalty or type(kind) is Smoothed:
            name = f"smoothed, ε = {kind.epsilon:g}" if type(kind) is Smoothed else kind.name
            pairs = curves.setdefault(name, [])
            if kind.R > 0:  # the axis is logarithmic
                pairs.append((kind.R, values[result]))
        elif result not in (comparison.unconstrained, comparison.hard):
            unweighted.append(result)
    styles = line_styles()
    for (name, pairs), (colour, marker) in zip(curves.items(), styles, strict=False):
        ax.plot(*zip(*sorted(pairs), strict=True), marker=marker, color=colour, label=name)
    ax.axhline(values[comparison.unconstrained], color="0.45", ls=":", label="unconstrained")
    ax.axhline(values[comparison.hard], color="black", ls="--", lw=1, label="hard")
    for result, (colour, _) in zip(unweighted, styles, strict=False):
        ax.axhline(values[result], color=colour, ls="-.", label=escaped(result.formulation.label))
    if not any(curves.values()):
        ax.set_xlim(0.1, 10)
    _set_weight_axes(ax, label)


def _set_weight_axes(ax: Axes, label: str) -> None:
    ax.set(xscale="log", xlabel="penalty weight R", ylabel=label)
    _show_zero(ax)
    set_log_ticks(ax.xaxis)
    set_linear_ticks(ax, "y")
    ax.legend()


def _show_zero(ax: Axes) -> None:
    """An axis that began at the least violation would make that look like none."""
    bottom, top = ax.get_ylim()
    if bottom > 0:
        ax.set_ylim(bottom=0, top=1.02 * top)


def time_section(comparison: Comparison) -> ReportSection | None:
    """The heads at the probes and in the wells, the stored energy and the violation, in time."""
    hard = comparison.hard
    if not hard.series:
        return None
    heads = [(f"probes.{name}", f"head at {name}") for name in hard.probes]
    heads += [(f"well_heads.{name}", f"head in {name}") for name in hard.well_heads]
    shown = [(column, title, "u") for column, title in heads[:_MAX_HEADS]]
    shown.append(("stored_energy", "stored energy", "½∫Su²"))
    if has_whole_cells(comparison):
        if by_step(comparison.unconstrained, "violating_cells_between_points").any():
            shown.append(("violation_between_points", "violation", "∫(e·s)₊ over whole cells"))
    elif by_step(comparison.unconstrained, "violating_cells").any():
        shown.append(("violation_integral", "violation", "∫(e·s)₊"))
    plots = []
    for column, title, label in shown:
        draw = partial(_draw_against_time, comparison=comparison, column=column, label=label)
        plots.append(Plot(title, capitalized(title), draw))
        gaps = [_gap_to_hard(comparison, result, column) for result in comparison]
        if any(_SAME < gap < _CLOSE for gap in gaps):
            draw = partial(_draw_minus_hard, comparison=comparison, column=column, label=label)
            caption = f"{capitalized(title)}: difference from hard"
            plots.append(Plot(f"{title} minus hard", caption, draw))
    text = [
        "Each formulation follows its own history. A curve that would lie on the hard one is left"
        " out, and any small difference has a figure of its own. The maps and tables below are at"
        f" the last time, t = {hard.time:.6g}, unless they say otherwise.",
        "Under the law, only sources, wells and boundaries can raise the stored energy.",
    ]
    if len(heads) > _MAX_HEADS:
        text.append(f"Of {len(heads)} heads, the first are shown. A run's series.csv has them all.")
    return ReportSection("Against time", text, plots=plots)


def _gap_to_hard(comparison: Comparison, result: Result, column: str) -> float:
    """How far a curve strays from the hard one, as a share of the range of all in its figure."""
    values, reference = result.series[column], comparison.hard.series[column]
    if values.shape != reference.shape:  # a run that ended early
        return math.inf
    every = np.concatenate([other.series[column] for other in comparison])
    every, gaps = every[np.isfinite(every)], np.abs(values - reference)
    gap = gaps[np.isfinite(gaps)].max(initial=0.0)
    if gap <= _ROUNDING * np.abs(every).max(initial=0.0):
        return 0.0
    if _has_log_axis(comparison, column) and min(values.min(), reference.min()) > 0:
        return float(np.abs(np.log(values / reference)).max() / np.ptp(np.log(every[every > 0])))
    return float(gap / np.ptp(every))


def _has_log_axis(comparison: Comparison, column: str) -> bool:
    least, first = comparison.unconstrained.series[column].min(), comparison.hard.series[column][0]
    return column == "stored_energy" and bool(0 < least < _LOG_ENERGY_DECAY * first)


def _draw_against_time(ax: Axes, *, comparison: Comparison, column: str, label: str) -> None:
    """One column of the series: the hard solution's, and those that can be told from it."""
    hard, free = comparison.hard, comparison.unconstrained
    gaps = {result: _gap_to_hard(comparison, result, column) for result in comparison}
    curves = {result: result.series[column] for result, gap in gaps.items() if gap >= _HIDDEN}
    name = "hard" if curves else "all formulations"
    _draw_runs(ax, comparison, curves | {hard: hard.series[column]}, name_of_hard=name)
    ax.set_ylabel(label)
    if column.startswith("violation"):
        _show_zero(ax)
    if _has_log_axis(comparison, column):
        energy = free.series[column]
        ax.set(yscale="log", ylim=(_LOG_ENERGY_DECAY * energy.min(), 3 * energy.max()))
        set_log_ticks(ax.yaxis)
    else:
        ax.ticklabel_format(axis="y", scilimits=(-3, 5), useOffset=False)
        ax.locator_params(axis="y", nbins=5)


def _draw_minus_hard(ax: Axes, *, comparison: Comparison, column: str, label: str) -> None:
    """The curves that lie close to the hard one, each less that."""
    hard = comparison.hard
    curves = {
        result: result.series[column] - hard.series[column]
        for result in comparison
        if _SAME < _gap_to_hard(comparison, result, column) < _CLOSE
    }
    _draw_runs(ax, comparison, curves | {hard: 0 * hard.series[column]}, name_of_hard="hard")
    ax.set_ylabel(f"difference in {label}")
    set_linear_ticks(ax, "y")


def _draw_runs(
    ax: Axes, comparison: Comparison, curves: Mapping[Result, Floats], *, name_of_hard: str
) -> None:
    """Curves against time. Each formulation has one style in all figures, and hard is black."""
    hard, free = comparison.hard, comparison.unconstrained
    steps = np.diff(hard.series["time"])
    log_time = steps.size > 1 and steps[-1] >= _LOG_STEP_GROWTH * steps[0]
    first = 1 if log_time else 0  # a logarithmic axis has no t = 0
    coloured = itertools.cycle(itertools.product(("-", "--"), COLOURS[:-1]))  # the last is black
    styles = {result: next(coloured) for result in comparison if result not in (free, hard)}
    styles |= {free: (":", "0.3"), hard: ("-", "black")}
    names = labels(comparison) | {hard: name_of_hard}
    for result, values in curves.items():
        (dashes, colour), times = styles[result], result.series["time"]
        name = escaped(names[result])
        ax.plot(times[first:], values[first:], ls=dashes, color=colour, label=name)
    ax.set_xlabel("time t")
    if log_time:
        ax.set_xscale("log")
        set_log_ticks(ax.xaxis)
    else:
        ax.locator_params(axis="x", nbins=5)
    ax.legend(fontsize="small")
