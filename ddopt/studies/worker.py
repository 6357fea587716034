"""The process of one run: `python -m ddopt.studies.worker TASK ROW`. See `isolation`."""

from __future__ import annotations

import json
import os
import pickle
import platform
import sys
from pathlib import Path

from ddopt.errors import InputError
from ddopt.nlp.ipopt import ipopt_version
from ddopt.solving.solve import solve_together


def main(task: str, output: str) -> None:
    # The parent wrote this file into its private folder a moment ago; it is never a user's.
    problem, formulation, settings = pickle.loads(Path(task).read_bytes())
    ipopt_version()  # load IPOPT before the clock starts
    try:
        row = solve_together(problem, [formulation], settings)[0].summary()
    except InputError as error:
        row = {"status": "bad_input", "message": str(error)}
    row["machine"] = f"{platform.system()} {_processor()}, {os.cpu_count()} logical cores"
    Path(output).write_text(json.dumps(row, default=str), encoding="utf-8")


def _processor() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    return f"{platform.machine()}, {names[0] if names else platform.processor()}"


if __name__ == "__main__":
    main(*sys.argv[1:])
