"""Let one run at a time write in a folder.

The lock is the operating system's, on a file in the folder, so it ends with its process however
that ends. The file alone means nothing, and is removed after the run.
"""

from __future__ import annotations

import contextlib
import os
import sys
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from ddopt.errors import InputError
from ddopt.io.writing import check_writable, remove_if_empty

_LOCK = ".ddopt-lock"

# The files that this process has locked, and by folder the thread that holds it.
_held: set[BinaryIO] = set()
_holders: dict[Path, int] = {}


@contextlib.contextmanager
def locked(directory: Path) -> Iterator[bool]:
    """Hold the folder during the block, or refuse it if another process or thread does.

    Gives whether this thread held it already, as when a user's `on_step` saves a result there.
    A folder that was made for the lock goes again if it stays empty.
    """
    check_writable(directory)
    folder = directory.resolve()
    if _holders.get(folder) == threading.get_ident():
        yield True
        return
    with contextlib.ExitStack() as stack:
        stack.callback(remove_if_empty, [p for p in (folder, *folder.parents) if not p.exists()])
        try:
            file = _acquire(folder / _LOCK)
        except BlockingIOError:
            raise busy_error(directory) from None
        stack.callback(_release, file)
        _holders[folder] = threading.get_ident()
        stack.callback(_holders.pop, folder, None)
        yield False


def busy_error(directory: Path) -> InputError:
    return InputError(
        f"{directory}: another run of ddopt is writing there. Wait until it ends, or choose"
        " another folder with --out."
    )


def _acquire(path: Path) -> BinaryIO:
    """The file, open and locked. Raises `BlockingIOError` if another has locked it."""
    while True:
        path.parent.mkdir(parents=True, exist_ok=True)
        with contextlib.ExitStack() as stack:
            file = stack.enter_context(path.open("ab"))
            _lock(file)
            # The last holder may have removed the file since we opened it. Then try the new one.
            with contextlib.suppress(FileNotFoundError):
                if os.path.samestat(os.fstat(file.fileno()), path.stat()):
                    stack.pop_all()
                    _held.add(file)
                    return file


def _release(file: BinaryIO) -> None:
    """Remove the file while it is locked. Windows removes no open file, which is as safe."""
    if file not in _held:  # this is a forked process, and the lock is its parent's
        return
    _held.remove(file)
    with file, contextlib.suppress(OSError):
        if sys.platform == "win32":
            file.close()
        Path(file.name).unlink()


def _lock(file: BinaryIO) -> None:
    """On a file system without locks, as some clusters have, the run goes ahead without one."""
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):  # Windows says "busy" by the second
        raise BlockingIOError from None
    except OSError:
        pass


def _close_inherited() -> None:
    """A forked process shares its parent's locks, and would keep them if that were killed."""
    _holders.clear()
    while _held:
        _held.pop().close()


if sys.platform != "win32":
    os.register_at_fork(after_in_child=_close_inherited)
