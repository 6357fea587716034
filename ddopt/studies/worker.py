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

TASK, ROW, SOLUTION = "task", "row", "solution"

# A run that had to load code is repeated if it was shorter than this, so that its time does not
# depend on which runs came before it. Loading takes some tenths of a second at most.
_REPEAT_SECONDS = 2.0


def main(folder: Path) -> None:
    prepare_process()
    for count, _ in enumerate(sys.stdin):
        loaded = len(sys.modules)
        row = _run(folder)
        cold = count == 0 or len(sys.modules) > loaded
        if cold:
            gc.collect()
            gc.freeze()  # later collections need not look through the libraries
        if cold and row.get("seconds", _REPEAT_SECONDS) < _REPEAT_SECONDS:
            row = _run(folder)
        draft = folder / f"{ROW}.part"
        draft.write_text(json.dumps(row | {"machine": _machine()}, default=str), encoding="utf-8")
        draft.replace(folder / ROW)
        gc.collect()  # the next run must not pay for this one's garbage
    shutil.rmtree(folder, ignore_errors=True)  # the parent has died


def _run(folder: Path) -> dict[str, Any]:
    # Only now, after the process was prepared.
    from ddopt.nlp.ipopt import ipopt_version
    from ddopt.solving.run import solve_problem

    # The parent wrote this file into its private folder a moment ago; it is never a user's.
    problem, formulation, settings, save = pickle.loads((folder / TASK).read_bytes())
    ipopt_version()  # load IPOPT before the clock starts
    try:
        (record,) = solve_problem(problem, [formulation], settings)
    except InputError as error:
        return {"status": "bad_input", "message": str(error)}
    if save:
        from ddopt.io.results import save_result

        save_result(record, folder / SOLUTION)
    return record.summary() | {"mesh_size": record.mesh.volumes.mean() ** (1 / record.mesh.dim)}


@functools.cache
def _machine() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    processor = f"{platform.machine()}, {names[0] if names else platform.processor()}"
    return f"{platform.system()} {processor}, {os.cpu_count()} logical cores"


if __name__ == "__main__":
    main(Path(sys.argv[1]))
