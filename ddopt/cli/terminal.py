"""Printing. Results go to standard output, and progress and warnings to standard error."""

from __future__ import annotations

import contextlib
import itertools
import logging
import shutil
import signal
import sys
import textwrap
import threading
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from ddopt.io.folders import FIGURES, REPORT, SOLUTIONS, TABLE
from ddopt.notes import WARNING_PREFIX, as_note

if TYPE_CHECKING:
    from ddopt.report.content import TextTable

_MAX_WIDTH = 100  # longer lines are hard to read
_GAP = "  "  # between columns, and before a sentence's further lines


@contextlib.contextmanager
def progress(verbose: bool) -> Iterator[Callable[[str], None] | None]:
    """Give a function that shows its text in a status line, or None if there is no terminal.

    With `verbose`, each stage that ddopt logs during the block is printed too.
    """
    with contextlib.ExitStack() as stack:
        update = None
        if sys.stderr.isatty():
            from rich.console import Console
            from rich.text import Text

            stack.callback(_join_status_thread)
            status = stack.enter_context(Console(stderr=True).status("starting"))

            def update(text: str) -> None:
                status.update(Text(text))

        logger, handler = logging.getLogger("ddopt"), logging.StreamHandler(sys.stderr)
        # Warnings are printed at the end, with the other notes.
        handler.addFilter(lambda record: verbose and record.levelno == logging.INFO)
        stack.callback(logger.setLevel, logger.level)
        logger.setLevel(logging.INFO)
        logger.addHandler(handler)
        stack.callback(logger.removeHandler, handler)
        yield update


@contextlib.contextmanager
def batch_progress(verbose: bool) -> Iterator[Callable[[str], None]]:
    """Give a function that shows a batch's progress, and with `verbose` prints each line.

    During the block, a queueing system's SIGTERM ends the runs as Ctrl-C does.
    """
    with contextlib.ExitStack() as stack:
        before = signal.signal(signal.SIGTERM, signal.default_int_handler)
        stack.callback(signal.signal, signal.SIGTERM, before)
        update = stack.enter_context(progress(verbose=False))
        # What holds up a cluster cannot wait for the end, as other warnings do.
        logger, handler = logging.getLogger("ddopt.cluster"), logging.StreamHandler(sys.stderr)
        handler.setFormatter(logging.Formatter("ddopt: warning: %(message)s"))
        logger.addHandler(handler)
        stack.callback(logger.removeHandler, handler)

        def report(text: str) -> None:
            if verbose:
                print(text, file=sys.stderr, flush=True)
            if update:
                update(text)

        yield report


def _join_status_thread() -> None:
    """Wait for the status line's thread to end: figures are drawn in parallel only without it."""
    for thread in threading.enumerate():
        if type(thread).__module__.startswith("rich."):
            thread.join(1)


def width() -> int:
    """The terminal's columns, or 80 where there is none."""
    return min(shutil.get_terminal_size().columns, _MAX_WIDTH)


def show_table(table: TextTable, limit: int | None = None) -> None:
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


def show_tables(tables: Iterable[TextTable], limit: int | None = None) -> None:
    for table in tables:
        show_table(table, limit)


def _column_widths(table: TextTable, limit: int | None) -> list[int]:
    """Narrow the columns until they fit: first by wrapping headings, and then any cell's words."""
    columns = list(zip(table.headings, *table.rows, strict=True))
    widths = [max(map(len, column)) for column in columns]
    longest_words = [max(map(len, " ".join(column).split()), default=1) for column in columns]
    longest_cells = [
        max([word, *map(len, column[1:])])
        for word, column in zip(longest_words, columns, strict=True)
    ]
    for floors in (longest_cells, longest_words):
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
    """Say where a study's files are."""
    print(f"Results are in {folder / (REPORT if report else TABLE)}")
    for wanted, name in ((figures, FIGURES), (solutions, SOLUTIONS)):
        if wanted and (folder / name).is_dir():
            print(f"The {name} are in {folder / name}")


def warn(notes: Iterable[str], kind: str = "warning") -> None:
    """Print each as "ddopt: KIND: ..." on standard error, after the results so far."""
    sys.stdout.flush()
    for note in notes:
        print(f"ddopt: {kind}: {note}", file=sys.stderr)


def show_notes(notes: Iterable[str]) -> None:
    for note in map(as_note, dict.fromkeys(notes)):
        warn([note.removeprefix(WARNING_PREFIX)], "warning" if note.warns else "note")
