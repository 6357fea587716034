"""Run many solves, each once, and keep every finished one on disk at once."""

from __future__ import annotations

import contextlib
import json
import os
import pickle
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ddopt.errors import InputError
from ddopt.io.files import check_writable
from ddopt.nlp.registration import NAME
from ddopt.solving.solve import check_solver
from ddopt.studies.executors import run_here, run_on_cluster
from ddopt.studies.job import Job

LEDGER = "runs.jsonl"
MAX_RUNS = 100_000

Row = dict[str, Any]


@dataclass(frozen=True)
class Batch:
    """The finished rows in the order of the jobs, and why some are missing, if any are."""

    rows: list[Row]
    total: int
    resumed: int
    stopped: str = ""


def run_batch(
    jobs: Sequence[Job],
    directory: Path,
    *,
    parallel: int = 1,
    scheduler: str | None = None,
    finished: Callable[[Row, int, int], None] | None = None,
) -> Batch:
    """Run the jobs that the folder's ledger lacks. `finished` gets a row, a count and the total."""
    if parallel < 1:
        raise InputError(f"--jobs is {parallel}. Give 1 or more.")
    check_writable(directory)
    for job in {(job.settings.solver, repr(job.settings.options)): job for job in jobs}.values():
        if scheduler is None or job.settings.solver == NAME:  # only the workers need another
            check_solver(job.settings)
    by_key = {job.key(): job for job in jobs}  # reads every case, so bad input stops here
    ledger = directory / LEDGER
    rows = {key: row for key, row in _read(ledger).items() if key in by_key}
    resumed, stopped = len(rows), ""

    tasks = (
        (key, pickle.dumps((job.problem(), job.formulation, job.settings)), job.settings.time_limit)
        for key, job in by_key.items()
        if key not in rows
    )
    outcomes = run_on_cluster(tasks, scheduler) if scheduler else run_here(tasks, parallel)
    try:
        with contextlib.closing(outcomes):
            for key, found in outcomes:
                job = by_key[key]
                row = {**job.labels, "formulation": job.formulation.name, **found, "run": key}
                if row["status"] != "bad_input":  # such as a solver that is yet to be installed
                    _append(ledger, row)
                rows[key] = row
                if finished:
                    finished(row, len(rows), len(by_key))
    except KeyboardInterrupt:
        stopped = "Interrupted."
    except ConnectionError as error:
        stopped = str(error)
    return Batch([rows[key] for key in by_key if key in rows], len(by_key), resumed, stopped)


def _read(ledger: Path) -> dict[str, Row]:
    rows = {}
    for line in ledger.read_bytes().splitlines() if ledger.exists() else []:
        with contextlib.suppress(ValueError, KeyError, TypeError):  # a line cut short runs again
            row = json.loads(line)
            rows[row["run"]] = row
    return rows


def _append(ledger: Path, row: Row) -> None:
    ledger.parent.mkdir(parents=True, exist_ok=True)
    with ledger.open("a+b") as file:
        if file.tell():
            file.seek(-1, os.SEEK_END)
            file.write(b"" if file.read(1) == b"\n" else b"\n")
        file.write(json.dumps(row).encode() + b"\n")
        file.flush()
        os.fsync(file.fileno())
