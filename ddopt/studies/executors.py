"""Where runs happen: on this machine, or on a Dask cluster."""

from __future__ import annotations

import itertools
import threading
import uuid
from collections.abc import Callable, Generator, Iterator
from concurrent import futures
from typing import Any, TypeAlias

from ddopt.errors import InputError
from ddopt.studies.isolation import Outcome, end_idle_workers, run_isolated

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
