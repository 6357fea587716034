"""Write a study's folder: results.csv, report.html, figures/ and solutions/.

Matplotlib is imported only if something is drawn.
"""

from __future__ import annotations

import contextlib
import importlib
import os
import sys
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from ddopt.errors import InputError
from ddopt.io import folders
from ddopt.io.results import save_result
from ddopt.io.spreadsheet import write_rows
from ddopt.io.writing import staged
from ddopt.report.content import Report, html_page
from ddopt.report.parallel import draw_all, hand_over
from ddopt.result import Result
from ddopt.studies.startup import import_unwatched, owns_process

_FIGURE_FORMATS = ("pdf", "svg", "png")


def claimed_for_study(
    directory: Path, command: str, *, figures: str | None = None, solutions: bool = False
) -> contextlib.AbstractContextManager[None]:
    """Hold the folder for these files. A command does so from before its work to its report."""
    if figures is not None and figures not in _FIGURE_FORMATS:
        raise InputError(f"figures is {figures!r}. Choose from: {', '.join(_FIGURE_FORMATS)}.")
    subfolders = []
    if figures:
        subfolders.append(folders.FIGURES)
    if solutions:
        subfolders.append(folders.SOLUTIONS)
    return folders.claimed(directory, command, subfolders)


def save_study(
    directory: Path,
    command: str,
    *,
    rows: Sequence[Mapping[str, Any]],
    describe: Callable[[], Report],
    page: bool,
    figures: str | None,
    solutions: Mapping[str, Result] | None = None,
) -> None:
    """Write the rows and solutions first, so that no fault in drawing can lose them.

    command    the study's kind, such as "compare", with which its subfolders are marked
    describe   makes the report; it is called only if something is drawn
    page       whether to write report.html
    figures    the format of the files in figures/, or None for no files
    solutions  the results to save, by the names of their folders
    """
    draw = partial(
        _save_page_and_figures, directory, command, describe=describe, page=page, figures=figures
    )
    with claimed_for_study(directory, command, figures=figures, solutions=bool(solutions)):
        # The solutions come before the rows that name them.
        for name, result in (solutions or {}).items():
            subfolder = folders.marked_subfolder(directory, folders.SOLUTIONS, command)
            save_result(result, subfolder / name)
        # An earlier report would describe other rows.
        with staged(directory, obsolete=[directory / folders.REPORT]) as folder:
            write_rows(folder / folders.TABLE, rows)
        if (page or figures) and not hand_over(draw):
            draw()


def load_drawing() -> None:
    """Import Matplotlib and Jinja, which is slow, so a second process may do it ahead of time."""
    if "matplotlib" not in sys.modules:
        _import_matplotlib()
    importlib.import_module("ddopt.report.drawing")
    importlib.import_module("jinja2")


def _import_matplotlib() -> None:
    """Import it even if MPLBACKEND names a backend that is not installed. A report needs none.

    A notebook sets that variable for every program that it starts, in whatever environment.
    """
    backend = os.environ.pop("MPLBACKEND", None)
    try:
        if owns_process():
            import_unwatched("matplotlib")  # or Pyomo would follow it with pyplot
        import matplotlib
    finally:
        if backend is not None:
            os.environ["MPLBACKEND"] = backend
    if backend:
        with contextlib.suppress(ValueError):
            matplotlib.rcParams["backend"] = backend  # for the user's own figures


def _save_page_and_figures(
    directory: Path,
    command: str,
    *,
    describe: Callable[[], Report],
    page: bool,
    figures: str | None,
) -> None:
    load_drawing()
    from ddopt.report.drawing import for_page, for_print

    report = describe()
    plots = report.plots
    if page:
        images = draw_all([partial(for_page, plot) for plot in plots.values()])
        with staged(directory) as folder:
            (folder / folders.REPORT).write_text(html_page(report, images), encoding="utf-8")
    if figures and plots:
        files = draw_all([partial(for_print, plot, figures) for plot in plots.values()])
        with staged(folders.marked_subfolder(directory, folders.FIGURES, command)) as folder:
            for name, content in zip(plots, files, strict=True):
                (folder / f"{name}.{figures}").write_bytes(content)
