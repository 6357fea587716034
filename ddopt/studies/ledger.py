"""Which of a batch's jobs are finished already, by this release or an earlier one."""

from __future__ import annotations

import contextlib
import hashlib
import inspect
import itertools
import json
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import MISSING, Field, dataclass, fields, is_dataclass
from pathlib import Path
from typing import Any

import cloudpickle
import numpy as np

from ddopt.core.formulation import Formulation
from ddopt.notes import Note
from ddopt.problem.problem import Problem
from ddopt.solving.settings import Settings

# --- A digest of a run's input that stays the same from one release to the next.
#
# Ledgers on disk hold these digests. So a field that is added to a class counts only where it
# differs from its default, and nothing else here may change.

_SALT = b"0.1.0"

# The fields that always count, in their order: those that each class had in the first release.
_FIRST_FIELDS = {
    "Problem": "mesh data boundary source reaction degree regions name notes",
    "Mesh": "nodes cells boundaries regions parents notes",
    "Expression": "text steps",
    "Head": "value where",
    "Flux": "value where",
    "Field": "gradient flux conductivity",
    "Darcy": "conductivity",
    "Points": "gradient flux conductivity",
    "Table": "gradient flux conductivity interpolate",
    "Penalty": "R",
    "Smoothed": "R epsilon",
    "Complementarity": "R",
    "Settings": "strategy solver options time_limit presolve paths",
}


def digest(value: object, instead: Mapping[str, object]) -> str:
    """`instead` holds values that stand in for some fields, by names such as "Mesh.notes"."""
    found = hashlib.sha256(_SALT)
    for part in _bytes(value, instead):
        found.update(part)
    return found.hexdigest()[:24]


def _bytes(value: Any, instead: Mapping[str, object]) -> Iterator[bytes]:
    if isinstance(value, Note):
        value = value.text
    yield type(value).__name__.encode()
    if isinstance(value, np.ndarray):
        yield repr(value.shape).encode() + value.tobytes()
    elif is_dataclass(value) and type(value).__module__.startswith("ddopt."):
        yield from _bytes(_contents(value, instead), instead)
    elif isinstance(value, Mapping):
        yield from _bytes(list(value.items()), instead)
    elif isinstance(value, list | tuple):
        for entry in value:
            yield from _bytes(entry, instead)
        yield b"]"
    elif isinstance(value, str | int | float | None):
        yield repr(value).encode()
    elif is_dataclass(value):  # a user's own formulation, whose code decides the result too
        given = {field.name: getattr(value, field.name) for field in fields(value)}
        yield from _bytes([given, *map(_definitions, type(value).__mro__)], instead)
    else:  # such as a function, with its code and the values that it uses
        yield cloudpickle.dumps(value)
        with contextlib.suppress(OSError, TypeError):  # one of a module is pickled only by name
            yield inspect.getsource(value).encode()


def _definitions(kind: type) -> dict[str, Any]:
    """What a user's class defines. A pickle of the whole class would differ in each process."""
    if kind.__module__.partition(".")[0] in ("ddopt", "abc", "builtins"):
        return {}
    return {
        name: member.fget if isinstance(member, property) else member
        for name, member in vars(kind).items()
        if not name.startswith(("__", "_abc_"))
    }


def _contents(value: Any, instead: Mapping[str, object]) -> list[Any]:
    kind = type(value).__name__
    given = {field.name: field for field in fields(value) if field.init}
    values = {name: instead.get(f"{kind}.{name}", getattr(value, name)) for name in given}
    first = [values.pop(name) for name in _FIRST_FIELDS.get(kind, "").split()]
    added = [name for name in sorted(values) if not _is_default(given[name], values[name])]
    return [*first, *((name, values[name]) for name in added)]


def _is_default(field: Field[Any], value: Any) -> bool:
    default = field.default if field.default_factory is MISSING else field.default_factory()
    if isinstance(default, Mapping | list | tuple) and not default:
        return isinstance(value, Mapping | list | tuple) and not value
    return isinstance(value, str | int | float | None) and bool(value == default)


# --- One solve of a batch.


@dataclass(frozen=True, eq=False)
class Job:
    """`labels` lead its row. The problem is made on demand, so a batch never holds all at once."""

    labels: dict[str, Any]
    problem: Callable[[], Problem]
    formulation: Formulation
    settings: Settings

    def key(self, instead: Mapping[str, object] | None = None) -> str:
        """A digest of all that decides the result, so that an edited case or file runs again."""
        parts = (self.labels, self.problem(), self.formulation, self.settings)
        return digest(parts, {"Problem.origin": "", **(instead or {})})


# --- runs.jsonl: a line for each finished run of a batch, on disk as soon as the run ends.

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


# --- Which of a batch's jobs are finished already, by this release or an earlier one.


def match(jobs: Sequence[Job], directory: Path) -> tuple[dict[str, Job], dict[str, Row]]:
    """Each job by its key, and the ledger's rows for those that it has."""
    ledger = read_ledger(directory)
    # Later rows have an `error`, even if it is empty.
    first = [r for r in ledger.values() if r["ddopt_version"] == FIRST_RELEASE and "error" not in r]
    by_key, rows = {}, {}
    for job in jobs:
        key = job.key()
        by_key[key] = job
        if row := ledger.get(key) or _from_first_release(job, first):
            gone = () if has_solution(row, directory) else ("solution",)
            rows[key] = {column: value for column, value in row.items() if column not in gone}
    return by_key, rows


def _from_first_release(job: Job, rows: Sequence[Row]) -> Row | None:
    """That release knew no exact solutions, and had other notes on the same input.

    Its key took in the notes of the mesh and of the problem, with which a row's notes begin. The
    row gains today's notes, so that a new warning is not lost.
    """
    for row in rows:
        if not job.labels.items() <= row.items():
            continue
        notes = tuple(row.get("notes", ()))
        for i, j in itertools.combinations_with_replacement(range(len(notes) + 1), 2):
            then = {"Mesh.notes": notes[:i], "Problem.notes": notes[i:j], "Problem.exact": None}
            if job.key(then) == row["run"]:
                today = (*job.problem().mesh.notes, *job.problem().notes)
                return row | {"notes": list(dict.fromkeys((*notes, *today)))}
    return None
