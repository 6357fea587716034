"""The process that solves a batch's runs: `python -m ddopt.studies.worker FOLDER`.

For each line on its input it reads a task from the folder, and writes the row there. A task is a
pickled (problem, formulation, settings, whether to save the solution).
"""

from __future__ import annotations

import functools
import gc
import json
import os
import pickle
import platform
import shutil
import sys
from pathlib import Path
from typing import Any

from ddopt.errors import InputError
from ddopt.studies.startup import prepare_process

# The files in the folder. LOG takes what the process prints.
TASK, ROW, SOLUTION, LOG = "task", "row", "solution", "log"

# A run that had to load code is repeated if it was shorter than this, so that its time does not
# depend on which runs came before it. Loading takes some tenths of a second at most.
_REPEAT_SECONDS = 2.0


def main(folder: Path) -> None:
    """Serve tasks until the input ends. A row is renamed into place once it is complete."""
    prepare_process()
    for count, _ in enumerate(sys.stdin):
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
    shutil.rmtree(folder, ignore_errors=True)  # the parent has died


def _run(folder: Path) -> dict[str, Any]:
    """Solve the folder's task, and return its row."""
    # NumPy and IPOPT must be imported after `prepare_process`.
    from ddopt.nlp.ipopt import ipopt_version
    from ddopt.solving.solve import solve_problem

    # The parent wrote this file into its private folder a moment ago; it is never a user's.
    problem, formulation, settings, save = pickle.loads((folder / TASK).read_bytes())
    ipopt_version()  # load IPOPT before the clock starts
    try:
        (result,) = solve_problem(problem, [formulation], settings)
    except InputError as error:
        return {"status": "bad_input", "message": str(error)}
    if save:
        from ddopt.io.results import save_result

        save_result(result, folder / SOLUTION)
    return result.summary() | {"mesh_size": result.mesh.volumes.mean() ** (1 / result.mesh.dim)}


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
