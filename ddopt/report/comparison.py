"""The report of a comparison."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from matplotlib.colors import Normalize

from ddopt.report import charts, findings, maps
from ddopt.report.findings import Table, number, short_label
from ddopt.report.page import WIDTH, Picture, Section, picture, render
from ddopt.report.slices import Slice, slice_of
from ddopt.result import Record
from ddopt.solving import tuning
from ddopt.studies.compare import Lineup


def comparison_page(comparison: Lineup[Record]) -> str:
    hard = comparison.hard
    cut = slice_of(hard)
    shape = "triangles" if hard.mesh.dim == 2 else "tetrahedra"
    opening = Section(
        "Findings",
        points=[*findings.findings(comparison), *comparison.notes],
        tables=[findings.comparison_table(comparison)],
    )
    return render(
        f"{hard.name}: hard constraint against penalty",
        f"{len(hard.mesh.cells):,} {shape}, degree {hard.degree}. The second law asks for e·s ≤ 0,"
        " where e is the gradient of the head u and s the flux. Units are the case's own.",
        [
            opening,
            _against_weight(comparison),
            _violations(comparison, cut),
            _solution(comparison, cut),
            *_differences(comparison, cut),
            _phase_plane(comparison),
            _stages(comparison),
        ],
    )


def _map(
    caption: str, cut: Slice, draw: Callable[..., object], *given: Any, **more: Any
) -> Picture:
    def paint(ax: Any) -> None:
        # Fixed margins, in inches: they line the maps up, and leave room for the widest labels.
        ax.figure.set_layout_engine(None)
        ax.set_position((0.72 / WIDTH, 0.52 / height, 2.4 / WIDTH, 1 - 0.8 / height))
        draw(ax, cut, *given, **more)
        ax.set_title(cut.caption and f"slice {cut.caption}", fontsize="medium", pad=3)

    height = 0.8 + 2.4 * min(maps.shape_of(cut), 1.3)
    return picture(caption, paint, height)


def _against_weight(comparison: Lineup[Record]) -> Section:
    least = comparison.unconstrained.distance_squared
    measures: dict[str, tuple[Callable[[Record], float], str]] = {
        "Distance to the data": (lambda r: r.distance_squared - least, "d² − unconstrained d²"),
        "Violation": (lambda r: r.violation_integral, "∫(e·s)₊"),
        "Distance to the hard solution": (comparison.hard.distance_to, "‖(e, s) − (e, s) hard‖"),
    }
    return Section(
        "Against the penalty weight",
        [
            "As R grows, the solution moves from the unconstrained one to the hard one. The squared"
            f" distance d² is shown above its unconstrained value, {least:.10g}."
        ],
        pictures=[
            picture(
                title, partial(charts.against_weight, comparison=comparison, measure=m, label=y)
            )
            for title, (m, y) in measures.items()
        ],
    )


def _violations(comparison: Lineup[Record], cut: Slice) -> Section:
    fields = {"data": maps.violations(comparison.unconstrained, of_data=True)}
    fields |= {short_label(result): maps.violations(result) for result in comparison}
    scale = maps.violation_scale(fields.values())
    text = "Grey cells obey the law. The others show e·s, on one logarithmic scale for all maps."
    if comparison.problem.measured():
        text += " The data's map shows the rows assigned to the cells."
    if cut.caption:
        text += " The counts are for the whole volume, and a slice meets only some of those cells."
    if maps.is_stretched(cut):
        text += " The maps on this page are stretched: read lengths from their axes."
    captions = {}
    for name, values in fields.items():
        if (count := np.count_nonzero(values)) or name == "data":
            captions[f"{name[0].upper()}{name[1:]}: {count:,} cell{'s' * int(count != 1)}"] = values
    if clean := [name for name, values in fields.items() if name != "data" and not values.any()]:
        captions["No cell: " + "; ".join(clean)] = fields[clean[0]]
    pictures = [_map(c, cut, maps.draw_violations, values, scale) for c, values in captions.items()]
    return Section("Where the law is broken", [text], pictures=pictures)


def _solution(comparison: Lineup[Record], cut: Slice) -> Section:
    hard = comparison.hard
    others = [slice_of(hard, axis) for axis in range(3) if cut.caption and "xyz"[axis] in cut.axes]
    pictures = []
    for plane in (cut, *others):
        pictures += [
            _map("Head", plane, maps.draw_nodal, hard.u, "u"),
            _map("Flux", plane, maps.draw_vectors, hard.cell_means(hard.s), "|s|"),
            _map(
                *("Multiplier", plane, maps.draw_cells, hard.cell_means(hard.multiplier), "λ"),
                scale=Normalize(0, max(float(hard.multiplier.max()), 0.01)),
            ),
        ]
    if hard.outside_data_share is not None:
        misfit = hard.cell_means(hard.local_distance)
        pictures.append(
            _map("Squared distance to the nearest row", cut, maps.draw_cells, misfit, "d²")
        )
    ends = [comparison.unconstrained, hard]
    outflows = [[n, *(number(r.boundary_flux[n], 7) for r in ends)] for n in hard.boundary_flux]
    return Section(
        "The hard solution",
        ["The multiplier λ is positive where the law binds. Arrows show the flux's direction."],
        pictures=pictures,
        tables=[Table(["outflow through", "unconstrained", "hard"], outflows)] if outflows else [],
    )


def _differences(comparison: Lineup[Record], cut: Slice) -> list[Section]:
    hard = comparison.hard
    if not comparison.unconstrained.violating_cells and not comparison.of("smoothed"):
        return []
    inexact = [r for r in comparison.penalties if r.violating_cells and r.formulation.limit > 0]
    pictures = []
    for other in (comparison.unconstrained, *inexact[-1:], *comparison.of("smoothed")[-1:]):
        name = f"hard − {short_label(other)}"
        flux = np.linalg.norm(hard.cell_means(hard.s - other.s), axis=1)
        multiplier = hard.cell_means(hard.multiplier - other.multiplier)
        pictures += [
            _map(f"Head: {name}", cut, maps.draw_nodal, hard.u - other.u, "Δu", signed=True),
            _map(f"Flux: {name}", cut, maps.draw_cells, flux, "|Δs|"),
            _map(f"Multiplier: {name}", cut, maps.draw_cells, multiplier, "Δλ", signed=True),
        ]
    text = (
        "The hard solution against the unconstrained one, and against the strongest penalty that"
        " still leaves violations. Each map has its own scale."
    )
    return [Section("Differences between formulations", [text], pictures=pictures)]


def _phase_plane(comparison: Lineup[Record]) -> Section:
    free, hard = comparison.unconstrained, comparison.hard
    measured = comparison.problem.measured()
    panels = {
        "Assigned rows" if measured else "Data": (free.data_e, free.data_s, free),
        "Unconstrained": (free.e, free.s, free),
        "Hard": (hard.e, hard.s, hard),
    }
    metric = hard.metric[:1] if len(measured) == 1 and not comparison.problem.regions else None
    pictures = []
    for i, data in enumerate(measured, start=1):
        e, s = data.pairs
        draw = partial(charts.phase_plane, e=e, s=s, metric=metric if e.shape[1] > 1 else None)
        pictures.append(picture("Measured rows" + f", set {i}" * (len(measured) > 1), draw))
    for name, (e, s, result) in panels.items():
        tolerance = result.violation_tolerance
        draw = partial(charts.phase_plane, e=e, s=s, tolerance=tolerance, metric=result.metric)
        pictures.append(picture(name, draw))
    text = (
        "A dot for each pair, thinned where there are many; crosses break the law. A Darcy medium"
        " lies on a falling line. Each plot has its own axes."
    )
    return Section("The gradient–flux plane", [text], pictures=pictures)


def _stages(comparison: Lineup[Record]) -> Section:
    hard = comparison.hard
    stages = [
        [
            *(short_label(result), stage.program, stage.solver, f"{stage.points:,}"),
            *(number(stage.iterations, 9), f"{stage.seconds:.2f}"),
            *(stage.termination.replace("_", " "), "yes" if stage.verified else "NO", stage.note),
        ]
        for result in comparison
        for stage in result.stages
    ]
    headings = ["for", "program", "solver", "points", "iterations", "seconds", "ending", "verified"]
    options = ", ".join(f"{k} = {v}" for k, v in (tuning.COLD | hard.settings["options"]).items())
    return Section(
        "How it was solved",
        [
            "Every call of a solver is listed. Where it lists only some of the mesh's points, the"
            " rest were condensed exactly. A solution already reached needs no further call.",
            *(
                f"{short_label(r)}: {r.message}"
                for r in comparison
                if r.message and r.status == "solved"
            ),
            f"In all {sum(result.seconds for result in comparison):.1f} s. Solver:"
            f" {hard.settings['solver']}, with {options}. Versions: "
            + ", ".join(f"{name} {version}" for name, version in hard.versions.items())
            + ".",
        ],
        tables=[Table([*headings, "note"], stages)],
        folded=[("Distances between all solutions", findings.distance_table(comparison))],
    )
