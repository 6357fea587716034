"""What a sweep and a benchmark have in common: a row for each run."""

from __future__ import annotations

import contextlib
import copy
import logging
import os
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar

from ddopt.checked import checked
from ddopt.notes import WARNING_PREFIX
from ddopt.report.files import save_study
from ddopt.studies.batch import Batch
from ddopt.studies.study import Study


@dataclass(frozen=True, eq=False, repr=False)
class Runs(Study):
    _batch: Batch
    _command: ClassVar[str]

    def __post_init__(self) -> None:
        if self.stopped:
            logging.getLogger("ddopt").warning(f"{WARNING_PREFIX}{self.stopped} {self!r}")

    @property
    def stopped(self) -> str:
        """Why some runs are missing, such as Ctrl-C. Empty if none is."""
        return self._batch.stopped

    def rows(self) -> list[dict[str, Any]]:
        """The rows of results.csv; `pandas.DataFrame` takes them as they are."""
        return copy.deepcopy(self._batch.rows)

    @checked
    def save(
        self, directory: str | os.PathLike[str], *, report: bool = True, figures: str | None = None
    ) -> None:
        """Write results.csv, and unless told otherwise report.html.

        `figures` is "pdf", "svg" or "png", and writes each figure of the report to figures/.
        """
        if self._batch.rows:
            save_study(
                Path(directory),
                self._command,
                rows=self._batch.rows,
                describe=self._report,
                page=report,
                figures=figures,
            )

    def __repr__(self) -> str:
        rows = self._batch.rows
        solved = sum(row["status"] == "solved" for row in rows)
        return f"{type(self).__name__}({len(rows)} of {self._batch.total} runs, {solved} solved)"


@contextlib.contextmanager
def working_folder(out: str | os.PathLike[str] | None) -> Iterator[Path]:
    """The folder for a batch's ledger: the user's, or else one that is gone afterwards."""
    if out is not None:
        yield Path(out)
        return
    with tempfile.TemporaryDirectory(prefix="ddopt-") as name:
        yield Path(name)
