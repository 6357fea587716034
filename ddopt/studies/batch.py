"""Run a batch of solves, as for a sweep or a benchmark.

Jobs that the folder's ledger has finished are skipped. The others go to worker processes, and each
row is added to the ledger as soon as its run ends, so that an interrupted batch loses little.
"""

from __future__ import annotations

import contextlib
import numbers
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import cloudpickle

from ddopt.errors import InputError
from ddopt.io.folders import SOLUTIONS, claimed, marked_subfolder, plain_name
from ddopt.io.writing import staged
from ddopt.nlp.interrupts import uninterrupted
from ddopt.nlp.registration import NAME
from ddopt.solving.settings import check_solver
from ddopt.studies.cluster import run_on_cluster
from ddopt.studies.executors import Outcome, Task, run_here
from ddopt.studies.ledger import INPUT_NOTES, Job, Row, append_row, find_finished
from ddopt.studies.worker import Request
from ddopt.version import __version__

# These statuses of a run, and these ends of a stage that leave it unsolved, may be the machine's
# fault: a full disk, too little memory, a signal. Such a run is tried again when the batch resumes.
_ACCIDENTS = {"crashed", "interrupted", "solver_error", "out_of_memory"}


@dataclass(frozen=True)
class Batch:
    """What `run_batch` returns.

    rows     those of the finished runs, in the order of the jobs
    total    how many runs were asked for
    resumed  how many of the rows came from the ledger
    stopped  why some runs are missing; empty if none is
    """

    rows: list[Row]
    total: int
    resumed: int
    stopped: str = ""


@dataclass(frozen=True, kw_only=True)
class Plan:
    """Where a batch runs, and what it keeps.

    command    "sweep" or "bench": the command that owns the files in `directory`
    parallel   how many runs at a time, on this machine
    scheduler  the address of a Dask cluster to use instead
    solutions  whether each run's result files are saved
    reusable   whether a finished row of the ledger stands, so that its run is not repeated
    """

    command: str
    directory: Path
    parallel: int = 1
    scheduler: str | None = None
    solutions: bool = False
    reusable: Callable[[Row], bool] = lambda _: True

    def __post_init__(self) -> None:
        if not isinstance(self.parallel, numbers.Integral) or self.parallel < 1:
            raise InputError(f"--jobs is {self.parallel!r}. Give a whole number, 1 or more.")


def run_batch(
    jobs: Sequence[Job], plan: Plan, progress: Callable[[str], None] | None = None
) -> Batch:
    """Run the jobs that the folder's ledger lacks. `progress` gets a line as each ends."""
    with claimed(plan.directory, plan.command, [SOLUTIONS] if plan.solutions else []):
        _check_solvers(jobs, on_cluster=plan.scheduler is not None)
        return _run_missing(jobs, plan, progress)


def _run_missing(jobs: Sequence[Job], plan: Plan, progress: Callable[[str], None] | None) -> Batch:
    by_key, finished = find_finished(jobs, plan.directory)  # reads every case, or refuses it
    rows = {
        key: row for key, row in finished.items() if plan.reusable(row) and not _had_accident(row)
    }
    resumed, stopped = len(rows), ""

    tasks = (_task(key, job, plan) for key, job in by_key.items() if key not in rows)
    outcomes = (
        run_on_cluster(tasks, plan.scheduler) if plan.scheduler else run_here(tasks, plan.parallel)
    )
    try:
        with contextlib.closing(outcomes):
            for key, outcome in outcomes:
                with uninterrupted():  # or the ledger and the batch could disagree
                    row = rows[key] = _row(key, by_key[key], outcome, plan)
                    # Bad input, such as a solver that is yet to be installed, is no result.
                    if row["status"] != "bad_input":
                        append_row(plan.directory, row)
                if progress:
                    progress(
                        f"{len(rows)} of {len(by_key)} runs finished; the last: {row['status']}"
                    )
    except KeyboardInterrupt:
        stopped = "Interrupted."
    except ConnectionError as error:
        stopped = str(error)
    if len(rows) == len(by_key):
        stopped = ""
        if all(row["status"] == "bad_input" for row in rows.values()):
            raise InputError(next(iter(rows.values()))["message"])
    for row in rows.values():
        row.pop(INPUT_NOTES, None)
    return Batch([rows[key] for key in by_key if key in rows], len(by_key), resumed, stopped)


def _had_accident(row: Row) -> bool:
    ends = {row["status"], *(stage["termination"] for stage in row.get("stages", ()))}
    return row["status"] != "solved" and not ends.isdisjoint(_ACCIDENTS)


def _check_solvers(jobs: Sequence[Job], *, on_cluster: bool) -> None:
    """Check each solver with its options once. A cluster may have solvers that are missing here."""
    distinct = {(job.settings.solver, repr(job.settings.options)): job.settings for job in jobs}
    for settings in distinct.values():
        if not on_cluster or settings.solver == NAME:
            check_solver(settings)


def _task(key: str, job: Job, plan: Plan) -> Task:
    request = Request(
        problem=job.problem(),
        formulation=job.formulation,
        settings=job.settings,
        save=plan.solutions,
        working_folder=str(Path.cwd()),
        option_file=job.option_file,
    )
    # cloudpickle also carries the functions and formulations that a user's script defines.
    return Task(key, cloudpickle.dumps(request), job.settings.time_limit)


def _row(key: str, job: Job, outcome: Outcome, plan: Plan) -> Row:
    """The row of a run that has ended. Its result files, if it brought any, are saved."""
    row = {**job.labels, "formulation": job.formulation.name, **outcome.row}
    row |= {"run": key, "ddopt_version": __version__}
    if outcome.files:
        row["solution"] = _save_solution(outcome.files, _folder_name(job, key), plan)
    return row


def _folder_name(job: Job, key: str) -> str:
    """The labels and a part of the key, so that a run of an edited case has a folder of its own."""
    values = [f"{name.rpartition('.')[2]}-{value}" for name, value in job.labels.items()]
    return f"{plain_name('_'.join(values))}_{key[:8]}"


def _save_solution(files: Mapping[str, bytes], name: str, plan: Plan) -> str:
    """Write a run's result files, and return their folder relative to the batch's."""
    folder = marked_subfolder(plan.directory, SOLUTIONS, plan.command) / name
    with staged(folder) as draft:
        for file, content in files.items():
            (draft / file).write_bytes(content)
    return f"{SOLUTIONS}/{name}"
