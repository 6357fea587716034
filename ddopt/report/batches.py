"""The sentences and tables of a sweep and a benchmark, for the terminal, a notebook and the page.

Each `Row` is the record of one run, as in runs.jsonl.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence

from ddopt.notes import Note, stored_notes, warnings_in
from ddopt.report.content import ReportSection, TextTable, number
from ddopt.studies.batch import Batch
from ddopt.studies.convergence import errors_of, refinements
from ddopt.studies.ledger import Row
from ddopt.studies.sweep import PREFIX, varied_columns
from ddopt.version import __version__

RUN_HEADINGS = ("objective", "violating cells", "proved", "iterations", "seconds")

# Parameters whose values need no "name =" before them.
_SELF_EXPLAINING = ("formulation", "strategy", "solver")


def status_sentences(batch: Batch) -> list[str]:
    """How many runs ended in which way, and how to resume if the batch was stopped."""
    counts = Counter(row["status"].replace("_", " ") for row in batch.rows)
    statuses = ", ".join(f"{count} {status}" for status, count in counts.most_common())
    missing = [f"{batch.stopped} Run the same command again to resume."] if batch.stopped else []
    return [
        f"{len(batch.rows)} of {batch.total} runs are finished: {statuses}.",
        *missing,
        *version_sentences(batch.rows),
    ]


def version_sentences(rows: Sequence[Row]) -> list[str]:
    """A sentence for each other release that made some of the rows."""
    counts = Counter(row["ddopt_version"] for row in rows)
    return [
        f"{count} of {len(rows)} runs were made by ddopt {version}, and this is {__version__}."
        " Delete runs.jsonl to repeat them."
        for version, count in counts.items()
        if version != __version__
    ]


def versions_section(rows: Sequence[Row]) -> ReportSection:
    """The machines, versions and solver options with which the runs were made."""
    machines = {f"Machine: {row['machine']}." for row in rows if "machine" in row}
    used = dict.fromkeys(pair for row in rows for pair in row.get("versions", {}).items())
    versions = [f"Versions: {', '.join(f'{name} {v}' for name, v in used)}."] if used else []
    options = {
        f"Options of {row['settings']['solver']}: "
        + ", ".join(f"{name} = {value}" for name, value in row["settings"]["options"].items())
        for row in rows
        if row.get("settings", {}).get("options")
    }
    text = [*sorted(machines), *versions, *sorted(options)]
    return ReportSection("Versions and machine", text)


def sweep_table(rows: Sequence[Row]) -> TextTable:
    """Each run's parameters, status and main numbers."""
    varied = varied_columns(rows[0])
    headings = [*(key.removeprefix(PREFIX) for key in varied), "status", *RUN_HEADINGS]
    body = [
        [*(_value_text(row[key]) for key in varied), row["status"], *run_cells(row)] for row in rows
    ]
    if any(row.get("degree") for row in rows):
        headings.append("violating between points")
        for cells, row in zip(body, rows, strict=True):
            cells.append(number(row.get("violating_cells_between_points"), 9))
    return TextTable(headings, body)


def run_cells(row: Row) -> list[str]:
    """The cells under RUN_HEADINGS. A run that failed may lack any of these numbers."""
    return [
        number(row.get("objective"), 10),
        number(row.get("violating_cells"), 9),
        "yes" if row.get("globally_optimal") else "no",
        number(row.get("iterations"), 9),
        number(row.get("seconds")),
    ]


def sweep_warnings(rows: Sequence[Row]) -> list[str]:
    """Each warning once, with the runs that gave it unless all did."""
    runs: dict[Note, list[str]] = {}
    for row in rows:
        for note in warnings_in(stored_notes(row)):
            runs.setdefault(note, []).append(run_label(row, varied_columns(row)))
    return [
        note if len(at) == len(rows) else note.followed_by(f"(At {'; '.join(at)}.)")
        for note, at in runs.items()
    ]


def run_label(row: Row, keys: Sequence[str]) -> str:
    """A run's values in the varied columns `keys`, as in "hard, n = 16"."""
    parts = []
    for key in keys:
        name, value = key.removeprefix(PREFIX), row[key]
        is_bare = name in _SELF_EXPLAINING and isinstance(value, str)
        parts.append(value if is_bare else f"{name} = {_value_text(value)}")
    return ", ".join(parts)


def _value_text(value: float | str) -> str:
    return value if isinstance(value, str) else f"{value:.10g}"


def rate_sentences(rows: Sequence[Row]) -> list[str]:
    """What the errors are measured against, and why some are missing."""
    sentences = []
    if any(row.get("error") for row in rows):
        sentences.append("Relative L² errors against the exact solution, and their rates in h.")
    elif fields_with_errors(rows):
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


def rate_tables(rows: Sequence[Row], column: str) -> list[TextTable]:
    """The errors and their rates as `column` refines the mesh: one table, or none if unknown."""
    fields = fields_with_errors(rows)
    if not fields:
        return []
    varied = [*(key for key in varied_columns(rows[0]) if key != column), column]
    headings = [*(key.removeprefix(PREFIX) for key in varied), "mesh size h"]
    headings += [heading for name in fields for heading in (f"error of {name}", "rate")]
    body = [
        [
            *(_value_text(row[key]) for key in varied),
            number(row["mesh_size"]),
            *_rate_cells(row, fields),
        ]
        for line in refinements(rows, column)
        for row in line
    ]
    return [TextTable(headings, body)]


def _rate_cells(row: Row, fields: Sequence[str]) -> list[str]:
    """The error and the rate of each field."""
    cells = []
    for name in fields:
        rate = row.get("rate", {}).get(name)
        cells += [number(errors_of(row).get(name)), "–" if rate is None else f"{rate:.2f}"]
    return cells


def fields_with_errors(rows: Sequence[Row]) -> list[str]:
    """Those of u, e and s that have an error."""
    return list(dict.fromkeys(name for row in rows for name in errors_of(row)))
