"""The sections of a comparison's report, in their order."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator

from ddopt.report import findings, tables
from ddopt.report.comparison import fields
from ddopt.report.comparison.curves import against_exact, against_time, against_weight
from ddopt.report.comparison.fields import water_budget
from ddopt.report.comparison.measurements import against_observed, measured_rows, phase_plane
from ddopt.report.content import Report, Section, Table, number
from ddopt.report.findings import labels
from ddopt.report.slices import Slice, slice_of
from ddopt.report.tables import distance_table
from ddopt.solving import tuning
from ddopt.studies.compare import Comparison

# --- Every call of a solver, with the settings and versions.


def how_solved(comparison: Comparison, cut: Slice) -> Iterator[Section]:
    hard, names = comparison.hard, labels(comparison)
    stages = [
        [
            *(names[result], stage.program, stage.solver, f"{stage.points:,}"),
            *(number(stage.iterations, 9), f"{stage.seconds:.2f}"),
            *(stage.termination.replace("_", " "), "yes" if stage.verified else "NO", stage.note),
        ]
        for result in comparison
        for stage in result.stages
    ]
    headings = ["for", "program", "solver", "points", "iterations", "seconds", "ending", "verified"]
    options = ", ".join(f"{k} = {v}" for k, v in (tuning.COLD | hard.settings["options"]).items())
    yield Section(
        "How it was solved",
        [
            "Every call of a solver is listed. Where it lists only some of the mesh's points, the"
            " rest were condensed exactly. A solution already reached needs no further call.",
            *(f"{names[r]}: {r.message}" for r in comparison if r.message and r.status == "solved"),
            f"In all {sum(result.seconds for result in comparison):.1f} s. Solver:"
            f" {hard.settings['solver']}, with {options}. Versions: "
            + ", ".join(f"{name} {version}" for name, version in hard.versions.items())
            + ".",
        ],
        tables=[Table([*headings, "note"], stages)],
        folded=[("Distances between all solutions", distance_table(comparison))],
    )


# --- The sections of a comparison's report, in their order.


def opening(comparison: Comparison, cut: Slice) -> Iterator[Section]:
    points = [*findings.findings(comparison), *comparison.notes]
    yield Section("Findings", points=points, tables=[tables.comparison_table(comparison)])


# Each gets the comparison and the slice for its maps, and yields nothing if it does not apply.
SECTIONS: tuple[Callable[[Comparison, Slice], Iterable[Section]], ...] = (
    opening,
    against_time,
    against_exact,
    against_observed,
    against_weight,
    fields.violations,
    fields.hard_solution,
    water_budget,
    fields.differences,
    measured_rows,
    phase_plane,
    how_solved,
)


def comparison_report(comparison: Comparison) -> Report:
    hard = comparison.hard
    cut = slice_of(hard)
    shape = "triangles" if hard.mesh.dim == 2 else "tetrahedra"
    return Report(
        f"{hard.name}: hard constraint against penalty",
        f"{len(hard.mesh.cells):,} {shape}, degree {hard.degree}. The second law asks for e·s ≤ 0,"
        " where e is the gradient of the head u and s the flux. Units are the case's own.",
        [section for make in SECTIONS for section in make(comparison, cut)],
    )
