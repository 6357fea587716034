"""How the solution moves as the penalty's weight grows."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Mapping
from functools import partial

import numpy as np
from matplotlib.axes import Axes

from ddopt.formulations.penalty import Penalty
from ddopt.formulations.smoothed import Smoothed
from ddopt.report.charts import COLOURS, MARKERS
from ddopt.report.content import Plot, Section, capital
from ddopt.report.drawing import label_logarithmic, literal
from ddopt.report.findings import error_tables, labels
from ddopt.report.slices import Slice
from ddopt.result import Result
from ddopt.studies.compare import Comparison

# --- The heads and the stored energy against time, for each formulation.

_MAX_HEADS = 11  # with the energy, four rows of figures

# If the last step is this many times as long as the first, time is on a logarithmic axis.
_GROWING = 30

# So is an energy that falls below this share of its start, or a late rise would not show.
_DECAYED = 0.01

# Curves within this share of their range cannot be told apart.
_SAME = 1e-4


def against_time(comparison: Comparison, cut: Slice) -> Iterator[Section]:
    hard = comparison.hard
    if not hard.series:
        return
    heads = [(f"probes.{name}", f"head at {name}") for name in hard.probes]
    heads += [(f"well_heads.{name}", f"head in {name}") for name in hard.well_heads]
    shown = [(column, title, "u") for column, title in heads[:_MAX_HEADS]]
    draw = partial(_draw, comparison=comparison)
    plots = [
        Plot(title, capital(title), partial(draw, column=column, label=label))
        for column, title, label in [*shown, ("stored_energy", "stored energy", "½∫Su²")]
    ]
    text = [
        "Each formulation follows its own history. A curve that would lie on the hard one is left"
        f" out. All that comes after this section is at the last time, t = {hard.time:.6g}.",
        "Under the law, only sources, wells and boundaries can raise the stored energy.",
    ]
    if len(heads) > _MAX_HEADS:
        text.append(f"Of {len(heads)} heads, the first are shown. A run's series.csv has them all.")
    yield Section("Against time", text, plots=plots)


def _draw(ax: Axes, *, comparison: Comparison, column: str, label: str) -> None:
    hard, free = comparison.hard, comparison.unconstrained
    times, reference = hard.series["time"], hard.series[column]
    lengths = np.diff(times)
    first = int(lengths.size > 1 and lengths[-1] >= _GROWING * lengths[0])
    styles, hidden = itertools.cycle(itertools.product(("-", "--"), COLOURS[:-1])), 0
    for result, name in labels(comparison).items():
        dashes, colour = (":", "0.3") if result is free else next(styles)
        values = result.series[column]
        if values.shape == reference.shape and np.allclose(
            values, reference, rtol=1e-12, atol=_SAME * np.ptp(reference)
        ):
            hidden += 1
        else:
            own = result.series["time"]
            ax.plot(own[first:], values[first:], ls=dashes, color=colour, label=literal(name))
    name = "all formulations" if hidden == len(comparison.results) else "hard"
    ax.plot(times[first:], reference[first:], color="black", label=name)
    ax.set(xlabel="time t", ylabel=label)
    if first:
        ax.set_xscale("log")
        label_logarithmic(ax.xaxis)
    else:
        ax.locator_params(axis="x", nbins=5)
    least = free.series[column].min()
    if column == "stored_energy" and 0 < least < _DECAYED * reference[0]:
        ax.set(yscale="log", ylim=(_DECAYED * least, 3 * free.series[column].max()))
        label_logarithmic(ax.yaxis)
    else:
        ax.ticklabel_format(axis="y", scilimits=(-3, 5), useOffset=False)
        ax.locator_params(axis="y", nbins=5)
    ax.legend(fontsize="small")


# --- The errors against the exact solution.


def against_exact(comparison: Comparison, cut: Slice) -> Iterator[Section]:
    free, plots = comparison.unconstrained, []
    for name, level in free.error.items():
        # The errors often agree to several digits, which an axis could not show.
        change = {result: 100 * (result.error[name] / (level or 1) - 1) for result in comparison}
        label = f"change in the error of {name}, %"
        draw = partial(draw_against_weight, comparison=comparison, values=change, label=label)
        plots += [Plot(f"error-{name}-against-R", f"Error of {name}", draw)] * (level > 0)
    text = (
        "Each error is relative to the norm of the exact field, and includes that of the mesh. The"
        " curves show its change from the unconstrained solution's."
    )
    if comparison.problem.measured():
        text += " The data are the rows that the unconstrained solution was assigned."
    if tables := error_tables(comparison, labels(comparison)):
        yield Section("Against the exact solution", [text], tables=tables, plots=plots)


# --- How the solution moves as the penalty's weight grows.


def against_weight(comparison: Comparison, cut: Slice) -> Iterator[Section]:
    if comparison.problem.time:  # each weight has its own history, and so its own last program
        return
    least = comparison.unconstrained.distance_squared
    excess = {result: result.distance_squared - least for result in comparison}
    violation = {result: result.violation_integral for result in comparison}
    to_hard = dict(zip(comparison, comparison.distances_to_hard, strict=True))
    draw = partial(draw_against_weight, comparison=comparison)
    plots = [
        Plot(f"{name}-against-R", caption, partial(draw, values=values, label=label))
        for name, caption, values, label in (
            ("distance", "Distance to the data", excess, "d² − unconstrained d²"),
            ("violation", "Violation", violation, "∫(e·s)₊"),
            (
                "distance-to-hard",
                "Distance to the hard solution",
                to_hard,
                "‖(e, s) − (e, s) hard‖",
            ),
        )
    ]
    text = (
        "As R grows, the solution moves from the unconstrained one to the hard one. The squared"
        f" distance d² is shown above its unconstrained value, {least:.10g}."
    )
    yield Section("Against the penalty weight", [text], plots=plots)


def draw_against_weight(
    ax: Axes, *, comparison: Comparison, values: Mapping[Result, float], label: str
) -> None:
    """The penalties as curves, and each formulation that has no such weight as a level."""
    curves: dict[str, list[tuple[float, float]]] = {}
    levels = []
    for result in comparison:
        kind = result.formulation
        if type(kind) is Penalty or type(kind) is Smoothed:
            name = f"smoothed, ε = {kind.epsilon:g}" if type(kind) is Smoothed else kind.name
            curves.setdefault(name, []).extend([(kind.R, values[result])] * (kind.R > 0))
        elif result not in (comparison.unconstrained, comparison.hard):
            levels.append(result)
    styles = zip(itertools.cycle(COLOURS), itertools.cycle(MARKERS))
    for (name, pairs), (colour, marker) in zip(curves.items(), styles, strict=False):
        ax.plot(*zip(*sorted(pairs), strict=True), marker=marker, color=colour, label=name)
    ax.axhline(values[comparison.unconstrained], color="0.45", ls=":", label="unconstrained")
    ax.axhline(values[comparison.hard], color="black", ls="--", lw=1, label="hard")
    for result, (colour, _) in zip(levels, styles, strict=False):
        ax.axhline(values[result], color=colour, ls="-.", label=literal(result.formulation.label))
    if not any(curves.values()):
        ax.set_xlim(0.1, 10)
    ax.set(xscale="log", xlabel="penalty weight R", ylabel=label)
    label_logarithmic(ax.xaxis)
    ax.ticklabel_format(axis="y", scilimits=(-2, 4))
    ax.locator_params(axis="y", nbins=5)
    ax.legend()
