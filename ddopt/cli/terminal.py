"""Printing. Results go to standard output, and progress and warnings to standard error."""

from __future__ import annotations

import contextlib
import itertools
import logging
import re
import shutil
import sys
import textwrap
import threading
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

from ddopt.notes import WARNING_PREFIX, as_note
from ddopt.report.content import Table
from ddopt.studies.folders import FIGURES, REPORT, SOLUTIONS, TABLE

_MAX_WIDTH = 100  # longer lines are hard to read
_GAP = "  "


@contextlib.contextmanager
def progress(verbose: bool) -> Iterator[Callable[[str], None] | None]:
    """A live line on a terminal. Elsewhere nothing, unless `verbose` asks for the stages."""
    with contextlib.ExitStack() as stack:
        update = None
        if sys.stderr.isatty():
            from rich.console import Console
            from rich.text import Text

            stack.callback(_await_live_line)
            status = stack.enter_context(Console(stderr=True).status("starting"))

            def update(news: str) -> None:
                status.update(Text(news))

        logger, handler = logging.getLogger("ddopt"), logging.StreamHandler(sys.stderr)
        # Warnings are printed at the end, with the other notes.
        handler.addFilter(lambda record: verbose and record.levelno == logging.INFO)
        stack.callback(logger.setLevel, logger.level)
        logger.setLevel(logging.INFO)
        logger.addHandler(handler)
        stack.callback(logger.removeHandler, handler)
        yield update


def _await_live_line() -> None:
    """Wait for the live line's thread to end, since nothing is forked beside a thread."""
    for thread in threading.enumerate():
        if type(thread).__module__.startswith("rich."):
            thread.join(1)


def width() -> int:
    """The terminal's columns, or 80 where there is none."""
    return min(shutil.get_terminal_size().columns, _MAX_WIDTH)


def show_table(table: Table, limit: int | None = None) -> None:
    """Plain aligned text. To fit a `limit`, words go on further lines; a number is never cut."""
    widths = _column_widths(table, limit)
    for row in (table.headings, ["-" * size for size in widths], *table.rows):
        cells = [
            textwrap.wrap(cell, size, break_on_hyphens=False) if len(cell) > size else [cell]
            for cell, size in zip(row, widths, strict=True)
        ]
        for line in itertools.zip_longest(*cells, fillvalue=""):
            print(_GAP.join(map(str.ljust, line, widths)).rstrip())
    print()


def _column_widths(table: Table, limit: int | None) -> list[int]:
    """Narrow the columns until they fit: first at their headings' cost, and then the widest."""
    columns = list(zip(table.headings, *table.rows, strict=True))
    widths = [max(map(len, column)) for column in columns]
    words = [max(map(len, " ".join(column).split()), default=1) for column in columns]
    bodies = [max([least, *map(len, c[1:])]) for least, c in zip(words, columns, strict=True)]
    for floors in (bodies, words):
        while limit and sum(widths) + len(_GAP) * (len(widths) - 1) > limit and widths != floors:
            widest = max(range(len(widths)), key=lambda i: widths[i] - floors[i])
            widths[widest] -= 1
    return widths


def show_sentences(sentences: Iterable[str], limit: int | None = None) -> None:
    """Wrapped at the `limit`. Without one, they are wrapped only on a terminal."""
    limit = limit or (width() if sys.stdout.isatty() else None)
    for sentence in filter(None, sentences):
        print(textwrap.fill(sentence, limit, subsequent_indent=_GAP) if limit else sentence)


def show_files(
    folder: Path, *, report: bool = True, figures: str | None = None, solutions: bool = False
) -> None:
    print(f"Results are in {folder / (REPORT if report else TABLE)}")
    for wanted, name in ((figures, FIGURES), (solutions, SOLUTIONS)):
        if wanted and (folder / name).is_dir():
            print(f"The {name} are in {folder / name}")


def warn(notes: Iterable[str], kind: str = "warning") -> None:
    sys.stdout.flush()
    for note in notes:
        print(f"ddopt: {kind}: {note}", file=sys.stderr)


def show_notes(notes: Iterable[str]) -> None:
    for note in map(as_note, dict.fromkeys(notes)):
        warn([note.removeprefix(WARNING_PREFIX)], "warning" if note.warns else "note")


def output_folder(given: Path | None, name: str) -> Path:
    plain = re.sub(r"\W+", "-", name).strip("-")[:60] or "ddopt"
    return given or Path(f"{plain}-results")
