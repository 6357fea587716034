"""Draw several figures at a time, where that is safe."""

from __future__ import annotations

import contextlib
import functools
import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool

from ddopt.studies.startup import owns_process

_MAX_PROCESSES = 4  # each needs memory for its figure, and more gain little

# A forked process finds its work here, as the figures hold functions and large arrays.
_work: list[Callable[[], bytes]] = []


def draw_all(work: Sequence[Callable[[], bytes]]) -> list[bytes]:
    """The outcome of each call. Only the command forks, on Linux, and never beside a thread."""
    count = min(_cores(), _MAX_PROCESSES, len(work) // 2)
    if count > 1 and owns_process() and threading.active_count() == 1:
        _work[:] = work
        deaf = functools.partial(signal.signal, signal.SIGINT, signal.SIG_IGN)
        pool = ProcessPoolExecutor(count, multiprocessing.get_context("fork"), deaf)
        try:
            with contextlib.suppress(BrokenProcessPool, OSError):  # as when memory is short
                return list(pool.map(_draw, range(len(work))))
        finally:
            pool.shutdown(cancel_futures=True)
            _work.clear()
    return [draw() for draw in work]


def _draw(index: int) -> bytes:
    return _work[index]()


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" else 1
