"""Delimited text: commas, semicolons, tabs, bars or runs of spaces."""

from __future__ import annotations

import csv
import re
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from ddopt.errors import InputError
from ddopt.io.files import is_guessed, read_text
from ddopt.io.tables import rows
from ddopt.io.tables.cells import Row
from ddopt.io.tables.headings import Request, missing_columns
from ddopt.io.tables.rows import Columns, Header

_DELIMITERS = ("\t", ";", "|", ",", " ")

# Between spaces, a quoted text is one cell, and a unit in brackets goes with the word before it.
_WORD = re.compile(r'"[^"]*"|\S+')
_HEADING = re.compile(r'"[^"]*"|[^\s\[(]+(?:\s*(?:\[[^\]]*\]|\([^)]*\)))?')


def read_delimited(path: Path, request: Request) -> Columns:
    lines = read_text(path, request.encoding).split("\n")
    rows.check_row_count(len(lines) - rows.HEADING_ROWS)
    top = lines[: rows.HEADING_ROWS]
    tried = []
    # A single column fits every delimiter, so those that occur are tried first.
    last = next((line for line in reversed(top) if any(map(str.isdigit, line))), "").strip(" ")
    for delimiter in sorted(_DELIMITERS, key=lambda delimiter: delimiter not in last):
        header = rows.find_header(_split(top, 0, delimiter, headings=True), request)
        if header and header.found:
            body = lines[header.line :]
            found = _read_plain(body, header, request, delimiter) or rows.read_rows(
                _split(body, header.line, delimiter), header, request, delimiter
            )
            return found if request.encoding else _noting_guessed_names(found, path)
        tried += [header.headings] if header else []
    if not tried:
        raise InputError("is empty. Add a row of headings and the data.")
    raise missing_columns(
        next((headings for headings in tried if len(headings) > 1), tried[0]), request
    )


def _noting_guessed_names(found: Columns, path: Path) -> Columns:
    names = (name for column in found.labels.values() for name in column if not name.isascii())
    if (name := next(names, None)) is None or not is_guessed(path):
        return found
    note = (
        f"is not UTF-8, so its names were read as Windows-1252, as in '{name}'. If that is wrong,"
        " give its `encoding`, or save it as UTF-8."
    )
    return replace(found, notes=(*found.notes, note))


def _split(
    lines: Sequence[str], before: int, delimiter: str, *, headings: bool = False
) -> Iterator[Row]:
    if delimiter == " ":
        for number, line in enumerate(lines, start=before + 1):
            yield number, _HEADING.findall(line.lstrip(" #%")) if headings else _WORD.findall(line)
        return
    reader = csv.reader((f"{line}\n" for line in lines), delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in reader:
            yield before + reader.line_num, cells
    except csv.Error as error:
        raise InputError(
            f"line {before + reader.line_num}: {error}. Look for a quote that is not closed."
        ) from None


def _read_plain(
    body: list[str], header: Header, request: Request, delimiter: str
) -> Columns | None:
    """A clean block of numbers, at NumPy's speed. Anything else takes the careful way."""
    if request.decimal == "," or delimiter == ";" or set(request.labels) & set(header.found):
        return None
    try:
        with warnings.catch_warnings(action="ignore"):
            values = np.loadtxt(
                body, delimiter=delimiter.strip(" ") or None, comments=None, ndmin=2
            )
    except ValueError:
        return None
    if values.size == 0 or values.shape[1] != len(header.headings) or not np.isfinite(values).all():
        return None
    lines = header.line + 1 + np.flatnonzero([bool(line.strip()) for line in body])
    return Columns({name: values[:, at] for name, at in header.found.items()}, lines=lines)
