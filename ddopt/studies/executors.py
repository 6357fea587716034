"""Where runs happen: on this machine, or on a Dask cluster."""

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
import uuid
from collections.abc import Callable, Generator, Iterator
from concurrent import futures
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeAlias

from ddopt.errors import InputError
from ddopt.studies.ledger import Row
from ddopt.studies.worker import ROW, SOLUTION, TASK

# --- Solve in another process, so that a crash or a hang is a row and not the end.
#
# Starting Python and loading the libraries takes longer than many solves. So a worker takes one run
# after another, and is replaced only after one that crashed, hung, or took long.

# A solve looks at its time limit between iterations. One that does not is ended after this long.
GRACE_SECONDS = 20.0

# After a run this long, a new start costs little, and gives the run's memory back to the system.
_RETIRE_SECONDS = 20.0

_ONE_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")


@dataclass(frozen=True)
class Outcome:
    """A run's row, and its result files by name if they were asked for."""

    row: Row
    files: dict[str, bytes] = field(default_factory=dict)


@dataclass(frozen=True)
class _Worker:
    """A process, and the private folder through which it gets tasks and gives outcomes."""

    process: subprocess.Popen[bytes]
    folder: Path


_idle: queue.SimpleQueue[_Worker] = queue.SimpleQueue()


def run_isolated(
    task: bytes, time_limit: float | None, cancelled: threading.Event | None = None
) -> Outcome:
    """The outcome of a task, in the form that `worker` reads."""
    worker, started, fit = _take_worker(), time.monotonic(), False
    try:
        (worker.folder / TASK).write_bytes(task)
        with contextlib.suppress(OSError):  # if it has just died, that is found below
            assert worker.process.stdin
            worker.process.stdin.write(b"\n")
        _wait(worker, 1.25 * (time_limit or math.inf) + GRACE_SECONDS, cancelled)
        seconds = time.monotonic() - started
        if not (worker.folder / ROW).exists():
            return Outcome(_failure(worker) | {"seconds": seconds})
        outcome = _collect(worker.folder)
        fit = seconds < _RETIRE_SECONDS
        return outcome
    finally:
        if fit:
            _idle.put(worker)
        else:
            _end(worker)


@atexit.register
def end_idle_workers() -> None:
    with contextlib.suppress(queue.Empty):
        while True:
            _end(_idle.get_nowait())


def _take_worker() -> _Worker:
    with contextlib.suppress(queue.Empty):
        while (worker := _idle.get_nowait()).process.poll() is not None:
            _end(worker)
        return worker
    folder = Path(tempfile.mkdtemp(prefix="ddopt-"))
    # It finds modules where this process does: the same ddopt, and a user's own formulation.
    places = os.pathsep.join(str(Path(place).absolute()) for place in sys.path)
    with (folder / "log").open("ab") as log:
        process = subprocess.Popen(
            [sys.executable, "-m", "ddopt.studies.worker", folder],
            bufsize=0,
            stdin=subprocess.PIPE,
            stdout=log,
            stderr=log,
            cwd=folder,
            env=os.environ | _ONE_THREAD | {"PYTHONPATH": places},
            start_new_session=True,  # Ctrl-C is for the batch; half a run is no row
        )
    return _Worker(process, folder)


def _wait(worker: _Worker, seconds: float, cancelled: threading.Event | None) -> None:
    started, cancelled = time.monotonic(), cancelled or threading.Event()
    while worker.process.poll() is None and not (worker.folder / ROW).exists():
        waited = time.monotonic() - started
        # Look often at first and then rarely, so that looking adds about 1% to the wait.
        if waited > seconds or cancelled.wait(min(0.002 + waited / 50, 0.2)):
            return


def _collect(folder: Path) -> Outcome:
    """Take the outcome out of the folder, and leave that ready for the next run."""
    row, saved = json.loads((folder / ROW).read_bytes()), folder / SOLUTION
    paths = [path for path in saved.rglob("*") if path.is_file()]
    files = {path.relative_to(saved).as_posix(): path.read_bytes() for path in paths}
    shutil.rmtree(saved, ignore_errors=True)
    (folder / ROW).unlink()
    (folder / "log").write_bytes(b"")
    return Outcome(row, files)


def _failure(worker: _Worker) -> Row:
    if (status := worker.process.poll()) is None:
        return {"status": "time_limit", "message": "The process was ended."}
    last = (worker.folder / "log").read_text(errors="replace").strip().rpartition("\n")[2][:300]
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


# --- Where runs happen: on this machine, or on a Dask cluster.

Task: TypeAlias = tuple[str, bytes, float | None]  # key, pickled solve, time limit
Finished: TypeAlias = Generator[tuple[str, Outcome], None, None]

_CONNECT_SECONDS = 10


def run_here(tasks: Iterator[Task], jobs: int) -> Finished:
    cancelled = threading.Event()
    pool = futures.ThreadPoolExecutor(jobs)
    try:
        yield from _drain(
            tasks,
            lambda task, limit: pool.submit(run_isolated, task, limit, cancelled),
            lambda running: futures.wait(running, return_when=futures.FIRST_COMPLETED).done,
            lambda: jobs,
        )
    finally:
        cancelled.set()
        pool.shutdown()
        end_idle_workers()


def run_on_cluster(tasks: Iterator[Task], address: str) -> Finished:
    """Each task carries its whole problem, so workers need ddopt but none of the user's files.

    The scheduler gives the runs of a lost worker to another.
    """
    try:
        import distributed
    except ImportError:
        raise InputError(
            '--scheduler needs Dask. Install the extra from a clone: pip install ".[cluster]"'
        ) from None
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"--scheduler: no Dask scheduler answers at {address} ({error})."
            " Check the address, or start one with `dask scheduler`."
        ) from None

    def wait(running: list[Any]) -> set[Any]:
        while not (done := {future for future in running if future.done()}):
            threading.Event().wait(0.05)
        if any(future.cancelled() for future in done):
            raise ConnectionError(f"The scheduler at {address} went away, or cancelled the runs.")
        return done

    with client:
        yield from _drain(
            tasks,
            lambda task, limit: client.submit(
                run_isolated, task, limit, key=f"ddopt-{uuid.uuid4()}"
            ),
            wait,
            lambda: 2 * max(1, sum(client.nthreads().values())),
        )


def _drain(
    tasks: Iterator[Task],
    submit: Callable[[bytes, float | None], Any],
    wait: Callable[[list[Any]], set[Any]],
    room: Callable[[], int],
) -> Finished:
    """Keep only as many tasks under way as there is room for, since each holds a mesh."""
    running: dict[Any, str] = {}
    while True:
        for key, task, limit in itertools.islice(tasks, max(room() - len(running), 0)):
            running[submit(task, limit)] = key
        if not running:
            return
        for future in wait(list(running)):
            key = running.pop(future)
            try:
                outcome = future.result()
            except Exception as error:  # such as a run that took its worker down every time
                message = f"{type(error).__name__}: {error}"[:300]
                outcome = Outcome({"status": "crashed", "message": message})
            yield key, outcome
