"""Time a whole process, and take its peak memory. Needs Linux or macOS."""

import json
import os
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

# A child's peak memory starts from its parent's, so a small process in between does the measuring.
_MEASURE = """
import json, os, subprocess, sys, time
started = time.perf_counter()
child = subprocess.Popen(sys.argv[1:], stderr=subprocess.DEVNULL)
usage = os.wait4(child.pid, 0)[2]
print(json.dumps([time.perf_counter() - started, usage.ru_maxrss]))
"""


@dataclass(frozen=True)
class Measurement:
    seconds: float
    gigabytes: float
    output: str


def measure(
    *command: object, repeats: int = 1, folder: Path | None = None, isolated: bool = False
) -> Measurement:
    """The run with the median time. If `isolated`, it does not inherit PYTHONPATH."""
    environment = {k: v for k, v in os.environ.items() if not isolated or k != "PYTHONPATH"}
    runs = []
    for _ in range(repeats):
        words = [sys.executable, "-c", _MEASURE, *map(str, command)]
        done = subprocess.run(words, capture_output=True, text=True, cwd=folder, env=environment)
        *said, last = done.stdout.splitlines()
        seconds, peak = json.loads(last)
        runs.append(
            Measurement(
                seconds, peak / (1e9 if sys.platform == "darwin" else 1e9 / 1024), "\n".join(said)
            )
        )
    return sorted(runs, key=lambda run: run.seconds)[len(runs) // 2]
