"""The folder of a solve. In time, series.csv and solution.pvd grow as each step finishes.

They take the place of an earlier result before it is known whether the run will get to its end. So
that result is only set aside, and comes back if the input proves bad or a file cannot be written.
"""

from __future__ import annotations

import contextlib
import shutil
from collections.abc import Iterator
from pathlib import Path

from ddopt.errors import InputError
from ddopt.io.folders import COLLECTION, MISFITS, SERIES, STEPS, claimed, result_files
from ddopt.io.results import series_line, series_table, write_result
from ddopt.io.vtu import write_vtu
from ddopt.io.writing import append, remove_if_empty, staged
from ddopt.nlp.interrupts import uninterrupted
from ddopt.result import Result
from ddopt.series import FinishedStep

_OPENING = b'<?xml version="1.0"?>\n<VTKFile type="Collection" version="0.1">\n<Collection>\n'
_CLOSING = b"</Collection>\n</VTKFile>\n"

# The subfolder, beside each file of an earlier result, in which that waits for the run's end.
_ASIDE = ".ddopt-earlier"


@contextlib.contextmanager
def run_writer(directory: Path, *, observed: bool) -> Iterator[RunWriter]:
    """Hold the folder for the solve in the block, which writes misfits.csv if it is `observed`."""
    with claimed(directory, "solve", [MISFITS] if observed else []):
        writer = RunWriter(directory)
        try:
            yield writer
        except BaseException as error:
            if isinstance(error, InputError | OSError):
                writer.restore_earlier()  # should this fail too, nothing is discarded
            writer.discard_earlier()
            raise
        writer.discard_earlier()


class RunWriter:
    """Writes a solve's steps, if it has any, and then its result. Every file is always whole."""

    def __init__(self, directory: Path) -> None:
        self._directory = directory.absolute()  # a user's `on_step` may change the working folder
        self._waiting: list[FinishedStep] = []
        self._columns: list[str] = []  # of series.csv, once that is begun
        self._earlier: list[Path] = []  # where the files were that are set aside

    def add_step(self, step: FinishedStep) -> None:
        """Add a row to series.csv, and a file to solution.pvd."""
        self._waiting.append(step)
        if step.result is None:  # a given initial head lacks most columns, so it waits
            return
        with uninterrupted():
            if not self._columns:
                self._begin(list(step.row))
            while self._waiting:
                self._write(self._waiting.pop(0))

    def finish(self, result: Result) -> None:
        write_result(result, self._directory, keep_steps=bool(self._columns))

    def restore_earlier(self) -> None:
        """Put the earlier result back. Where there was none, the finished steps stay."""
        if not self._earlier:
            return
        with uninterrupted():
            if self._columns:  # or else the setting aside itself has failed
                for path in result_files(self._directory):
                    path.unlink()
            for path in reversed(self._earlier):
                _aside(path).replace(path)

    def discard_earlier(self) -> None:
        """Delete what was set aside, also by a run that was killed."""
        for folder in (self._directory, self._directory / STEPS):
            shutil.rmtree(folder / _ASIDE, ignore_errors=True)
        if self._columns:  # otherwise an empty folder of that name is the user's
            remove_if_empty([self._directory / STEPS])

    def _begin(self, columns: list[str]) -> None:
        """Set the earlier result aside, and start both files."""
        for path in result_files(self._directory):
            _aside(path).parent.mkdir(exist_ok=True)
            path.replace(_aside(path))
            self._earlier.append(path)
        self._columns = columns
        with staged(self._directory) as draft:
            (draft / SERIES).write_bytes(series_table(columns, []))
            (draft / COLLECTION).write_bytes(_OPENING + _CLOSING)

    def _write(self, step: FinishedStep) -> None:
        if step.save_fields:
            name = f"step-{step.index:06d}.vtu"
            with staged(self._directory / STEPS) as draft:
                write_vtu(
                    draft / name, step.mesh, step.head, step.result, conservative=step.conservative
                )
            entry = f'<DataSet timestep="{step.row["time"]!r}" file="{STEPS}/{name}"/>\n'
            append(self._directory / COLLECTION, entry.encode(), before=_CLOSING)
        append(self._directory / SERIES, series_line(step.row, self._columns))


def _aside(path: Path) -> Path:
    return path.parent / _ASIDE / path.name
