"""How the solution moves as the penalty's weight grows."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Mapping
from functools import partial

from matplotlib.axes import Axes

from ddopt.formulations.penalty import Penalty
from ddopt.formulations.smoothed import Smoothed
from ddopt.report.charts import COLOURS, MARKERS
from ddopt.report.content import Plot, Section
from ddopt.report.slices import Slice
from ddopt.report.ticks import label_logarithmic, literal
from ddopt.result import Result
from ddopt.studies.compare import Comparison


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
