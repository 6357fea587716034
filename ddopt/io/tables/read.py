"""Read the wanted columns of a table in any of its formats."""

from __future__ import annotations

import contextlib
import csv
import itertools
import re
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ddopt.arrays import Floats
from ddopt.errors import InputError, suggest
from ddopt.io.files import check_file, is_guessed, read_text
from ddopt.io.tables import rows
from ddopt.io.tables.headings import Request, find_columns, missing_columns
from ddopt.io.tables.rows import Columns, Header, Row, screen
from ddopt.limits import MAX_ROWS

# --- Delimited text: commas, semicolons, tabs, bars or runs of spaces.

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


# --- Workbooks and NumPy archives. Neither formulas nor pickles are ever run.

# An array with a column for each axis also stands for the columns named by this letter.
_VECTORS = {"e": "e", "gradient": "e", "s": "s", "flux": "s"}


def read_workbook(path: Path, request: Request) -> Columns:
    import openpyxl

    try:
        with warnings.catch_warnings(action="ignore"), path.open("rb") as file:
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
            with contextlib.closing(book):
                sheets = {sheet.title: _cells(sheet) for sheet in book.worksheets}
    except Exception as error:  # openpyxl has no exception of its own for a damaged file
        raise InputError(f"is not a readable workbook ({error}). Save it again as xlsx.") from None
    if request.sheet is not None:
        if request.sheet not in sheets:
            raise InputError(f"has no sheet '{request.sheet}'. {suggest(request.sheet, sheets)}")
        sheets = {request.sheet: sheets[request.sheet]}
    tops = {name: cells[: rows.HEADING_ROWS] for name, cells in sheets.items()}
    headers = {name: h for name, top in tops.items() if (h := rows.find_header(top, request))}
    fitting = [name for name, header in headers.items() if header.found]
    if len(fitting) > 1:
        raise InputError(f'the sheets {fitting} all fit. Choose one: sheet = "{fitting[0]}".')
    if not fitting:
        raise missing_columns(next((header.headings for header in headers.values()), []), request)
    header = headers[fitting[0]]
    return rows.read_rows(sheets[fitting[0]][header.line :], header, request, "")


def _cells(sheet: Any) -> list[Row]:
    sheet.reset_dimensions()  # some writers state a wrong size
    return list(enumerate(itertools.islice(sheet.iter_rows(values_only=True), 2 * MAX_ROWS), 1))


def read_archive(path: Path, request: Request) -> Columns:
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
        str(request.columns[key]).casefold(): _VECTORS[key]
        for key in _VECTORS
        if key in request.columns
    }
    named: dict[str, Floats] = {}
    for name, array in arrays.items():
        if np.ndim(array) == 1 or np.shape(array)[1:] == (1,):
            named[name] = np.ravel(array)
        elif np.ndim(array) == 2 and (letter := (_VECTORS | renamed).get(name.casefold())):
            named |= {letter + axis: column for axis, column in zip("xyz", array.T, strict=False)}
    found = find_columns(list(named), request)
    if any(name not in found for name in request.required):
        raise missing_columns(list(named) or list(arrays), request)
    values = {name: list(named.values())[column] for name, column in found.items()}
    if len({len(column) for column in values.values()}) > 1:
        lengths = ", ".join(f"{name} {len(column)}" for name, column in values.items())
        raise InputError(f"its arrays differ in length ({lengths}). Give them one length.")
    labels = {name: list(map(str, values.pop(name))) for name in request.labels if name in values}
    for name, column in values.items():
        rows.check_row_count(len(column))
        if column.dtype.kind not in "iuf" or len(column) == 0:
            raise InputError(f"{name}: holds no real numbers. Save it as floats.")
    return Columns({name: column.astype(float) for name, column in values.items()}, labels=labels)


# --- Read the wanted columns of a table in any of its formats.

_READERS = {".xlsx": read_workbook, ".xlsm": read_workbook, ".npz": read_archive}
_REFUSED = (".xls", ".ods", ".npy", ".mat", ".pkl", ".pickle", ".h5", ".parquet", ".gz", ".zip")


Reader = Callable[[Path, Request], Columns]


def read_columns(path: Path, request: Request, reader: Reader | None = None) -> Columns:
    """The readings of a file. Its suffix chooses the reader, unless one is given."""
    check_file(path)
    suffix = path.suffix.lower()
    if suffix in _REFUSED:
        raise InputError(f"{path}: {suffix} files are not read. Save it as CSV, xlsx or npz.")
    try:
        columns = screen((reader or _READERS.get(suffix, read_delimited))(path, request), request)
    except InputError as error:
        raise InputError(f"{path}: {str(error).removeprefix(f'{path}: ')}") from None
    return replace(columns, notes=tuple(f"{path.name}: {note}" for note in columns.notes))
