"""Give a batch's runs to a Dask cluster.

A thread of a Dask worker starts and watches one of ddopt's own worker processes, as a thread does
on this machine. Each task carries its whole problem, so the workers need ddopt but none of the
user's files, and the scheduler needs neither. It gives the runs of a lost worker to another.
"""

from __future__ import annotations

import logging
import pkgutil
import time
import uuid
from collections.abc import Iterator
from typing import Any

from ddopt.errors import InputError
from ddopt.studies.executors import Finished, Outcome, Task, run_isolated, submit_gradually
from ddopt.version import __version__

_log = logging.getLogger("ddopt.cluster")

_CONNECT_SECONDS = 10  # a scheduler that is silent for this long is taken to be absent
_POLL_SECONDS = 0.05  # between looks at the runs
_CENSUS_SECONDS = 5.0  # between looks at whether any worker is there, which asks the scheduler
_TASKS_PER_THREAD = 2  # one runs while the next is on its way


def run_on_cluster(tasks: Iterator[Task], address: str) -> Finished:
    """Closing the client, or losing it, makes the scheduler cancel the runs that remain."""

    # A local function travels as code and not by name, so Dask can unpickle it without ddopt.
    def launch(pickled: bytes, time_limit: float | None, version: str) -> Outcome:
        from ddopt.studies.cluster import run_on_dask_worker

        return run_on_dask_worker(pickled, time_limit, version)

    with _connect(address) as client:
        _check_workers(client)
        yield from submit_gradually(
            tasks,
            submit=lambda task: client.submit(
                launch, task.pickled, task.time_limit, __version__, key=f"ddopt-{uuid.uuid4()}"
            ),
            wait=lambda running: _wait(client, address, running),
            capacity=lambda: _TASKS_PER_THREAD * max(1, sum(client.nthreads().values())),
        )


def run_on_dask_worker(pickled: bytes, time_limit: float | None, version: str) -> Outcome:
    """Dask cannot stop a task that has begun. It marks it as cancelled, which we look for."""
    import distributed

    if version != __version__:
        raise RuntimeError(f"The worker has ddopt {__version__}, and not {version}.")
    worker = distributed.get_worker()
    task = worker.state.tasks[worker.get_current_task()]

    def is_cancelled() -> bool:
        return task.state == "cancelled" or worker.status.name in ("closing", "closed")

    return run_isolated(pickled, time_limit, is_cancelled)


def _connect(address: str) -> Any:
    try:
        import distributed
    except ImportError:
        raise InputError(
            '--scheduler needs Dask. Install the extra from a clone: pip install ".[cluster]"'
        ) from None
    try:
        return distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"--scheduler: no Dask scheduler answers at {address} ({error})."
            " Check the address, or start one with `dask scheduler`."
        ) from None


def _check_workers(client: Any) -> None:
    """Refuse the cluster unless each worker can import this module, and from the same release."""
    answers = client.run(pkgutil.resolve_name, f"{__name__}:__version__", on_error="return")
    for worker, answer in answers.items():
        if answer != __version__ and not isinstance(answer, OSError):  # that one has just left
            found = f"has ddopt {answer}" if isinstance(answer, str) else f"says: {answer}"
            raise InputError(
                f"--scheduler: the worker at {worker} cannot run ddopt {__version__}; it {found}."
                " Install the same ddopt on every worker, and start them again."
            )


def _wait(client: Any, address: str, running: list[Any]) -> set[Any]:
    """The futures that are done, once there is one. A queue may yet have to start the workers."""
    next_census, has_warned = time.monotonic() + _CENSUS_SECONDS, False
    while not any(future.done() for future in running):
        time.sleep(_POLL_SECONDS)
        if not has_warned and time.monotonic() > next_census:
            next_census += _CENSUS_SECONDS
            if client.scheduler_info().get("workers") == {}:
                _log.warning(f"The scheduler at {address} has no workers. Waiting for one.")
                has_warned = True
    done = {future for future in running if future.done()}
    if any(future.cancelled() for future in done):
        raise ConnectionError(f"The scheduler at {address} went away, or cancelled the runs.")
    if any(future.status == "error" for future in done):
        _check_workers(client)  # one may have joined since the start
    return done
