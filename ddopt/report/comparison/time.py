"""The heads and the stored energy against time, for each formulation."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from functools import partial

import numpy as np
from matplotlib.axes import Axes

from ddopt.report.charts import COLOURS
from ddopt.report.content import Plot, Section, capital
from ddopt.report.findings import labels
from ddopt.report.slices import Slice
from ddopt.report.ticks import label_logarithmic, literal
from ddopt.studies.compare import Comparison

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
