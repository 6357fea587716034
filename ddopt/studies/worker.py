"""The process that solves a batch's runs: `python -m ddopt.studies.worker FOLDER`.

For each line on its input it reads a task from the folder, and writes the row there. A task is a
pickled `Request`. The input ends when the parent dies, and the worker then ends too, also in a run.
"""

from __future__ import annotations

import contextlib
import functools
import gc
import json
import os
import pickle
import platform
import queue
import shutil
import signal
import sys
import threading
import time
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from ddopt.errors import InputError
from ddopt.studies.startup import prepare_process

if TYPE_CHECKING:
    from ddopt.core.formulation import Formulation
    from ddopt.problem.problem import Problem
    from ddopt.solving.settings import Settings

# The files in the folder. LOG takes what the process prints.
TASK, ROW, SOLUTION, LOG, _OPTIONS = "task", "row", "solution", "log", "options.opt"

# A run that had to load code is repeated if it was shorter than this, so that its time does not
# depend on which runs came before it. Loading takes some tenths of a second at most.
_REPEAT_SECONDS = 2.0


class Request(NamedTuple):
    """What to solve.

    save            whether to write the result's files
    working_folder  the user's, from which relative paths count, on a machine that has it
    option_file     the content of the solver's option file, which a cluster may not be able to read
    """

    problem: Problem
    formulation: Formulation
    settings: Settings
    save: bool = False
    working_folder: str = "."
    option_file: bytes | None = None


def main(folder: Path) -> None:
    prepare_process()
    # The parent's pipe gets a descriptor of its own. A solver's executable must not read from it,
    # and on Windows a library cannot be loaded while a thread waits on the standard input.
    pipe = os.fdopen(os.dup(0), "rb", buffering=0)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    lines: queue.SimpleQueue[bytes] = queue.SimpleQueue()

    def listen() -> None:
        for line in pipe:
            lines.put(line)
        _end_without_parent(folder)

    threading.Thread(target=listen, daemon=True).start()
    serve(folder, iter(lines.get, None))


def serve(folder: Path, lines: Iterable[object]) -> None:
    """Solve the folder's task at each line. A row is renamed into place once it is complete."""
    for count, _ in enumerate(lines):
        loaded = len(sys.modules)
        row = _run(folder)
        loaded_code = count == 0 or len(sys.modules) > loaded
        if loaded_code:
            gc.collect()
            gc.freeze()  # later collections need not look through the libraries
        if loaded_code and row.get("seconds", _REPEAT_SECONDS) < _REPEAT_SECONDS:
            row = _run(folder)
        draft = folder / f"{ROW}.part"
        draft.write_text(json.dumps(row | {"machine": _machine()}, default=str), encoding="utf-8")
        draft.replace(folder / ROW)
        gc.collect()  # the next run must not pay for this one's garbage


def _end_without_parent(folder: Path) -> None:
    """End this process, and any solver's executable that it started."""
    shutil.rmtree(folder, ignore_errors=True)
    if sys.platform != "win32":
        with contextlib.suppress(OSError):
            os.killpg(os.getpid(), signal.SIGKILL)
    os._exit(1)


def _run(folder: Path) -> dict[str, Any]:
    """Solve the folder's task, and return its row."""
    # NumPy and IPOPT must be imported after `prepare_process`.
    from ddopt.nlp.clock import program_seconds
    from ddopt.nlp.ipopt import ipopt_version
    from ddopt.nlp.options import OPTION_FILE
    from ddopt.solving.solve import solve_problem
    from ddopt.studies.ledger import INPUT_NOTES

    # The parent wrote this file into its private folder a moment ago; it is never a user's.
    request: Request = pickle.loads((folder / TASK).read_bytes())
    settings = request.settings
    if request.option_file is not None:
        (folder / _OPTIONS).write_bytes(request.option_file)
        settings = replace(
            settings, options={**settings.options, OPTION_FILE: str(folder / _OPTIONS)}
        )
    place = request.working_folder if os.access(request.working_folder, os.X_OK) else folder
    ipopt_version()  # load IPOPT before the clock starts
    started = time.process_time() + program_seconds()
    try:
        with contextlib.chdir(place):
            (result,) = solve_problem(request.problem, [request.formulation], settings)
    except InputError as error:
        return {"status": "bad_input", "message": str(error)}
    cpu_seconds = time.process_time() + program_seconds() - started
    # The result names the user's option file, and not the copy.
    result = replace(
        result, settings={**result.settings, "options": dict(request.settings.options)}
    )
    if request.save:
        from ddopt.io.results import save_result

        save_result(result, folder / SOLUTION)
    return result.summary() | {
        "cpu_seconds": cpu_seconds,
        "mesh_size": result.mesh.volumes.mean() ** (1 / result.mesh.dim),
        INPUT_NOTES: [*request.problem.mesh.notes, *request.problem.notes],
    }


@functools.cache
def _machine() -> str:
    """The system, processor and number of cores, which a report gives beside the times."""
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    processor = f"{platform.machine()}, {names[0] if names else platform.processor()}"
    return f"{platform.system()} {processor}, {os.cpu_count()} logical cores"


if __name__ == "__main__":
    main(Path(sys.argv[1]))
