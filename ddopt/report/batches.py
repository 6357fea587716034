"""The errors of a sweep over the mesh and their rates, in sentences and in a table."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence

from ddopt.notes import Note, stored_notes, warnings_in
from ddopt.report.content import Section, Table, number
from ddopt.studies.batch import Batch
from ddopt.studies.bench import Score
from ddopt.studies.convergence import errors_of, refinements
from ddopt.studies.ledger import Row
from ddopt.studies.sweep import PREFIX, varied_columns
from ddopt.version import __version__

# --- The tables and sentences of a sweep and of a benchmark.

OUTCOME = ("objective", "violating cells", "proved", "iterations", "seconds")

_NAMED = ("formulation", "strategy", "solver")


def outcome(row: Row) -> list[str]:
    return [
        number(row.get("objective"), 10),
        number(row.get("violating_cells"), 9),
        "yes" if row.get("globally_optimal") else "no",
        number(row.get("iterations"), 9),
        number(row.get("seconds")),
    ]


def other_versions(rows: Sequence[Row]) -> list[str]:
    """A sentence for each other release that made some of the rows."""
    counts = Counter(row["ddopt_version"] for row in rows)
    return [
        f"{count} of {len(rows)} runs were made by ddopt {version}, and this is {__version__}."
        " Delete runs.jsonl to repeat them."
        for version, count in counts.items()
        if version != __version__
    ]


def tally(batch: Batch) -> list[str]:
    counts = Counter(row["status"].replace("_", " ") for row in batch.rows)
    statuses = ", ".join(f"{count} {status}" for status, count in counts.most_common())
    missing = [f"{batch.stopped} Run the same command again to resume."] if batch.stopped else []
    return [
        f"{len(batch.rows)} of {batch.total} runs are finished: {statuses}.",
        *missing,
        *other_versions(batch.rows),
    ]


def setting(rows: Sequence[Row]) -> Section:
    machines = {f"Machine: {row['machine']}." for row in rows if "machine" in row}
    versions = {
        "Versions: " + ", ".join(f"{name} {v}" for name, v in row["versions"].items()) + "."
        for row in rows
        if "versions" in row
    }
    options = {
        f"Options of {row['settings']['solver']}: "
        + ", ".join(f"{name} = {value}" for name, value in row["settings"]["options"].items())
        for row in rows
        if row.get("settings", {}).get("options")
    }
    return Section("Versions and machine", [*sorted(machines), *sorted(versions), *sorted(options)])


def score_table(scores: Sequence[Score]) -> Table:
    return Table(
        ["configuration", "successes", "verified", "fastest", "mean seconds"],
        [
            [
                score.configuration,
                f"{score.successes} of {score.runs} ({score.successes / score.runs:.0%})",
                str(score.verified),
                str(int((score.ratios == 1).sum())),
                f"{score.mean_seconds:.2f}",
            ]
            for score in sorted(scores, key=lambda score: (-score.successes, score.mean_seconds))
        ],
    )


def sweep_table(rows: Sequence[Row]) -> Table:
    varied = varied_columns(rows[0])
    return Table(
        [*(key.removeprefix(PREFIX) for key in varied), "status", *OUTCOME],
        [[*(value_text(row[key]) for key in varied), row["status"], *outcome(row)] for row in rows],
    )


def sweep_warnings(rows: Sequence[Row]) -> list[str]:
    """Each warning once, with the runs that gave it unless all did."""
    runs: dict[Note, list[str]] = {}
    for row in rows:
        for note in warnings_in(stored_notes(row)):
            runs.setdefault(note, []).append(values_of(row, varied_columns(row)))
    return [
        note if len(at) == len(rows) else note.followed_by(f"(At {'; '.join(at)}.)")
        for note, at in runs.items()
    ]


def values_of(row: Row, keys: Sequence[str]) -> str:
    """As in "hard, n = 16": the name of a formulation, a strategy or a solver speaks for itself."""
    names = {key: key.removeprefix(PREFIX) for key in keys}
    return ", ".join(
        row[key]
        if name in _NAMED and isinstance(row[key], str)
        else f"{name} = {value_text(row[key])}"
        for key, name in names.items()
    )


def value_text(value: float | str) -> str:
    return value if isinstance(value, str) else f"{value:.10g}"


# --- The errors of a sweep over the mesh and their rates, in sentences and in a table.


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
