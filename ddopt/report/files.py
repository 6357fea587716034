"""Write a study's results.csv and report.html."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from ddopt.io.files import staged
from ddopt.io.spreadsheet import write_rows
from ddopt.result import Record
from ddopt.studies.compare import Lineup


def save_study(
    directory: Path, rows: Sequence[Mapping[str, Any]], page: Callable[[], str] | None
) -> None:
    """The rows come first, so that nothing in drawing the page can lose them."""
    with staged(directory) as folder:
        write_rows(folder / "results.csv", rows)
    (directory / "report.html").unlink(missing_ok=True)  # it would describe other rows
    if page:
        with staged(directory) as folder:
            (folder / "report.html").write_text(page(), encoding="utf-8")


def save_comparison(
    comparison: Lineup[Record], directory: str | os.PathLike[str], *, report: bool = True
) -> None:
    def page() -> str:
        from ddopt.report.comparison import comparison_page

        return comparison_page(comparison)

    save_study(Path(directory), comparison.rows(), page if report else None)
