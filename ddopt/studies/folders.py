"""The names of a study's files, and the check that no command replaces what it did not write.

A file's owner is told from how the file begins, and a subfolder's from a marker file inside it.
"""

from __future__ import annotations

import os
import re
from collections.abc import Iterable
from pathlib import Path

from ddopt.errors import InputError
from ddopt.io.files import check_writable

TABLE, REPORT, FIGURES, SOLUTIONS = "results.csv", "report.html", "figures", "solutions"
LEDGER = "runs.jsonl"

# What `ddopt solve` writes.
_RESULT_FILES = (
    "summary.json",
    "arrays.npz",
    "solution.vtu",
    "series.csv",
    "solution.pvd",
    "misfits.csv",
)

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
    "summary.json": {"solve": r'\{\s*"format": \d+,'},
    "series.csv": {"solve": r"time,.*stored_energy,"},
    "solution.pvd": {
        "solve": r'<\?xml[^\n]*\n<VTKFile type="Collection".*(steps/step-|<Collection>\n</)'
    },
}
_BEGINNING_BYTES = 65536  # enough for the header of a wide table, or a page's styles and title


def check_folder(directory: Path, command: str, subfolders: Iterable[str] = ()) -> None:
    """Refuse a folder in which `command` would replace another command's files, or the user's.

    `subfolders` are those of FIGURES and SOLUTIONS that it is going to write in.
    """
    check_writable(directory)
    for folder in (directory.resolve(), *directory.resolve().parents[:1]):
        owner = _marked_owner(folder)
        if owner:
            raise _refusal(folder, owner, command)
    names = _RESULT_FILES if command == "solve" else (TABLE, LEDGER, REPORT, *subfolders)
    for path in (directory / name for name in names):
        if _holds_something(path) and _owner(path) != command:
            raise _refusal(path, _owner(path), command)


def marked_subfolder(directory: Path, name: str, command: str) -> Path:
    """Make the folder of figures or of solutions, and mark it as this command's."""
    (directory / name).mkdir(parents=True, exist_ok=True)
    (directory / name / _MARK).write_text(command + "\n", encoding="utf-8")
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
    if path.name in _RESULT_FILES and path.name not in _BEGINNINGS:  # written with the summary
        path = path.with_name("summary.json")
    if not path.is_file():
        return None
    with path.open("rb") as file:
        beginning = file.read(_BEGINNING_BYTES).decode(errors="replace")
    patterns = _BEGINNINGS[path.name].items()
    return next((name for name, form in patterns if re.match(form, beginning, re.DOTALL)), None)


def _marked_owner(folder: Path) -> str | None:
    mark = folder / _MARK
    return mark.read_text(errors="replace").strip()[:20] if mark.is_file() else None


def _refusal(path: Path, owner: str | None, command: str) -> InputError:
    whose = f"belongs to `ddopt {owner}`" if owner else "is not ddopt's own"
    return InputError(
        f"{path}: {whose}, and `ddopt {command}` will not write over it."
        " Choose another folder with --out, or move it away."
    )
