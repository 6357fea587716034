"""The sections of a comparison's report in their order, and the two that have no figures.

To add a section, write a function that returns it, or None where it does not apply, and list it in
`comparison_report`.
"""

from __future__ import annotations

from ddopt.report.comparison import curves, fields, measurements
from ddopt.report.content import Report, ReportSection, TextTable, number
from ddopt.report.findings import findings, labels
from ddopt.report.slices import slice_of
from ddopt.report.tables import comparison_table
from ddopt.solving import ipopt_options
from ddopt.studies.compare import Comparison


def comparison_report(comparison: Comparison) -> Report:
    hard = comparison.hard
    cut = slice_of(hard, through=comparison.unconstrained.violating)
    sections = [
        _findings_section(comparison),
        curves.time_section(comparison),
        curves.errors_section(comparison),
        measurements.observations_section(comparison, cut),
        curves.weight_section(comparison),
        fields.violations_section(comparison, cut),
        fields.hard_solution_section(comparison, cut),
        fields.water_budget_section(comparison, cut),
        fields.differences_section(comparison, cut),
        measurements.measured_rows_section(comparison),
        measurements.phase_plane_section(comparison),
        _stages_section(comparison),
    ]
    shape = "triangles" if hard.mesh.dim == 2 else "tetrahedra"
    pair = ", with a flux conserved in every cell" if hard.conservative else ""
    return Report(
        f"{hard.name}: hard constraint against penalty",
        f"{len(hard.mesh.cells):,} {shape}, degree {hard.degree}{pair}. The second law asks for"
        " e·s ≤ 0, where e is the gradient of the head u and s the flux. Units are the case's own.",
        list(filter(None, sections)),
    )


def _findings_section(comparison: Comparison) -> ReportSection:
    bullets = [*findings(comparison), *comparison.notes]
    return ReportSection("Findings", bullets=bullets, tables=[comparison_table(comparison)])


def _stages_section(comparison: Comparison) -> ReportSection:
    """Every call of a solver, with the settings and versions."""
    hard, names = comparison.hard, labels(comparison)
    stages = [
        [
            names[result],
            stage.program,
            stage.solver,
            f"{stage.points:,}",
            number(stage.iterations, 9),
            f"{stage.seconds:.2f}",
            stage.termination.replace("_", " "),
            "yes" if stage.verified else "NO",
            stage.note,
        ]
        for result in comparison
        for stage in result.stages
    ]
    headings = ["for", "program", "solver", "points", "iterations", "seconds", "ending", "verified"]
    versions = ", ".join(f"{name} {version}" for name, version in hard.versions.items())
    text = [
        "Every call of a solver is listed. Where it lists only some of the mesh's points, the"
        " rest were condensed exactly. A solution already reached needs no further call.",
        *(f"{names[r]}: {r.message}" for r in comparison if r.message and r.status == "solved"),
        f"In all {sum(result.seconds for result in comparison):.1f} s. Solver:"
        f" {_solver_text(comparison)}. Versions: {versions}.",
    ]
    return ReportSection(
        "How it was solved",
        text,
        tables=[TextTable([*headings, "note"], stages)],
        folded=[("Distances between all solutions", _distance_table(comparison))],
    )


def _solver_text(comparison: Comparison) -> str:
    """Its name and options. ddopt's defaults are IPOPT's options, which not every solver gets."""
    settings = comparison.hard.settings
    given = " ".join(stage.options for result in comparison for stage in result.stages).split()
    defaults = {k: v for k, v in ipopt_options.COLD.items() if f"{k}={v}" in given}
    options = ", ".join(f"{k} = {v}" for k, v in (defaults | settings["options"]).items())
    return f"{settings['solver']}, with {options}" if options else str(settings["solver"])


def _distance_table(comparison: Comparison) -> TextTable:
    """The lower triangle of the distances between the solutions, which are numbered from 1."""
    count, distances = len(comparison.results), comparison.distances()
    rows = [
        [f"{i + 1}  {label}", *(number(distances[i, j]) if j < i else "" for j in range(count - 1))]
        for i, label in enumerate(labels(comparison).values())
    ]
    return TextTable(["distance from", *map(str, range(1, count))], rows)
