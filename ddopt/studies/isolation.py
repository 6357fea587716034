"""Run one solve in a process of its own, so that a crash or a hang is a row and not the end."""

from __future__ import annotations

import contextlib
import json
import math
import os
import signal
import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path
from typing import Any

# A solve looks at its time limit between iterations. One that does not is ended after this long.
GRACE_SECONDS = 20.0

_ONE_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")


def run_isolated(
    task: bytes, time_limit: float | None, cancelled: threading.Event | None = None
) -> dict[str, Any]:
    """The row for a pickled (problem, formulation, settings)."""
    started = time.monotonic()
    deadline = started + 1.25 * (time_limit or math.inf) + GRACE_SECONDS
    with tempfile.TemporaryDirectory(prefix="ddopt-") as name:
        given, output, log = (Path(name) / file for file in ("task", "row", "log"))
        given.write_bytes(task)
        with log.open("wb") as said:
            process = subprocess.Popen(
                [sys.executable, "-m", "ddopt.studies.worker", given, output],
                stdin=subprocess.DEVNULL,
                stdout=said,
                stderr=said,
                cwd=name,
                env=os.environ | _ONE_THREAD,
                start_new_session=True,  # Ctrl-C is for the batch; half a run is no row
            )
        try:
            while process.poll() is None and time.monotonic() < deadline:
                if cancelled and cancelled.is_set():
                    break
                with contextlib.suppress(subprocess.TimeoutExpired):
                    process.wait(0.2)
        finally:
            if hung := process.poll() is None:
                _end(process)
        if process.returncode == 0 and output.exists():
            row: dict[str, Any] = json.loads(output.read_text(encoding="utf-8"))
            return row
        last = log.read_text(errors="replace").strip().rpartition("\n")[2][:300]
    return {
        "status": "time_limit" if hung else "crashed",
        "message": "The process was ended."
        if hung
        else f"Exit status {process.returncode}. {last}",
        "seconds": time.monotonic() - started,
    }


def _end(process: subprocess.Popen[bytes]) -> None:
    """End the run, and any solver's executable that it started."""
    if sys.platform == "win32":
        process.kill()
    else:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
    process.wait()
