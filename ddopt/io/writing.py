"""Write files so that nobody finds half of one, whatever ends the writing."""

from __future__ import annotations

import contextlib
import os
import shutil
from collections.abc import Iterable, Iterator
from pathlib import Path

from ddopt.errors import InputError
from ddopt.nlp.interrupts import uninterrupted

_DRAFT = ".ddopt-draft"


@contextlib.contextmanager
def staged(
    directory: Path, *, obsolete: Iterable[Path] = (), locked: bool = True
) -> Iterator[Path]:
    """A scratch folder whose files move into `directory` once all of them are written.

    The `obsolete` files go at the same time. JSON files move last, so that whoever finds a summary
    also finds the files that go with it.

    In a `locked` folder nobody else writes, so there one name serves for every scratch folder, and
    one that a killed process left is cleared away.
    """
    check_writable(directory)
    draft = directory / (_DRAFT if locked else f"{_DRAFT}-{os.urandom(8).hex()}")
    shutil.rmtree(draft, ignore_errors=True)
    try:
        draft.mkdir(parents=True)
        yield draft
        with uninterrupted():
            for file in obsolete:
                file.unlink(missing_ok=True)
            for file in sorted(draft.iterdir(), key=lambda file: file.suffix == ".json"):
                file.replace(directory / file.name)
    finally:
        shutil.rmtree(draft, ignore_errors=True)


def append(path: Path, addition: bytes, *, before: bytes = b"") -> None:
    """Add to a file, ahead of its last bytes `before`. If the disk is full, it stays as it was."""
    with path.open("r+b", buffering=0) as file:
        start = file.seek(-len(before), os.SEEK_END)
        try:
            left = addition + before
            while left:  # on a full disk, the first write is short and the second fails
                left = left[file.write(left) :]
        except OSError:
            file.truncate(start + len(before))
            file.seek(start)
            file.write(before)
            raise


def remove_if_empty(folders: Iterable[Path]) -> None:
    for folder in folders:
        with contextlib.suppress(OSError):
            folder.rmdir()


def check_writable(directory: Path) -> None:
    """Refuse an output folder before the work, and not after it."""
    existing = next(p for p in (directory, *directory.absolute().parents) if os.path.lexists(p))
    if not existing.is_dir() or not os.access(existing, os.W_OK):
        raise InputError(
            f"{directory}: cannot be written, as {existing} is not a writable folder."
            " Choose another place."
        )
