"""Read the wanted columns of a table: delimited text, an Excel workbook or a NumPy archive.

A reader for each format gives the columns as the file holds them, and `screen` makes readings of
them. Neither a workbook's formulas nor an archive's pickles are ever run.
"""

from __future__ import annotations

import csv
import re
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ddopt.arrays import Floats
from ddopt.errors import DATE_REMEDY, InputError, suggest
from ddopt.io.files import check_file, is_guessed, read_text
from ddopt.io.tables import foreign
from ddopt.io.tables.account import Account, check_declared_lines, sort_lines
from ddopt.io.tables.cells import UNSAVED
from ddopt.io.tables.headings import (
    HEADING_ROWS,
    Header,
    Request,
    Row,
    find_columns,
    find_header,
    missing_columns,
)
from ddopt.io.tables.rows import Columns, check_row_count, read_rows
from ddopt.io.tables.screen import screen
from ddopt.io.tables.workbook import read_sheets

_DELIMITERS = ("\t", ";", "|", ",", " ")

# Between spaces, a quoted text is one cell, and a unit in brackets goes with the word before it.
_WORD = re.compile(r'"[^"]*"|\S+')
_HEADING = re.compile(r'"[^"]*"|[^\s\[(]+(?:\s*(?:\[[^\]]*\]|\([^)]*\)))?')

# An array with a column for each axis also stands for the columns named by this letter.
_LETTER_OF_ARRAY = {"e": "e", "gradient": "e", "s": "s", "flux": "s"}

_Reader = Callable[[Path, Request], Columns]


def read_columns(path: Path, request: Request, reader: _Reader | None = None) -> Columns:
    """The readings of a file. Its suffix chooses the reader, unless one is given."""
    check_file(path)
    try:
        columns = screen((reader or _reader_for(path))(path, request), request)
    except InputError as error:
        raise InputError(f"{path}: {str(error).removeprefix(f'{path}: ')}") from None
    rows = len(next(iter(columns.values.values())))
    return replace(columns, notes=columns.account.notes(path.name, rows))


def _reader_for(path: Path) -> _Reader:
    suffix = path.suffix.lower()
    foreign.refuse_by_suffix(suffix)
    readers = {".xlsx": _read_workbook, ".xlsm": _read_workbook, ".npz": _read_archive}
    return readers.get(suffix, _read_delimited)


def _read_delimited(path: Path, request: Request) -> Columns:
    text = read_text(path, request.encoding)
    foreign.refuse_by_start(text, by_number=request.by_number)
    lines = text.removesuffix("\n").split("\n")
    check_row_count(len(lines) - HEADING_ROWS)
    check_declared_lines(request, len(lines))
    header = _header_of_text(lines[:HEADING_ROWS], request)
    found = _read_with_numpy(lines, header, request)
    if found is None:
        found = read_rows(_split_lines(lines, header.delimiter), header, request)
    name = next((n for names in found.labels.values() for n in names if not n.isascii()), None)
    if name and not request.encoding and is_guessed(path):
        found.account.remarks.append(
            f"is not UTF-8, so its names were read as Windows-1252, as in '{name}'. If that is"
            " wrong, give its `encoding`, or save it as UTF-8."
        )
    return found


def _header_of_text(top: list[str], request: Request) -> Header:
    """Try tabs, semicolons, bars, commas and spaces, until one reveals the wanted headings."""
    tried = []
    # A single column fits every delimiter, so those that occur are tried first.
    last = next((line for line in reversed(top) if any(map(str.isdigit, line))), "").strip(" ")
    for delimiter in sorted(_DELIMITERS, key=lambda delimiter: delimiter not in last):
        header = find_header(_split_lines(top, delimiter, headings=True), request, delimiter)
        if header and header.found:
            return header
        if header:
            tried.append(header.headings)
    if not tried:
        raise InputError("is empty. Add a row of headings and the data.")
    raise missing_columns(
        next((headings for headings in tried if len(headings) > 1), tried[0]), request
    )


def _split_lines(lines: Sequence[str], delimiter: str, *, headings: bool = False) -> Iterator[Row]:
    """A row for each line."""
    if delimiter == " ":
        for number, line in enumerate(lines, start=1):
            cells = _HEADING.findall(line.lstrip(" #%")) if headings else _WORD.findall(line)
            yield Row(number, cells, _begins_quoted(line))
        return
    reader = csv.reader((f"{line}\n" for line in lines), delimiter=delimiter, skipinitialspace=True)
    done = 0
    try:
        for cells in reader:
            yield Row(done + 1, cells, _begins_quoted(lines[done]))
            # A quoted cell may run on over further lines. The cells after its closing quote belong
            # to the row above, and are cut off. But if the opening quote is followed by several
            # cells, it is a stray one that has swallowed rows, and those lines are given whole.
            stray = reader.line_num > done + 1 and lines[done].split('"')[-1].count(delimiter) > 1
            for index in range(done + 1, reader.line_num):
                inside = lines[index] if stray else lines[index].partition('"' + delimiter)[0]
                yield Row(index + 1, inside.split(delimiter), continues=True)
            done = reader.line_num
    except csv.Error as error:
        raise InputError(
            f"line {done + 1}: {error}. Look for a quote that is not closed."
        ) from None


def _begins_quoted(line: str) -> bool:
    return line.lstrip(" ").startswith(('"', "'"))


def _read_with_numpy(lines: list[str], header: Header, request: Request) -> Columns | None:
    """The fast path, for a clean block of numbers. None leaves the lines to `read_rows`."""
    plain = request.decimal != "," and header.delimiter != ";" and header.found == header.numeric
    if not plain or request.read_lines or request.skip_lines:
        return None
    body, delimiter = lines[header.start - 1 :], header.delimiter.strip(" ") or None
    try:
        with warnings.catch_warnings(action="ignore"):
            values = np.loadtxt(body, delimiter=delimiter, comments=None, ndmin=2)
    except ValueError:
        return None
    if values.size == 0 or values.shape[1] != len(header.headings) or not np.isfinite(values).all():
        return None
    filled = np.array([bool(line.strip()) for line in body])
    rest = [
        *_split_lines(lines[: header.start - 1], header.delimiter),
        *(Row(header.start + int(i), []) for i in np.flatnonzero(~filled)),
    ]
    unread = {
        header.name(i): column
        for i, column in enumerate(values.T)
        if i not in header.found.values()
    }
    account = Account(ignored=list(map(repr, unread)))
    sort_lines(rest, header, request, account)
    return Columns(
        values={name: values[:, column] for name, column in header.found.items()},
        lines=header.start + np.flatnonzero(filled),
        unread=unread,
        account=account,
    )


def _read_workbook(path: Path, request: Request) -> Columns:
    """The sheet that the request names, or else the only one that has the wanted headings."""
    sheets = read_sheets(path)
    if request.sheet is not None:
        if request.sheet not in sheets:
            raise InputError(f"has no sheet '{request.sheet}'. {suggest(request.sheet, sheets)}")
        sheets = {request.sheet: sheets[request.sheet]}
    searched = {
        name: find_header(rows[:HEADING_ROWS], request, "") for name, rows in sheets.items()
    }
    headers = {name: header for name, header in searched.items() if header}
    fitting = [name for name, header in headers.items() if header.found]
    if len(fitting) > 1:
        raise InputError(f'the sheets {fitting} all fit. Choose one: sheet = "{fitting[0]}".')
    if not fitting:
        raise missing_columns(next((header.headings for header in headers.values()), []), request)
    rows, header = sheets[fitting[0]], headers[fitting[0]]
    check_declared_lines(request, len(rows))
    return read_rows((_without_unread_formulas(row, header) for row in rows), header, request)


def _without_unread_formulas(row: Row, header: Header) -> Row:
    """A formula that has no value matters only in a column of numbers that is read."""
    read = header.numeric.values()
    cells = [None if c == UNSAVED and i not in read else c for i, c in enumerate(row.cells)]
    return row._replace(cells=cells)


def _read_archive(path: Path, request: Request) -> Columns:
    try:
        with np.load(path, allow_pickle=False) as archive:
            arrays = {name: archive[name] for name in archive.files}
    except Exception as error:  # zipfile, zlib and NumPy each have their own
        cause = "holds pickled objects" if "pickle" in str(error) else f"is damaged ({error})"
        raise InputError(f"{cause}. Save plain arrays of numbers with numpy.savez.") from None
    return pick_arrays(arrays, request)


def pick_arrays(arrays: Mapping[str, Any], request: Request) -> Columns:
    """The wanted columns of named arrays. `e` with three columns stands for ex, ey and ez."""
    renamed = {
        str(request.columns[key]).casefold(): _LETTER_OF_ARRAY[key]
        for key in _LETTER_OF_ARRAY
        if key in request.columns
    }
    named: dict[str, Floats] = {}
    unusable = []
    for name, array in arrays.items():
        letter = (_LETTER_OF_ARRAY | renamed).get(name.casefold())
        if np.ndim(array) == 1 or np.shape(array)[1:] == (1,):
            named[name] = np.ravel(array)
        elif np.ndim(array) == 2 and letter:
            named |= {letter + axis: column for axis, column in zip("xyz", array.T, strict=False)}
        else:
            unusable.append(repr(name))
    found = find_columns(list(named), request)
    if any(name not in found for name in request.required):
        raise missing_columns(list(named) or list(arrays), request)
    values = {name: list(named.values())[column] for name, column in found.items()}
    if len({len(column) for column in values.values()}) > 1:
        lengths = ", ".join(f"{name} {len(column)}" for name, column in values.items())
        raise InputError(f"its arrays differ in length ({lengths}). Give them one length.")
    labels = {name: list(map(str, values.pop(name))) for name in request.labels if name in values}
    for name, column in values.items():
        check_row_count(len(column))
        if column.dtype.kind in "mM":
            raise InputError(f"{name}: holds dates or durations. {DATE_REMEDY}")
        if column.dtype.kind not in "iuf" or len(column) == 0:
            raise InputError(f"{name}: holds no real numbers. Save it as floats.")
    ignored = [repr(name) for i, name in enumerate(named) if i not in found.values()]
    return Columns(
        values={name: column.astype(float) for name, column in values.items()},
        labels=labels,
        account=Account(ignored=ignored + unusable),
    )
