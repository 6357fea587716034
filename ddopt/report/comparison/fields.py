"""The maps: where the law is broken, the hard solution, and how the others differ from it."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.patheffects import withStroke

from ddopt.arrays import Floats
from ddopt.formulations.names import is_built_in
from ddopt.problem.boundary import River
from ddopt.problem.problem import Problem
from ddopt.report import maps, tables
from ddopt.report.content import Plot, Section, Table, capital, number
from ddopt.report.drawing import literal
from ddopt.report.findings import labels
from ddopt.report.maps import draw_cells, draw_nodal, draw_vectors, map_plot
from ddopt.report.slices import Slice, slice_of
from ddopt.result import Result
from ddopt.studies.compare import Comparison

# --- The water budget, and the heads at the probes and in the wells.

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


# --- The maps: where the law is broken, the hard solution, and how the others differ from it.


def violations(comparison: Comparison, cut: Slice) -> Iterator[Section]:
    data = maps.violations(comparison.unconstrained, of_data=True)
    solutions = [(label, maps.violations(result)) for result, label in labels(comparison).items()]
    scale = maps.violation_scale([data, *(values for _, values in solutions)])
    text = "Grey cells obey the law. The others show e·s, on one logarithmic scale for all maps."
    if comparison.problem.measured():
        text += " The data's map shows the rows assigned to the cells."
    if cut.caption:
        text += " The counts are for the whole volume, and a slice meets only some of those cells."
    if cut.is_stretched:
        text += " The maps on this page are stretched: read lengths from their axes."
    draw, plots = partial(maps.draw_violations, scale=scale), []
    for label, values in [("data", data), *(pair for pair in solutions if pair[1].any())]:
        count = np.count_nonzero(values)
        caption = f"{capital(label)}: {count:,} cell{'s' * int(count != 1)}"
        plots.append(map_plot(f"violations-{label}", caption, cut, partial(draw, values=values)))
    if clean := [label for label, values in solutions if not values.any()]:
        nothing = partial(draw, values=np.zeros_like(data))
        plots.append(map_plot("violations-none", "No cell: " + "; ".join(clean), cut, nothing))
    yield Section("Where the law is broken", [text], plots=plots)


def hard_solution(comparison: Comparison, cut: Slice) -> Iterator[Section]:
    hard = comparison.hard
    others = [slice_of(hard, axis) for axis in range(3) if cut.caption and "xyz"[axis] in cut.axes]
    scale = Normalize(0, max(float(hard.multiplier.max()), 0.01))
    multiplier = hard.cell_means(hard.multiplier)
    drawings = {
        "head": partial(draw_nodal, values=hard.u, label="u"),
        "flux": partial(draw_vectors, vectors=hard.cell_means(hard.s), label="|s|"),
        "multiplier": partial(draw_cells, values=multiplier, label="λ", scale=scale),
    }
    plots = [
        map_plot(name + f"-{plane.axes}" * bool(others), capital(name), plane, draw)
        for plane in (cut, *others)
        for name, draw in drawings.items()
    ]
    if hard.outside_data_share is not None:
        misfit = partial(draw_cells, values=hard.cell_means(hard.local_distance), label="d²")
        plots.append(map_plot("distance", "Squared distance to the nearest row", cut, misfit))
    ends = [comparison.unconstrained, hard]
    outflows = [[n, *(number(r.boundary_flux[n], 7) for r in ends)] for n in hard.boundary_flux]
    yield Section(
        "The hard solution",
        ["The multiplier λ is positive where the law binds. Arrows show the flux's direction."],
        plots=plots,
        tables=[Table(["outflow through", "unconstrained", "hard"], outflows)] if outflows else [],
    )


def differences(comparison: Comparison, cut: Slice) -> Iterator[Section]:
    inexact = [r for r in comparison.penalties if r.violating_cells and r.formulation.limit > 0]
    others = [*inexact[-1:], *comparison.of("smoothed")[-1:]]
    others += [r for r in comparison if not is_built_in(r.formulation)]
    if not comparison.unconstrained.violating_cells and not others:
        return
    names = labels(comparison)
    plots = [
        plot
        for other in dict.fromkeys([comparison.unconstrained, *others])
        for plot in _difference(comparison.hard, other, names[other], cut)
    ]
    text = (
        "The hard solution against the unconstrained one, and against the strongest penalty that"
        " still leaves violations. Each map has its own scale."
    )
    yield Section("Differences between formulations", [text], plots=plots)


def _difference(hard: Result, other: Result, label: str, cut: Slice) -> Iterator[Plot]:
    flux = np.linalg.norm(hard.cell_means(hard.s - other.s), axis=1)
    multiplier = hard.cell_means(hard.multiplier - other.multiplier)
    drawings = {
        "head": partial(draw_nodal, values=hard.u - other.u, label="Δu", signed=True),
        "flux": partial(draw_cells, values=flux, label="|Δs|"),
        "multiplier": partial(draw_cells, values=multiplier, label="Δλ", signed=True),
    }
    for name, draw in drawings.items():
        yield map_plot(f"{name}-hard-minus-{label}", f"{capital(name)}: hard − {label}", cut, draw)
