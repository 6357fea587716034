"""Which of a batch's jobs are finished already, by this release or an earlier one."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from pathlib import Path

from ddopt.studies.job import Job
from ddopt.studies.ledger import FIRST_RELEASE, Row, has_solution, read_ledger


def match(jobs: Sequence[Job], directory: Path) -> tuple[dict[str, Job], dict[str, Row]]:
    """Each job by its key, and the ledger's rows for those that it has."""
    ledger = read_ledger(directory)
    # Later rows have an `error`, even if it is empty.
    first = [r for r in ledger.values() if r["ddopt_version"] == FIRST_RELEASE and "error" not in r]
    by_key, rows = {}, {}
    for job in jobs:
        key = job.key()
        by_key[key] = job
        if row := ledger.get(key) or _from_first_release(job, first):
            gone = () if has_solution(row, directory) else ("solution",)
            rows[key] = {column: value for column, value in row.items() if column not in gone}
    return by_key, rows


def _from_first_release(job: Job, rows: Sequence[Row]) -> Row | None:
    """That release knew no exact solutions, and had other notes on the same input.

    Its key took in the notes of the mesh and of the problem, with which a row's notes begin. The
    row gains today's notes, so that a new warning is not lost.
    """
    for row in rows:
        if not job.labels.items() <= row.items():
            continue
        notes = tuple(row.get("notes", ()))
        for i, j in itertools.combinations_with_replacement(range(len(notes) + 1), 2):
            then = {"Mesh.notes": notes[:i], "Problem.notes": notes[i:j], "Problem.exact": None}
            if job.key(then) == row["run"]:
                today = (*job.problem().mesh.notes, *job.problem().notes)
                return row | {"notes": list(dict.fromkeys((*notes, *today)))}
    return None
