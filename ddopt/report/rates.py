"""The errors of a sweep over the mesh and their rates, in sentences and in a table."""

from __future__ import annotations

from collections.abc import Sequence

from ddopt.report.batches import value_text
from ddopt.report.content import Table, number
from ddopt.studies.convergence import errors_of, refinements
from ddopt.studies.ledger import Row
from ddopt.studies.sweep import PREFIX, varied_columns


def measured_fields(rows: Sequence[Row]) -> list[str]:
    """Those of u, e and s that have an error."""
    return list(dict.fromkeys(name for row in rows for name in errors_of(row)))


def rate_sentences(rows: Sequence[Row]) -> list[str]:
    """What the errors are measured against, and why some are missing."""
    sentences = []
    if any(row.get("error") for row in rows):
        sentences.append("Relative L² errors against the exact solution, and their rates in h.")
    elif measured_fields(rows):
        sentences.append(
            "Relative L² errors against the finest mesh, as the case has no [exact], and their"
            " rates in h. The rates nearest to that mesh come out too high."
        )
    lacking = [
        r for r in rows if r["status"] == "solved" and not (r.get("error") or "solution" in r)
    ]
    if lacking:
        sentences.append(
            f"{len(lacking)} earlier run(s) kept no errors. Add --save-solutions to repeat them."
        )
    return sentences


def rate_tables(rows: Sequence[Row], column: str) -> list[Table]:
    """One table, or none if there are no errors."""
    if not (names := measured_fields(rows)):
        return []
    varied = [*(key for key in varied_columns(rows[0]) if key != column), column]
    headings = [*(key.removeprefix(PREFIX) for key in varied), "h"]
    headings += [heading for name in names for heading in (f"error of {name}", "rate")]
    body = [
        [*(value_text(row[key]) for key in varied), number(row["mesh_size"]), *_cells(row, names)]
        for line in refinements(rows, column)
        for row in line
    ]
    return [Table(headings, body)]


def _cells(row: Row, names: Sequence[str]) -> list[str]:
    cells = []
    for name in names:
        rate = row.get("rate", {}).get(name)
        cells += [number(errors_of(row).get(name)), "–" if rate is None else f"{rate:.2f}"]
    return cells
