"""The sections that draw the formulations as curves: against the penalty weight R, or time."""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from functools import partial

import numpy as np
from matplotlib.axes import Axes

from ddopt.formulations.penalty import Penalty
from ddopt.formulations.smoothed import Smoothed
from ddopt.report.content import Plot, ReportSection, capitalized
from ddopt.report.drawing import COLOURS, PLAIN_POWERS, escaped, line_styles, set_log_ticks
from ddopt.report.findings import exact_error_tables, labels
from ddopt.result import Result
from ddopt.studies.compare import Comparison

_MAX_HEADS = 11  # with the energy, four rows of figures

# Time gets a logarithmic axis if the last step is this many times as long as the first.
_LOG_STEP_GROWTH = 30

# The stored energy gets one if it decays to this share, or a late rise would not show.
_LOG_ENERGY_DECAY = 0.01

# Curves that differ by less than this share of their range cannot be told apart.
_INDISTINCT = 1e-4


def weight_section(comparison: Comparison) -> ReportSection | None:
    """How the solution moves as the penalty's weight grows."""
    if comparison.problem.time:  # each weight has its own history, so the last steps do not compare
        return None
    least = comparison.unconstrained.distance_squared
    excess = {result: result.distance_squared - least for result in comparison}
    violation = {result: result.violation_integral for result in comparison}
    to_hard = dict(zip(comparison, comparison.distances_to_hard, strict=True))
    draw = partial(_draw_against_weight, comparison=comparison)
    plots = [
        Plot(
            "distance-against-R",
            "Distance to the data",
            partial(draw, values=excess, label="d² − unconstrained d²"),
        ),
        Plot("violation-against-R", "Violation", partial(draw, values=violation, label="∫(e·s)₊")),
        Plot(
            "distance-to-hard-against-R",
            "Distance to the hard solution",
            partial(draw, values=to_hard, label="‖(e, s) − (e, s) hard‖"),
        ),
    ]
    text = (
        "As R grows, the solution moves from the unconstrained one to the hard one. The squared"
        f" distance d² is shown above its unconstrained value, {least:.10g}."
    )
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
            draw = partial(_draw_against_weight, comparison=comparison, values=change, label=label)
            plots.append(Plot(f"error-{field}-against-R", f"Error of {field}", draw))
    text = (
        "Each error is relative to the norm of the exact field, and includes that of the mesh. The"
        " curves show its change from the unconstrained solution's."
    )
    if comparison.problem.measured():
        text += " The data are the rows that the unconstrained solution was assigned."
    return ReportSection("Against the exact solution", [text], tables=tables, plots=plots)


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
    ax.set(xscale="log", xlabel="penalty weight R", ylabel=label)
    set_log_ticks(ax.xaxis)
    ax.ticklabel_format(axis="y", scilimits=PLAIN_POWERS)
    ax.locator_params(axis="y", nbins=5)
    ax.legend()


def time_section(comparison: Comparison) -> ReportSection | None:
    """The heads at the probes and in the wells, and the stored energy, of a run in time."""
    hard = comparison.hard
    if not hard.series:
        return None
    heads = [(f"probes.{name}", f"head at {name}") for name in hard.probes]
    heads += [(f"well_heads.{name}", f"head in {name}") for name in hard.well_heads]
    shown = [(column, title, "u") for column, title in heads[:_MAX_HEADS]]
    shown.append(("stored_energy", "stored energy", "½∫Su²"))
    draw = partial(_draw_against_time, comparison=comparison)
    plots = [
        Plot(title, capitalized(title), partial(draw, column=column, label=label))
        for column, title, label in shown
    ]
    text = [
        "Each formulation follows its own history. A curve that would lie on the hard one is left"
        f" out. The maps and tables below are at the last time, t = {hard.time:.6g},"
        " unless they say otherwise.",
        "Under the law, only sources, wells and boundaries can raise the stored energy.",
    ]
    if len(heads) > _MAX_HEADS:
        text.append(f"Of {len(heads)} heads, the first are shown. A run's series.csv has them all.")
    return ReportSection("Against time", text, plots=plots)


def _draw_against_time(ax: Axes, *, comparison: Comparison, column: str, label: str) -> None:
    """One column of the series: the hard solution's in black, and those that differ from it."""
    hard, free = comparison.hard, comparison.unconstrained
    times, reference = hard.series["time"], hard.series[column]
    steps = np.diff(times)
    log_time = steps.size > 1 and steps[-1] >= _LOG_STEP_GROWTH * steps[0]
    first = 1 if log_time else 0  # a logarithmic axis has no t = 0
    styles = itertools.cycle(itertools.product(("-", "--"), COLOURS[:-1]))  # the last is black
    all_agree = True
    for result, name in labels(comparison).items():
        dashes, colour = (":", "0.3") if result is free else next(styles)
        own_times, values = result.series["time"], result.series[column]
        agrees = values.shape == reference.shape and np.allclose(
            values, reference, rtol=1e-12, atol=_INDISTINCT * np.ptp(reference)
        )
        if not agrees:
            all_agree = False
            ax.plot(own_times[first:], values[first:], ls=dashes, color=colour, label=escaped(name))
    name = "all formulations" if all_agree else "hard"
    ax.plot(times[first:], reference[first:], color="black", label=name)
    ax.set(xlabel="time t", ylabel=label)
    if log_time:
        ax.set_xscale("log")
        set_log_ticks(ax.xaxis)
    else:
        ax.locator_params(axis="x", nbins=5)
    least = free.series[column].min()
    if column == "stored_energy" and 0 < least < _LOG_ENERGY_DECAY * reference[0]:
        ax.set(yscale="log", ylim=(_LOG_ENERGY_DECAY * least, 3 * free.series[column].max()))
        set_log_ticks(ax.yaxis)
    else:
        ax.ticklabel_format(axis="y", scilimits=(-3, 5), useOffset=False)
        ax.locator_params(axis="y", nbins=5)
    ax.legend(fontsize="small")
