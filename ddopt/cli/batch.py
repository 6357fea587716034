"""What `sweep` and `bench` share."""

from __future__ import annotations

import contextlib
import signal
import sys
from argparse import Namespace
from collections.abc import Iterator, Sequence
from pathlib import Path

from ddopt.cli import terminal
from ddopt.errors import InputError
from ddopt.studies.batch import Batch, Row, run_batch
from ddopt.studies.job import Job


def run_jobs(jobs: Sequence[Job], folder: Path, arguments: Namespace) -> Batch:
    with _terminated_like_ctrl_c(), terminal.progress(False) as progress:

        def finished(row: Row, count: int, total: int) -> None:
            news = f"{count} of {total} runs finished; the last: {row['status']}"
            if arguments.verbose:
                print(news, file=sys.stderr, flush=True)
            if progress:
                progress(news)

        if progress:
            progress(f"{len(jobs)} runs")
        batch = run_batch(
            jobs, folder, parallel=arguments.jobs, scheduler=arguments.scheduler, finished=finished
        )
    if len(batch.rows) == batch.total and all(row["status"] == "bad_input" for row in batch.rows):
        raise InputError(batch.rows[0]["message"])
    if batch.resumed:
        print(f"{batch.resumed} of {batch.total} runs were already finished in {folder}.")
    if batch.stopped:
        resume = "Run the same command again to resume."
        terminal.warn(
            [f"{batch.stopped} {len(batch.rows)} of {batch.total} runs are saved. {resume}"]
        )
    return batch


@contextlib.contextmanager
def _terminated_like_ctrl_c() -> Iterator[None]:
    """A queueing system ends a job with SIGTERM. The runs under way must end with it."""
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, before)
