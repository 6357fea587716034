"""The sections of a comparison's report, in their order."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator

from ddopt.report import findings, tables
from ddopt.report.comparison import (
    errors,
    fields,
    observed,
    plane,
    rows,
    site,
    stages,
    time,
    weights,
)
from ddopt.report.content import Report, Section
from ddopt.report.slices import Slice, slice_of
from ddopt.studies.compare import Comparison


def opening(comparison: Comparison, cut: Slice) -> Iterator[Section]:
    points = [*findings.findings(comparison), *comparison.notes]
    yield Section("Findings", points=points, tables=[tables.comparison_table(comparison)])


# Each gets the comparison and the slice for its maps, and yields nothing if it does not apply.
SECTIONS: tuple[Callable[[Comparison, Slice], Iterable[Section]], ...] = (
    opening,
    time.against_time,
    errors.against_exact,
    observed.against_observed,
    weights.against_weight,
    fields.violations,
    fields.hard_solution,
    site.water_budget,
    fields.differences,
    rows.measured_rows,
    plane.phase_plane,
    stages.how_solved,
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
