"""Printing. Results go to standard output, and progress and warnings to standard error."""

from __future__ import annotations

import contextlib
import logging
import re
import sys
import textwrap
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

from ddopt.errors import WARNING
from ddopt.io.files import check_writable
from ddopt.report.findings import Table


@contextlib.contextmanager
def progress(verbose: bool) -> Iterator[Callable[[str], None] | None]:
    """A live line on a terminal. Elsewhere nothing, unless `verbose` asks for the stages."""
    with contextlib.ExitStack() as stack:
        update = None
        if sys.stderr.isatty():
            from rich.console import Console
            from rich.text import Text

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


def show_table(table: Table) -> None:
    """Plain aligned text, which is never cut or wrapped, and pastes as it is."""
    widths = [max(map(len, column)) for column in zip(table.headings, *table.rows, strict=True)]
    for row in (table.headings, ["-" * width for width in widths], *table.rows):
        print(
            "  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip()
        )
    print()


def show_sentences(sentences: Iterable[str]) -> None:
    for sentence in filter(None, sentences):
        print(
            textwrap.fill(sentence, 100, subsequent_indent="  ")
            if sys.stdout.isatty()
            else sentence
        )


def warn(notes: Iterable[str], kind: str = "warning") -> None:
    sys.stdout.flush()
    for note in notes:
        print(f"ddopt: {kind}: {note}", file=sys.stderr)


def show_notes(notes: Iterable[str]) -> None:
    for note in dict.fromkeys(notes):
        warn([note.removeprefix(WARNING)], "warning" if note.startswith(WARNING) else "note")


def output_folder(given: Path | None, name: str) -> Path:
    plain = re.sub(r"\W+", "-", name).strip("-")[:60] or "ddopt"
    folder = given or Path(f"{plain}-results")
    check_writable(folder)
    return folder
