"""The sections with maps: the violations, the hard solution, its wells, and how others differ."""

from __future__ import annotations

from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.patheffects import withStroke

from ddopt.arrays import Bools, Floats
from ddopt.formulations.names import is_built_in
from ddopt.problem.boundary import River
from ddopt.problem.problem import Problem
from ddopt.report import maps
from ddopt.report.content import Plot, ReportSection, TextTable, capitalized, number
from ddopt.report.drawing import escaped
from ddopt.report.findings import labels
from ddopt.report.maps import draw_cells, draw_nodal, draw_vectors, map_plot
from ddopt.report.slices import Slice, slice_of
from ddopt.report.tables import budget_table, has_budget
from ddopt.result import Result
from ddopt.studies.compare import Comparison

# The colours of λ reach at least this far, so that a solver's near-zeros do not show as a pattern.
_LEAST_MULTIPLIER_SCALE = 0.01

# A zoomed map of λ keeps all cells in which that has this share of its largest value.
_VISIBLE = 0.01

# A difference fades slowly away from its cause, so its map keeps only those with this share.
_NOTABLE = 0.1

# The room for the name of a well or probe, as shares of the map's width and height.
_NAME_WIDTH, _NAME_HEIGHT = 0.2, 0.08


def violations_section(comparison: Comparison, cut: Slice) -> ReportSection:
    """A map for the data and for each solution that breaks the law, and one for all the rest."""
    data = maps.violations(comparison.unconstrained, of_data=True)
    solutions = [(label, maps.violations(result)) for result, label in labels(comparison).items()]
    violating = [(label, values) for label, values in solutions if values.any()]
    admissible = [label for label, values in solutions if not values.any()]
    scale = maps.violation_scale([data, *(values for _, values in violating)])
    zoomed = cut.zoomed_on(np.any([values > 0 for _, values in solutions], axis=0))

    def draw_data(ax: Axes, whole: Slice) -> None:
        maps.draw_violations(ax, whole, values=data, scale=scale)
        maps.frame_window(ax, zoomed)

    plots = [map_plot("violations-data", f"Data: {_cells_text(data)}", cut=cut, draw=draw_data)]
    for label, values in violating:
        caption = f"{capitalized(label)}: {_cells_text(values)}"
        draw = partial(maps.draw_violations, values=values, scale=scale)
        plots.append(map_plot(f"violations-{label}", caption, cut=zoomed, draw=draw))
    if admissible:
        caption = "No cell: " + "; ".join(admissible)
        draw = partial(maps.draw_violations, values=np.zeros_like(data), scale=scale)
        plots.append(map_plot("violations-none", caption, cut=cut, draw=draw))
    text = "Grey cells obey the law. The others show e·s, on one logarithmic scale for all maps."
    if comparison.problem.degree:
        text += (
            " A solution's map has the largest e·s anywhere in each cell, and the data's has the"
            " largest at its material points."
        )
    if zoomed.window:
        text += " The frame on the data's map is the part that the zoomed maps show."
    if comparison.problem.measured():
        text += " The data's map shows the rows assigned to the cells."
    if cut.caption:
        text += " The counts are for the whole volume, and a slice meets only some of those cells."
    if cut.is_stretched:
        text += " The maps on this page are stretched: read lengths from their axes."
    return ReportSection("Where the law is broken", [text], plots=plots)


def _cells_text(violations: Floats) -> str:
    count = np.count_nonzero(violations)
    return f"{count:,} {'cell' if count == 1 else 'cells'}"


def hard_solution_section(comparison: Comparison, cut: Slice) -> ReportSection:
    """The head, the flux and the multiplier; in 3D on a slice across each axis."""
    free, hard = comparison.unconstrained, comparison.hard
    planes = {"": cut}  # by the suffix of their figures' names
    if hard.mesh.dim == 3:
        others = [slice_of(hard, "xyz".index(axis), through=free.violating) for axis in cut.axes]
        planes = {f"-{plane.axes}": plane for plane in (cut, *others)}
    multiplier = hard.cell_means(hard.multiplier)
    top = max(float(multiplier.max()), _LEAST_MULTIPLIER_SCALE)
    binds = multiplier > _VISIBLE * top
    draw_head = partial(draw_nodal, values=hard.u, label="u")
    draw_flow = partial(draw_vectors, vectors=hard.cell_means(hard.s), label="|s|")
    draw_multiplier = partial(draw_cells, values=multiplier, label="λ", scale=Normalize(0, top))
    plots = []
    for suffix, plane in planes.items():
        near = plane.zoomed_on(binds)
        plots += [
            map_plot("head" + suffix, "Head", cut=plane, draw=draw_head),
            map_plot("flux" + suffix, "Flux", cut=plane, draw=draw_flow),
            map_plot("multiplier" + suffix, "Multiplier", cut=near, draw=draw_multiplier),
        ]
    if hard.outside_data_share is not None:  # the data are measured rows
        caption = "Squared distance to the nearest row"
        draw = partial(draw_cells, values=hard.cell_means(hard.local_distance), label="d²")
        plots.append(map_plot("distance", caption, cut=cut, draw=draw))
    outflows = [
        [name, number(free.boundary_flux[name], 7), number(outflow, 7)]
        for name, outflow in hard.boundary_flux.items()
    ]
    table = TextTable(["outflow through", "unconstrained", "hard"], outflows)
    lines = (
        "Streamlines follow the flux"
        if hard.mesh.dim == 2
        else "Arrows show the flux's direction in the slice"
    )
    return ReportSection(
        "The hard solution",
        [f"The multiplier λ is positive where the law binds. {lines}."],
        tables=[table] if outflows else [],
        plots=plots,
    )


def water_budget_section(comparison: Comparison, cut: Slice) -> ReportSection | None:
    """The water budget, the heads at the probes and in the wells, and in 2D a map of those."""
    free, hard, problem = comparison.unconstrained, comparison.hard, comparison.problem
    if not (has_budget(hard) or hard.probes):
        return None
    tables = [budget_table({"unconstrained": free, "hard": hard})]
    heads = [
        [f"probe {name}", number(free.probes[name], 7), number(head, 7)]
        for name, head in hard.probes.items()
    ]
    heads += [
        [f"well {name}", number(free.well_heads[name], 7), number(head, 7)]
        for name, head in hard.well_heads.items()
    ]
    if heads:
        tables.append(TextTable(["head at", "unconstrained", "hard"], heads))
    plots = []
    if hard.mesh.dim == 2 and (problem.wells or problem.probes):
        draw = partial(_draw_site, problem=problem, head=hard.u)
        plots.append(map_plot("site", "Head, with wells ▼ and probes ●", cut=cut, draw=draw))
    text = "Each term is positive where it brings water in, and together they sum to zero."
    return ReportSection("Water budget and heads", [text], tables=tables, plots=plots)


def _draw_site(ax: Axes, cut: Slice, *, problem: Problem, head: Floats) -> None:
    """The head with the rivers, wells and probes. A name that would cover another is left out."""
    draw_nodal(ax, cut, values=head, label="u")
    for name, condition in problem.boundary.items():
        if isinstance(condition, River) and condition.where is None:
            edges = list(problem.mesh.nodes[problem.mesh.boundaries[name]])
            ax.add_collection(LineCollection(edges, colors="white", lw=1.2), autolim=False)
    wells = {  # in a vertical section, a well is marked at the middle of its screen
        name: well.at if well.screen is None else [*well.at, sum(well.screen) / 2]
        for name, well in problem.wells.items()
    }
    named: list[Floats] = []
    for places, marker in ((wells, "v"), (problem.probes, "o")):
        for name, (x, y) in places.items():
            ax.plot(x, y, marker, color="black", mec="white", ms=6, scalex=False, scaley=False)
            on_map = ax.transLimits.transform((x, y))  # from 0 to 1 along each axis
            if all((np.abs(on_map - other) > (_NAME_WIDTH, _NAME_HEIGHT)).any() for other in named):
                named.append(on_map)
                ax.annotate(
                    escaped(name),
                    xy=(x, y),
                    xytext=(0, 5),
                    textcoords="offset points",
                    size=8,
                    ha=_alignment(on_map[0]),
                    path_effects=[withStroke(linewidth=2, foreground="white")],
                )


def _alignment(across: float) -> str:
    """The text alignment that keeps a name inside the map. `across` runs from 0 to 1."""
    if across < _NAME_WIDTH:
        return "left"
    return "right" if across > 1 - _NAME_WIDTH else "center"


def differences_section(comparison: Comparison, cut: Slice) -> ReportSection | None:
    """Maps of the hard solution minus a few of the others.

    Those are the unconstrained one, the strongest penalty that is not exact, the strongest smoothed
    penalty, and each formulation of the user's own.
    """
    inexact = [r for r in comparison.penalties if r.violating_cells and r.formulation.limit > 0]
    others = [*inexact[-1:], *comparison.of("smoothed")[-1:]]
    others += [result for result in comparison if not is_built_in(result.formulation)]
    if not comparison.unconstrained.violating_cells and not others:
        return None
    names, plots = labels(comparison), []
    for other in dict.fromkeys([comparison.unconstrained, *others]):
        plots += _difference_plots(comparison.hard, other, label=names[other], cut=cut)
    text = (
        "The hard solution against the unconstrained one, and against the strongest penalty that"
        " is not exact. Each map has its own scale."
    )
    return ReportSection("Differences between formulations", [text], plots=plots)


def _difference_plots(hard: Result, other: Result, *, label: str, cut: Slice) -> list[Plot]:
    flux = np.linalg.norm(hard.cell_means(hard.s - other.s), axis=1)
    multiplier = hard.cell_means(hard.multiplier - other.multiplier)
    drawings = {
        "head": partial(draw_nodal, values=hard.u - other.u, label="Δu", signed=True),
        "flux": partial(draw_cells, values=flux, label="|Δs|"),
        "multiplier": partial(draw_cells, values=multiplier, label="Δλ", signed=True),
    }
    near = cut.zoomed_on(_notable(flux) | _notable(multiplier))
    # A small cluster can move the head far around it, and then the head's map stays whole.
    moved = _notable((hard.u - other.u)[hard.mesh.cells].mean(axis=1))
    cuts = {"head": cut.zoomed_on(moved), "flux": near, "multiplier": near}
    return [
        map_plot(
            f"{name}-hard-minus-{label}",
            f"{capitalized(name)}: hard − {label}",
            cut=cuts[name],
            draw=draw,
        )
        for name, draw in drawings.items()
    ]


def _notable(difference: Floats) -> Bools:
    return np.asarray(np.abs(difference) > _NOTABLE * np.abs(difference).max())
