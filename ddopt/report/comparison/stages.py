"""Every call of a solver, with the settings and versions."""

from __future__ import annotations

from collections.abc import Iterator

from ddopt.report.content import Section, Table, number
from ddopt.report.findings import labels
from ddopt.report.slices import Slice
from ddopt.report.tables import distance_table
from ddopt.solving import tuning
from ddopt.studies.compare import Comparison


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
