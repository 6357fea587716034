"""The water budget, and the heads at the probes and in the wells."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

from matplotlib.axes import Axes
from matplotlib.patheffects import withStroke

from ddopt.problem.problem import Problem
from ddopt.report import tables
from ddopt.report.content import Section, Table, number
from ddopt.report.maps import draw_nodal, map_plot
from ddopt.report.slices import Slice
from ddopt.report.ticks import literal
from ddopt.result import Record
from ddopt.studies.compare import Lineup

# More names than this would hide the map.
_MAX_NAMES = 16


def water_budget(comparison: Lineup[Record], cut: Slice) -> Iterator[Section]:
    hard, problem = comparison.hard, comparison.problem
    if not (tables.has_budget(hard) or hard.probes):
        return
    ends = {"unconstrained": comparison.unconstrained, "hard": hard}
    heads = [
        [f"{kind} {name}", *(number(getattr(r, key)[name], 7) for r in ends.values())]
        for kind, key in (("probe", "probes"), ("well", "well_heads"))
        for name in getattr(hard, key)
    ]
    caption = "Head, with the wells (▼) and the probes (●)"
    draw = partial(_draw_site, problem=problem, hard=hard)
    has_map = hard.mesh.dim == 2 and bool(problem.wells or problem.probes)
    yield Section(
        "Water budget and heads",
        ["Each term is positive where it brings water in, and together they sum to zero."],
        tables=[tables.budget_table(ends), *[Table(["head at", *ends], heads)] * bool(heads)],
        plots=[map_plot("site", caption, cut, draw)] * has_map,
    )


def _draw_site(ax: Axes, cut: Slice, *, problem: Problem, hard: Record) -> None:
    draw_nodal(ax, cut, values=hard.u, label="u")
    wells = {
        name: well.at if well.screen is None else [*well.at, sum(well.screen) / 2]
        for name, well in problem.wells.items()
    }
    halo, middle = [withStroke(linewidth=2, foreground="white")], sum(ax.get_xlim()) / 2
    for places, marker, rise in ((wells, "v", 5), (problem.probes, "o", -11)):
        for name, (x, y) in places.items():
            ax.plot(x, y, marker, color="black", mec="white", ms=6, scalex=False, scaley=False)
            if len(wells) + len(problem.probes) <= _MAX_NAMES:
                ax.annotate(
                    literal(name), (x, y), (0, rise), textcoords="offset points",
                    ha="left" if x < middle else "right", size=8, path_effects=halo,
                )  # fmt: skip
