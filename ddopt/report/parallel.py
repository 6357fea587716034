"""Use further cores for drawing, by forking. Only the command does so, and only on Linux.

There are two uses. An `assistant` imports Matplotlib while the main process solves, and is then
handed the report to write. `draw_all` shares the figures among processes. If a forked process
fails, its parent does the work itself.
"""

from __future__ import annotations

import contextlib
import multiprocessing
import os
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from multiprocessing.connection import Connection
from typing import Any

from ddopt.studies.startup import owns_process

_MAX_PROCESSES = 4  # each needs memory for its figure, and more gain little

# The process that `assistant` started, while it waits for its task.
_waiting: list[Connection] = []


def draw_all(work: Sequence[Callable[[], bytes]]) -> list[bytes]:
    """What each call returns, in order. They are dealt out to the processes, two or more each."""
    count = max(1, min(_usable_cores(), _MAX_PROCESSES, len(work) // 2))

    def share(index: int) -> list[bytes]:
        return [draw() for draw in work[index::count]]

    def serve(index: int, pipe: Connection) -> None:
        pipe.send(share(index))

    drawn = [b""] * len(work)
    with contextlib.ExitStack() as stack:
        pipes = {i: stack.enter_context(_forked(partial(serve, i))) for i in range(1, count)}
        drawn[::count] = share(0)
        for index, pipe in pipes.items():
            drawn[index::count] = _answer(pipe) or share(index)
    return drawn


@contextlib.contextmanager
def assistant(prepare: Callable[[], None]) -> Iterator[None]:
    """Let another process `prepare` during the block, and then take a task from `hand_over`."""

    def serve(pipe: Connection) -> None:
        prepare()
        pipe.recv()()
        pipe.send(True)

    with contextlib.ExitStack() as stack:
        if _usable_cores() > 1:
            _waiting.append(stack.enter_context(_forked(serve)))
            stack.callback(_waiting.clear)
        yield


def hand_over(task: Callable[[], None]) -> bool:
    """Send the task, pickled, to a waiting assistant. False if there is none, or if it failed."""
    if not _waiting:
        return False
    pipe = _waiting.pop()
    with contextlib.suppress(OSError):  # it has died, so it will not answer
        pipe.send(task)
    return bool(_answer(pipe))


@contextlib.contextmanager
def _forked(serve: Callable[[Connection], None]) -> Iterator[Connection]:
    """A pipe to a process that runs `serve`. It ends with the block, or when this process dies."""
    ours, theirs = multiprocessing.Pipe()

    def main() -> None:
        ours.close()
        # The parent does the work itself if there is no answer, and so meets and reports any fault.
        with contextlib.suppress(Exception, KeyboardInterrupt):
            serve(theirs)

    process = multiprocessing.get_context("fork").Process(target=main)
    with theirs, contextlib.suppress(OSError):  # as when memory is short
        process.start()
    try:
        with ours:
            yield ours
    finally:
        if process.pid:
            process.kill()
            process.join()


def _answer(pipe: Connection) -> Any:
    """What the other process sends, or None if it has ended."""
    try:
        return pipe.recv()
    except (EOFError, OSError):
        return None


def _usable_cores() -> int:
    """The cores to use: 1 if forking is unsafe, as it is beside a thread or in a user's program."""
    safe = owns_process() and threading.active_count() == 1
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" and safe else 1
