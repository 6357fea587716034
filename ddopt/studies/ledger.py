"""The ledger, runs.jsonl: a row for each finished run of a batch, so that the batch can resume.

A row is known by its key, in the column `run`. That is a SHA-256 hash of all that decides the
result: the labels, the problem with its data, the formulation, the settings and any option file
that they name. So an edited case runs again. Notes do not decide the result, and are left out.

Ledgers on users' disks hold these keys, so the bytes that are hashed must never change.
Releases 0.1 and 0.2 hashed the notes too. Their rows are recognised by computing the key again
with the notes that the row stores.
"""

from __future__ import annotations

import contextlib
import functools
import hashlib
import inspect
import itertools
import json
import os
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import MISSING, Field, dataclass, fields, is_dataclass
from pathlib import Path
from typing import Any, NamedTuple

import cloudpickle
import numpy as np

from ddopt.core.formulation import Formulation
from ddopt.io.folders import ARRAYS, LEDGER
from ddopt.io.writing import append
from ddopt.nlp.options import OPTION_FILE
from ddopt.notes import UNCODED, as_note, stored_notes, warnings_in
from ddopt.problem.problem import Problem
from ddopt.solving.settings import Settings

Row = dict[str, Any]

# In the ledger only: which of a row's notes are on its input, and so are replaced when it resumes.
INPUT_NOTES = "input_notes"

_FIRST_RELEASE = "0.1.0"  # its rows have no column `ddopt_version`
_SALT = b"0.1.0"  # the first bytes of every hash
_KEY_DIGITS = 24  # 96 bits: no two runs share a key by chance


class _Fields(NamedTuple):
    """The fields of one class that enter a key, separated by spaces.

    always    those of the first release, hashed by position
    optional  hashed with their names, and only if they differ from their defaults. So adding one
              leaves the keys of existing runs as they are.
    """

    always: str = ""
    optional: str = ""


# The class names are hashed too. `notes` stays in the lists, and is hashed as ().
_HASHED_FIELDS = {
    "Problem": _Fields(
        always="mesh data boundary source reaction degree regions name notes",
        optional="thickness storage time wells probes observed exact conservative",
    ),
    "Mesh": _Fields(always="nodes cells boundaries regions parents notes", optional="merge"),
    "Expression": _Fields(always="text steps"),
    "Scattered": _Fields(optional="places values interpolation name"),
    "Head": _Fields(always="value where"),
    "Flux": _Fields(always="value where"),
    "River": _Fields(optional="head conductance where"),
    "Well": _Fields(optional="at rate radius screen"),
    "Time": _Fields(optional="end steps times growth initial save_every"),
    "TimeSeries": _Fields(optional="times values name lines"),
    "Observed": _Fields(optional="places error head gradient flux radius name lines time"),
    "Exact": _Fields(optional="head gradient flux"),
    "Field": _Fields(always="gradient flux conductivity"),
    "Darcy": _Fields(always="conductivity"),
    "Points": _Fields(always="gradient flux conductivity", optional="fit"),
    "Table": _Fields(always="gradient flux conductivity interpolate", optional="fit"),
    "Unconstrained": _Fields(),
    "Hard": _Fields(),
    "Penalty": _Fields(always="R"),
    "Smoothed": _Fields(always="R epsilon"),
    "Complementarity": _Fields(always="R"),
    "Settings": _Fields(always="strategy solver options time_limit presolve paths"),
}


class _InputNotes(NamedTuple):
    """The notes on a run's input, which releases 0.1 and 0.2 hashed."""

    mesh: tuple[str, ...] = ()
    problem: tuple[str, ...] = ()


_NO_NOTES = _InputNotes()


@dataclass(frozen=True, eq=False)
class Job:
    """One run that a batch is to make.

    labels   the first columns of its row, which tell it from the batch's other runs
    problem  makes the problem on demand, so that a batch never holds all its meshes at once
    """

    labels: dict[str, Any]
    problem: Callable[[], Problem]
    formulation: Formulation
    settings: Settings

    def key(self, notes: _InputNotes = _NO_NOTES, *, with_exact: bool = True) -> str:
        """The key of its row. With `notes` or without `exact`, the one that 0.1 or 0.2 computed."""
        overrides: dict[str, object] = {"Mesh.notes": notes.mesh, "Problem.notes": notes.problem}
        if not with_exact:
            overrides["Problem.exact"] = None
        found = hashlib.sha256(_SALT)
        parts = (self.labels, self.problem(), self.formulation, self.settings)
        for chunk in _encode(parts, overrides):
            found.update(chunk)
        found.update(self.option_file or b"")
        return found.hexdigest()[:_KEY_DIGITS]

    @functools.cached_property
    def option_file(self) -> bytes | None:
        """What the solver's option file holds, if the settings name one that exists."""
        path = Path(str(self.settings.options.get(OPTION_FILE, "")))
        return path.read_bytes() if path.is_file() else None


def find_finished(jobs: Sequence[Job], directory: Path) -> tuple[dict[str, Job], dict[str, Row]]:
    """Each job by its key, and by the same keys the rows of those that the ledger has finished."""
    candidates = _rows_with_same_labels(jobs, _read_rows(directory))
    keys, finished = {}, {}
    confirmed: set[_InputNotes] = set()
    # A failed run's row has no notes. Such jobs go last, to try the notes confirmed by the others.
    for job in sorted(jobs, key=lambda job: any("notes" not in row for row in candidates[job])):
        keys[job] = job.key()
        for row in reversed(candidates[job]):  # of two rows for one run, the later holds
            hashed = _NO_NOTES if row["run"] == keys[job] else _hashed_notes(job, row, confirmed)
            if hashed is not None:
                confirmed.add(hashed)
                outdated = [*hashed.mesh, *hashed.problem, *row.get(INPUT_NOTES, ())]
                row = _with_todays_notes(row, job.problem(), outdated=outdated)
                finished[keys[job]] = _without_lost_solution(row, directory)
                break
    return {keys[job]: job for job in jobs}, finished


def append_row(directory: Path, row: Row) -> None:
    """Add a line to the ledger, and wait until it is on disk."""
    line = json.dumps(row).encode() + b"\n"
    with (directory / LEDGER).open("a+b") as file:
        if file.tell():
            file.seek(-1, os.SEEK_END)
            if file.read(1) != b"\n":  # a crash cut the last line short
                line = b"\n" + line
        append(directory / LEDGER, line)
        os.fsync(file.fileno())


def _read_rows(directory: Path) -> Iterator[Row]:
    """The ledger's rows in order. A damaged line is skipped, so its run is made again."""
    ledger = directory / LEDGER
    for line in ledger.read_bytes().splitlines() if ledger.is_file() else []:
        try:
            row = json.loads(line)
        except ValueError:
            continue
        if isinstance(row, dict) and "run" in row:
            row.setdefault("ddopt_version", _FIRST_RELEASE)
            yield row


def _rows_with_same_labels(jobs: Sequence[Job], rows: Iterable[Row]) -> dict[Job, list[Row]]:
    """For each job, the rows that may be its own. All jobs of a batch label the same columns."""

    def labels(row: Row) -> str:
        return json.dumps([row.get(column) for column in jobs[0].labels], default=str)

    by_labels = defaultdict(list)
    for row in rows:
        by_labels[labels(row)].append(row)
    return {job: by_labels[labels(job.labels)] for job in jobs}


def _hashed_notes(job: Job, row: Row, confirmed: Iterable[_InputNotes]) -> _InputNotes | None:
    """The notes with which release 0.1 or 0.2 gave this job the row's key. None if none do."""
    if "warnings" in row:  # the column came after 0.2
        return None
    problem = job.problem()
    today = _InputNotes(tuple(map(str, problem.mesh.notes)), tuple(map(str, problem.notes)))
    if "notes" in row:
        others = _possible_input_notes(row["notes"], in_time=problem.time is not None)
    else:
        others = iter(confirmed)
    # Release 0.1 knew no exact solutions. A row that could use one has an `error`, even if empty.
    with_exact = row["ddopt_version"] != _FIRST_RELEASE or "error" in row
    for notes in dict.fromkeys([today, *others]):
        if job.key(notes, with_exact=with_exact) == row["run"]:
            return notes
    return None


def _possible_input_notes(notes: Sequence[str], *, in_time: bool) -> Iterator[_InputNotes]:
    """Each way to split a row's notes into those of the mesh, those of the problem, and others.

    A row has the notes on the time steps, if any; then on the mesh, the problem and the solve.
    """
    for start, middle, end in itertools.combinations_with_replacement(range(len(notes) + 1), 3):
        if in_time or start == 0:
            yield _InputNotes(tuple(notes[start:middle]), tuple(notes[middle:end]))


def _with_todays_notes(row: Row, problem: Problem, *, outdated: Sequence[str]) -> Row:
    """The row with today's notes on its input, so that a warning that is new is not lost.

    They replace their earlier wordings: the `outdated` notes, and any warning that has the code and
    the subject of a new one.
    """
    today = {note.text: note for note in map(as_note, (*problem.mesh.notes, *problem.notes))}
    stored = [as_note(note) for note in stored_notes(row)]
    new = [note for note in today.values() if note not in stored]
    reworded = {(note.code, note.subject) for note in new if note.code != UNCODED}
    notes = []
    for note in stored:
        if note in today:
            notes.append(today[note])  # with its code
        elif (note.code, note.subject) not in reworded and note not in outdated:
            notes.append(note)
    notes += new
    return row | {
        "notes": [note.text for note in notes],
        "warnings": [note.summary() for note in warnings_in(notes)],
    }


def _without_lost_solution(row: Row, directory: Path) -> Row:
    """Drop the column `solution` if the result files that it names have been deleted."""
    if "solution" in row and not (directory / row["solution"] / ARRAYS).is_file():
        return {column: value for column, value in row.items() if column != "solution"}
    return row


def _encode(value: Any, overrides: Mapping[str, object]) -> Iterator[bytes]:
    """The bytes to hash. `overrides` replaces some fields' values, by names like "Mesh.notes"."""
    kind = type(value)
    yield kind.__name__.encode()
    if isinstance(value, np.ndarray):
        yield repr(value.shape).encode() + value.tobytes()
    elif kind.__module__.startswith("ddopt.") and kind.__name__ in _HASHED_FIELDS:
        yield from _encode(_hashed_values(value, overrides), overrides)
    elif isinstance(value, Mapping):
        yield from _encode(list(value.items()), overrides)
    elif isinstance(value, list | tuple):
        for entry in value:
            yield from _encode(entry, overrides)
        yield b"]"
    elif isinstance(value, str | int | float | None):
        yield repr(value).encode()
    elif is_dataclass(value):  # a user's own formulation, whose code decides the result too
        given = {field.name: getattr(value, field.name) for field in fields(value)}
        yield from _encode([given, *map(_user_definitions, kind.__mro__)], overrides)
    else:  # such as a function, with its code and the values that it uses
        yield cloudpickle.dumps(value)
        with contextlib.suppress(OSError, TypeError):  # one of a module is pickled only by name
            yield inspect.getsource(value).encode()


def _hashed_values(value: Any, overrides: Mapping[str, object]) -> list[Any]:
    """What counts of an instance of a class in `_HASHED_FIELDS`."""
    kind = type(value).__name__
    hashed, declared = _HASHED_FIELDS[kind], {field.name: field for field in fields(value)}

    def get(name: str) -> Any:
        return overrides.get(f"{kind}.{name}", getattr(value, name))

    values = [get(name) for name in hashed.always.split()]
    for name in sorted(hashed.optional.split()):
        if not _is_default(declared[name], get(name)):
            values.append((name, get(name)))
    return values


def _is_default(field: Field[Any], value: Any) -> bool:
    """Any empty container counts as the default, if that is an empty one."""
    default = field.default if field.default_factory is MISSING else field.default_factory()
    if isinstance(default, Mapping | list | tuple) and not default:
        return isinstance(value, Mapping | list | tuple) and not value
    return isinstance(value, str | int | float | None) and bool(value == default)


def _user_definitions(kind: type) -> dict[str, Any]:
    """What a user's class defines. A pickle of the whole class would differ in each process."""
    if kind.__module__.partition(".")[0] in ("ddopt", "abc", "builtins"):
        return {}
    return {
        name: member.fget if isinstance(member, property) else member
        for name, member in vars(kind).items()
        if not name.startswith(("__", "_abc_"))
    }
