"""Run many solves, each once, and keep every finished one on disk at once."""

from __future__ import annotations

import contextlib
import numbers
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import cloudpickle

from ddopt.errors import InputError
from ddopt.io.files import staged
from ddopt.nlp.registration import NAME
from ddopt.solving.arguments import check_solver
from ddopt.studies.executors import run_here, run_on_cluster
from ddopt.studies.folders import SOLUTIONS, check_folder, marked_subfolder, plain_name
from ddopt.studies.ledger import Job, Row, append_row, find_finished
from ddopt.version import __version__

MAX_RUNS = 100_000


@dataclass(frozen=True)
class Batch:
    """The finished rows in the order of the jobs, and why some are missing, if any are."""

    rows: list[Row]
    total: int
    resumed: int
    stopped: str = ""


@dataclass(frozen=True, kw_only=True)
class Plan:
    """Where a batch runs, and what it keeps.

    command    whose files these are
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
    check_folder(plan.directory, plan.command, [SOLUTIONS] * plan.solutions)
    for job in {(job.settings.solver, repr(job.settings.options)): job for job in jobs}.values():
        if plan.scheduler is None or job.settings.solver == NAME:  # only the workers need another
            check_solver(job.settings)
    by_key, finished = find_finished(
        jobs, plan.directory
    )  # reads every case, so bad input stops here
    rows = {key: row for key, row in finished.items() if plan.reusable(row)}
    resumed, stopped = len(rows), ""

    tasks = (
        (key, _task(job, plan), job.settings.time_limit)
        for key, job in by_key.items()
        if key not in rows
    )
    outcomes = (
        run_on_cluster(tasks, plan.scheduler) if plan.scheduler else run_here(tasks, plan.parallel)
    )
    try:
        with contextlib.closing(outcomes):
            for key, outcome in outcomes:
                job = by_key[key]
                row = {**job.labels, "formulation": job.formulation.name, **outcome.row}
                row |= {"run": key, "ddopt_version": __version__}
                if outcome.files:
                    row["solution"] = _keep(outcome.files, _folder_name(job, key), plan)
                if row["status"] != "bad_input":  # such as a solver that is yet to be installed
                    append_row(plan.directory, row)
                rows[key] = row
                if progress:
                    progress(
                        f"{len(rows)} of {len(by_key)} runs finished; the last: {row['status']}"
                    )
    except KeyboardInterrupt:
        stopped = "Interrupted."
    except ConnectionError as error:
        stopped = str(error)
    if len(rows) == len(by_key) and all(row["status"] == "bad_input" for row in rows.values()):
        raise InputError(next(iter(rows.values()))["message"])
    return Batch([rows[key] for key in by_key if key in rows], len(by_key), resumed, stopped)


def _task(job: Job, plan: Plan) -> bytes:
    """cloudpickle also carries the functions and formulations that a user's script defines."""
    return bytes(cloudpickle.dumps((job.problem(), job.formulation, job.settings, plan.solutions)))


def _folder_name(job: Job, key: str) -> str:
    """With a part of the key, so that a run of an edited case has a folder of its own."""
    values = [f"{name.rpartition('.')[2]}-{value}" for name, value in job.labels.items()]
    return f"{plain_name('_'.join(values))}_{key[:8]}"


def _keep(files: Mapping[str, bytes], name: str, plan: Plan) -> str:
    """Write a run's result files, and give their folder as seen from the batch's."""
    folder = marked_subfolder(plan.directory, SOLUTIONS, plan.command) / name
    for path in map(Path, files):
        with staged(folder / path.parent) as scratch:
            (scratch / path.name).write_bytes(files[path.as_posix()])
    return f"{SOLUTIONS}/{name}"
