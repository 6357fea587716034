"""Give a batch's runs to worker processes, and watch them.

Each run is solved in another process (`ddopt.studies.worker`), so that a crash or a hang costs one
row and not the batch. Starting Python and loading the libraries takes longer than many solves. So a
worker takes one run after another, and is replaced only after one that crashed, hung, or took long.
"""

from __future__ import annotations

import atexit
import contextlib
import itertools
import json
import math
import os
import queue
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Generator, Iterator
from concurrent import futures
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

from ddopt.studies.ledger import Row
from ddopt.studies.worker import LOG, ROW, SOLUTION, TASK

# A solve looks at its time limit between iterations. One that does not is ended after this factor
# times its limit, plus these seconds.
_GRACE_FACTOR = 1.25
_GRACE_SECONDS = 20.0

# After a run this long, a new start costs little, and gives the run's memory back to the system.
_RETIRE_SECONDS = 20.0

_MAX_MESSAGE = 300  # characters of a crash's last words, so that they fit in a table

# Runs are timed, and may share the machine.
_ONE_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")


class Task(NamedTuple):
    """A run's key, its pickled `Request`, and its time limit in seconds."""

    key: str
    pickled: bytes
    time_limit: float | None


@dataclass(frozen=True)
class Outcome:
    """A run's row, and its result files by name if they were asked for."""

    row: Row
    files: dict[str, bytes] = field(default_factory=dict)


# Each run's key and outcome, in the order in which they end. Closing it ends the remaining runs.
Finished: TypeAlias = Generator[tuple[str, Outcome], None, None]


@dataclass(frozen=True)
class _Worker:
    """A process, and the private folder through which it gets tasks and gives outcomes."""

    process: subprocess.Popen[bytes]
    folder: Path


_idle: queue.SimpleQueue[_Worker] = queue.SimpleQueue()


def run_here(tasks: Iterator[Task], parallel: int) -> Finished:
    """Run so many tasks at a time on this machine, with a thread to watch each worker."""
    cancelled = threading.Event()
    pool = futures.ThreadPoolExecutor(parallel)
    try:
        yield from submit_gradually(
            tasks,
            submit=lambda task: pool.submit(
                run_isolated, task.pickled, task.time_limit, cancelled.is_set
            ),
            wait=lambda running: futures.wait(running, return_when=futures.FIRST_COMPLETED).done,
            capacity=lambda: parallel,
        )
    finally:
        cancelled.set()
        pool.shutdown()
        end_idle_workers()


def submit_gradually(
    tasks: Iterator[Task],
    *,
    submit: Callable[[Task], Any],
    wait: Callable[[list[Any]], set[Any]],
    capacity: Callable[[], int],
) -> Finished:
    """Keep at most `capacity()` tasks under way, since each holds a mesh.

    `submit` returns a future, and `wait` returns those of the given futures that are done, as soon
    as there is one.
    """
    running: dict[Any, str] = {}
    while True:
        for task in itertools.islice(tasks, max(capacity() - len(running), 0)):
            running[submit(task)] = task.key
        if not running:
            return
        for future in wait(list(running)):
            key = running.pop(future)
            try:
                outcome = future.result()
            except Exception as error:  # such as a run that took its worker down every time
                message = f"{type(error).__name__}: {error}"[:_MAX_MESSAGE]
                outcome = Outcome({"status": "crashed", "message": message})
            yield key, outcome


def run_isolated(
    task: bytes, time_limit: float | None, is_cancelled: Callable[[], bool] = lambda: False
) -> Outcome:
    """Solve a pickled task in a worker, and wait until it ends, overruns or is cancelled."""
    worker = _take_worker()
    started, reusable = time.monotonic(), False
    try:
        (worker.folder / TASK).write_bytes(task)
        with contextlib.suppress(OSError):  # if it has just died, that is found below
            assert worker.process.stdin
            worker.process.stdin.write(b"\n")
        allowed = _GRACE_FACTOR * (time_limit or math.inf) + _GRACE_SECONDS
        _wait(worker, allowed, is_cancelled)
        seconds = time.monotonic() - started
        if not (worker.folder / ROW).exists():
            return Outcome(_failure(worker, overran=seconds >= allowed) | {"seconds": seconds})
        outcome = _collect(worker.folder)
        reusable = seconds < _RETIRE_SECONDS
        return outcome
    finally:
        if reusable:
            _idle.put(worker)
        else:
            _end(worker)


@atexit.register
def end_idle_workers() -> None:
    with contextlib.suppress(queue.Empty):
        while True:
            _end(_idle.get_nowait())


def _take_worker() -> _Worker:
    """An idle worker that is still alive, or else a new one."""
    with contextlib.suppress(queue.Empty):
        while True:
            worker = _idle.get_nowait()
            if worker.process.poll() is None:
                return worker
            _end(worker)
    folder = Path(tempfile.mkdtemp(prefix="ddopt-"))
    # It finds modules where this process does: the same ddopt, and a user's own formulation.
    places = os.pathsep.join(str(Path(place).absolute()) for place in sys.path)
    with (folder / LOG).open("ab") as log:
        process = subprocess.Popen(
            [sys.executable, "-m", "ddopt.studies.worker", folder],
            bufsize=0,
            stdin=subprocess.PIPE,
            stdout=log,
            stderr=log,
            cwd=folder,
            env=os.environ | _ONE_THREAD | {"PYTHONPATH": places, "TMPDIR": str(folder)},
            start_new_session=True,  # Ctrl-C must reach only the batch, which ends the workers
        )
    return _Worker(process, folder)


def _wait(worker: _Worker, seconds: float, is_cancelled: Callable[[], bool]) -> None:
    """Return when the worker has written its row or died, the time is up, or on cancellation."""
    started = time.monotonic()
    while worker.process.poll() is None and not (worker.folder / ROW).exists():
        waited = time.monotonic() - started
        if waited > seconds or is_cancelled():
            return
        # Look often at first and then rarely, so that looking adds about 1% to the wait.
        time.sleep(min(0.002 + waited / 50, 0.2))


def _collect(folder: Path) -> Outcome:
    """Take the outcome out of the folder, and leave that ready for the next run."""
    row, saved = json.loads((folder / ROW).read_bytes()), folder / SOLUTION
    files = {path.name: path.read_bytes() for path in saved.glob("*")}
    shutil.rmtree(saved, ignore_errors=True)
    (folder / ROW).unlink()
    (folder / LOG).write_bytes(b"")
    return Outcome(row, files)


def _failure(worker: _Worker, *, overran: bool) -> Row:
    """The row of a run that wrote none: it is still going, or its process has died."""
    status = worker.process.poll()
    if status is None:
        return {
            "status": "time_limit" if overran else "interrupted",
            "message": "The process was ended.",
        }
    log = (worker.folder / LOG).read_text(errors="replace")
    last = log.strip().rpartition("\n")[2][:_MAX_MESSAGE]
    return {"status": "crashed", "message": f"Exit status {status}. {last}"}


def _end(worker: _Worker) -> None:
    """End the worker, and any solver's executable that it started."""
    with worker.process as process:
        if sys.platform == "win32":
            process.kill()
        else:
            with contextlib.suppress(OSError):  # none of them is left
                os.killpg(process.pid, signal.SIGKILL)
    shutil.rmtree(worker.folder, ignore_errors=True)
