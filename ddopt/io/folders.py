"""The names of ddopt's files, and the check that no command replaces what it did not write.

A file's owner is told from what the file holds, and a subfolder's from a marker file inside it.
"""

from __future__ import annotations

import contextlib
import mmap
import os
import re
from collections.abc import Iterable, Iterator
from pathlib import Path

from ddopt.errors import InputError
from ddopt.io.lock import busy_error, locked
from ddopt.io.writing import staged

TABLE, REPORT, FIGURES, SOLUTIONS = "results.csv", "report.html", "figures", "solutions"
LEDGER = "runs.jsonl"

# What `ddopt solve` writes.
SUMMARY, ARRAYS, FIELDS, MISFITS = "summary.json", "arrays.npz", "solution.vtu", "misfits.csv"
SERIES, COLLECTION, STEPS = "series.csv", "solution.pvd", "steps"

# In the folders of figures and of solutions, this file names the command that writes there.
_MARK = ".ddopt"

# By file name and then by command, a pattern for how the file begins, in every release.
_BEGINNINGS = {
    TABLE: {
        "sweep": r"\W*vary\.[^\n]*status",
        "bench": r"\W*instance\W+configuration\W",
        "compare": r"[^\n]*distance_to_hard",
    },
    LEDGER: {"sweep": r'\{"vary\.', "bench": r'\{"instance": '},
    REPORT: {
        "sweep": r".*: sweep</title>",
        "bench": r".*<title>Benchmark</title>",
        "compare": r".*: hard constraint against penalty</title>",
    },
    SUMMARY: {"solve": r'\{\s*"format": \d+,'},
    MISFITS: {"solve": "name,component,row,x,y,"},
    SERIES: {"solve": r"time,.*stored_energy,"},
    COLLECTION: {
        "solve": r'<\?xml[^\n]*\n<VTKFile type="Collection".*(steps/step-|<Collection>\n</)'
    },
}

# The beginning reaches to the end of the line in which this many bytes end. So it holds a page's
# styles and title, and a table's heading however long that is.
_BEGINNING_BYTES = 65536

# The files of `ddopt export` begin as any other model's. By suffix, a name that each of ours holds.
EXPORTED = {
    ".nl": b"compatibility[0,0]",
    ".row": b"compatibility[0,0]",
    ".col": b"s[0,0]",
    ".export": b'"ddopt_export"',
}


@contextlib.contextmanager
def claimed(directory: Path, command: str, optional: Iterable[str] = ()) -> Iterator[None]:
    """Lock the folder, unless `command` would replace another command's files, or the user's.

    `optional` names those of FIGURES, SOLUTIONS and MISFITS that it is going to write.
    """
    for folder in (directory.resolve(), *directory.resolve().parents[:1]):
        owner = _marked_owner(folder)
        if owner:
            raise _refusal(folder, owner, command)
    of_solve, of_study = (SUMMARY, ARRAYS, FIELDS, SERIES, COLLECTION), (TABLE, LEDGER, REPORT)
    names = [*(of_solve if command == "solve" else of_study), *optional]
    with locked(directory) as was_held:
        if was_held and command == "solve":  # it would set aside the steps of the solve under way
            raise busy_error(directory)
        check_replaceable([directory / name for name in names], command)
        yield


def check_replaceable(paths: Iterable[Path], command: str) -> None:
    """Refuse the first of these that holds something which `command` did not write."""
    for path in paths:
        if _holds_something(path):
            owner = _owner(path)
            if owner != command:
                raise _refusal(path, owner, command)


def result_files(directory: Path) -> list[Path]:
    """The files in the folder that a solve wrote, with the summary first."""
    names = (SUMMARY, ARRAYS, FIELDS, MISFITS, SERIES, COLLECTION)
    files = [directory / name for name in names if (directory / name).is_file()]
    ours = [file for file in files if _owner(file) == "solve"]
    if {directory / SERIES, directory / COLLECTION} & set(ours):  # a step's file shows no owner
        ours += (directory / STEPS).glob(f"step-{'[0-9]' * 6}.vtu")
    return ours


def marked_subfolder(directory: Path, name: str, command: str) -> Path:
    """Make the folder of figures or of solutions, and mark it as this command's."""
    if _marked_owner(directory / name) != command:
        with staged(directory / name) as draft:
            (draft / _MARK).write_text(command + "\n", encoding="utf-8")
    return directory / name


def plain_name(text: str) -> str:
    """A part of a file's name that any system takes."""
    return re.sub(r"[^\w.]+", "-", text).strip("-.")[:60]


def distinct(names: Iterable[str]) -> list[str]:
    """Number the repeats, ignoring case as some file systems do: a, A, a give a, A-2, a-3."""
    found: list[str] = []
    for name in names:
        taken = {earlier.casefold() for earlier in found}
        choices = (f"{name}-{i}" if i > 1 else name for i in range(1, len(found) + 2))
        found.append(next(choice for choice in choices if choice.casefold() not in taken))
    return found


def _holds_something(path: Path) -> bool:
    """Whether writing here could lose anything. An empty file or subfolder of ours cannot."""
    if path.is_dir():
        return path.name not in (FIGURES, SOLUTIONS) or any(path.iterdir())
    return path.stat().st_size > 0 if path.is_file() else os.path.lexists(path)


def _owner(path: Path) -> str | None:
    """The command that wrote this file or subfolder, or None if ddopt did not."""
    if path.name in (FIGURES, SOLUTIONS):
        return _marked_owner(path)
    if path.name in (ARRAYS, FIELDS):  # written with the summary
        path = path.with_name(SUMMARY)
    if not path.is_file():
        return None
    with path.open("rb") as file:
        if path.suffix in EXPORTED:
            with mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
                return "export" if content.find(EXPORTED[path.suffix]) >= 0 else None
        beginning = (file.read(_BEGINNING_BYTES) + file.readline()).decode(errors="replace")
    patterns = _BEGINNINGS[path.name].items()
    return next((name for name, form in patterns if re.match(form, beginning, re.DOTALL)), None)


def _marked_owner(folder: Path) -> str | None:
    mark = folder / _MARK
    return mark.read_text(errors="replace").strip()[:20] if mark.is_file() else None


def _refusal(path: Path, owner: str | None, command: str) -> InputError:
    whose = f"belongs to `ddopt {owner}`" if owner else "is not ddopt's own"
    choice = "name with -o" if command == "export" else "folder with --out"
    return InputError(
        f"{path}: {whose}, and `ddopt {command}` will not write over it."
        f" Choose another {choice}, or move it away."
    )
