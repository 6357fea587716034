"""runs.jsonl: a line for each finished run of a batch, on disk as soon as the run ends."""

from __future__ import annotations

import contextlib
import json
import os
from pathlib import Path
from typing import Any

LEDGER = "runs.jsonl"

Row = dict[str, Any]

# The release whose rows do not name it.
FIRST_RELEASE = "0.1.0"


def read_ledger(directory: Path) -> dict[str, Row]:
    """The rows by their key. Of two with one key, the later holds."""
    ledger, rows = directory / LEDGER, {}
    for line in ledger.read_bytes().splitlines() if ledger.is_file() else []:
        with contextlib.suppress(ValueError, KeyError, TypeError):  # a line cut short runs again
            row = json.loads(line)
            rows[row["run"]] = row | {"ddopt_version": row.get("ddopt_version", FIRST_RELEASE)}
    return rows


def append_row(directory: Path, row: Row) -> None:
    directory.mkdir(parents=True, exist_ok=True)
    with (directory / LEDGER).open("a+b") as file:
        if file.tell():
            file.seek(-1, os.SEEK_END)
            file.write(b"" if file.read(1) == b"\n" else b"\n")
        file.write(json.dumps(row).encode() + b"\n")
        file.flush()
        os.fsync(file.fileno())


def has_solution(row: Row, directory: Path) -> bool:
    """Whether the run's result files were kept, and are still there."""
    return "solution" in row and (directory / row["solution"] / "arrays.npz").is_file()
