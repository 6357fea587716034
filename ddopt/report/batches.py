"""The tables and sentences of a sweep and of a benchmark."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence

from ddopt.notes import Note, stored_notes, warnings_in
from ddopt.report.content import Section, Table, number
from ddopt.studies.batch import Batch
from ddopt.studies.bench import Score
from ddopt.studies.ledger import Row
from ddopt.studies.sweep import PREFIX, varied_columns
from ddopt.version import __version__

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
