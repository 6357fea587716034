"""The water budget, and the heads at the probes and in the wells."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.patheffects import withStroke

from ddopt.arrays import Floats
from ddopt.problem.boundary import River
from ddopt.problem.problem import Problem
from ddopt.report import tables
from ddopt.report.content import Section, Table, number
from ddopt.report.maps import draw_nodal, map_plot
from ddopt.report.slices import Slice
from ddopt.report.ticks import literal
from ddopt.result import Result
from ddopt.studies.compare import Comparison

# The width and height of a name, as shares of the map. One that would cover another is left out.
_NAME_SIZE = (0.2, 0.08)


def water_budget(comparison: Comparison, cut: Slice) -> Iterator[Section]:
    hard, problem = comparison.hard, comparison.problem
    if not (tables.has_budget(hard) or hard.probes):
        return
    ends = {"unconstrained": comparison.unconstrained, "hard": hard}
    heads = [
        [f"{kind} {name}", *(number(getattr(r, key)[name], 7) for r in ends.values())]
        for kind, key in (("probe", "probes"), ("well", "well_heads"))
        for name in getattr(hard, key)
    ]
    caption = "Head, with wells ▼ and probes ●"
    draw = partial(_draw_site, problem=problem, hard=hard)
    has_map = hard.mesh.dim == 2 and bool(problem.wells or problem.probes)
    yield Section(
        "Water budget and heads",
        ["Each term is positive where it brings water in, and together they sum to zero."],
        tables=[tables.budget_table(ends), *[Table(["head at", *ends], heads)] * bool(heads)],
        plots=[map_plot("site", caption, cut, draw)] * has_map,
    )


def _draw_site(ax: Axes, cut: Slice, *, problem: Problem, hard: Result) -> None:
    draw_nodal(ax, cut, values=hard.u, label="u")
    wells = {
        name: well.at if well.screen is None else [*well.at, sum(well.screen) / 2]
        for name, well in problem.wells.items()
    }
    for name, condition in problem.boundary.items():
        if isinstance(condition, River) and condition.where is None:
            edges = list(problem.mesh.nodes[problem.mesh.boundaries[name]])
            ax.add_collection(LineCollection(edges, colors="white", lw=1.2), autolim=False)
    taken: list[Floats] = []
    for places, marker in ((wells, "v"), (problem.probes, "o")):
        for name, (x, y) in places.items():
            ax.plot(x, y, marker, color="black", mec="white", ms=6, scalex=False, scaley=False)
            share = ax.transLimits.transform((x, y))
            if all((np.abs(share - other) > _NAME_SIZE).any() for other in taken):
                taken.append(share)
                ax.annotate(
                    literal(name), (x, y), (0, 5), textcoords="offset points", size=8,
                    ha="right" if share[0] > 0.8 else "left" if share[0] < 0.2 else "center",
                    path_effects=[withStroke(linewidth=2, foreground="white")],
                )  # fmt: skip
