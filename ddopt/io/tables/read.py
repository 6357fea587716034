"""Read the wanted columns of a table: delimited text, an Excel workbook or a NumPy archive.

A reader for each format gives the columns as the file holds them. `_screen` then leaves out the
missing rows, refuses marks for no data, and converts units. Neither a workbook's formulas nor an
archive's pickles are ever run.
"""

from __future__ import annotations

import contextlib
import csv
import itertools
import math
import re
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ddopt.arrays import Bools, Floats
from ddopt.errors import InputError, suggest
from ddopt.io.files import check_file, is_guessed, read_text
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
from ddopt.limits import MAX_ROWS
from ddopt.problem import nodata

_DELIMITERS = ("\t", ";", "|", ",", " ")

# Between spaces, a quoted text is one cell, and a unit in brackets goes with the word before it.
_WORD = re.compile(r'"[^"]*"|\S+')
_HEADING = re.compile(r'"[^"]*"|[^\s\[(]+(?:\s*(?:\[[^\]]*\]|\([^)]*\)))?')


# An array with a column for each axis also stands for the columns named by this letter.
_VECTOR_LETTERS = {"e": "e", "gradient": "e", "s": "s", "flux": "s"}


_UNSUPPORTED_SUFFIXES = (
    ".xls", ".ods", ".npy", ".mat", ".pkl", ".pickle", ".h5", ".parquet", ".gz", ".zip",
)  # fmt: skip


_Reader = Callable[[Path, Request], Columns]


# Marks such as 3.40282e38 are printed to six digits, so from this size on they match to five.
_HUGE_MARK, _HUGE_MARK_TOLERANCE = 1e15, 1e-5


def read_columns(path: Path, request: Request, reader: _Reader | None = None) -> Columns:
    """The readings of a file. Its suffix chooses the reader, unless one is given."""
    check_file(path)
    suffix = path.suffix.lower()
    if suffix in _UNSUPPORTED_SUFFIXES:
        raise InputError(f"{path}: {suffix} files are not read. Save it as CSV, xlsx or npz.")
    if reader is None:
        readers = {".xlsx": _read_workbook, ".xlsm": _read_workbook, ".npz": _read_archive}
        reader = readers.get(suffix, _read_delimited)
    try:
        columns = _screen(reader(path, request), request)
    except InputError as error:
        raise InputError(f"{path}: {str(error).removeprefix(f'{path}: ')}") from None
    return replace(columns, notes=tuple(f"{path.name}: {note}" for note in columns.notes))


def _read_delimited(path: Path, request: Request) -> Columns:
    """Text with tabs, semicolons, bars, commas or spaces: whichever reveals the wanted headings."""
    lines = read_text(path, request.encoding).split("\n")
    check_row_count(len(lines) - HEADING_ROWS)
    top = lines[:HEADING_ROWS]
    tried = []
    # A single column fits every delimiter, so those that occur are tried first.
    last = next((line for line in reversed(top) if any(map(str.isdigit, line))), "").strip(" ")
    for delimiter in sorted(_DELIMITERS, key=lambda delimiter: delimiter not in last):
        header = find_header(_split_lines(top, 0, delimiter, headings=True), request)
        if header and header.found:
            body = lines[header.line :]
            found = _read_with_numpy(body, header, request=request, delimiter=delimiter)
            if found is None:
                rows = _split_lines(body, header.line, delimiter)
                found = read_rows(rows, header, request=request, delimiter=delimiter)
            return found if request.encoding else _noting_guessed_names(found, path)
        if header:
            tried.append(header.headings)
    if not tried:
        raise InputError("is empty. Add a row of headings and the data.")
    raise missing_columns(
        next((headings for headings in tried if len(headings) > 1), tried[0]), request
    )


def _split_lines(
    lines: Sequence[str], before: int, delimiter: str, *, headings: bool = False
) -> Iterator[Row]:
    """Each line's number and cells. `before` is the number of lines that precede these."""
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


def _read_with_numpy(
    body: list[str], header: Header, request: Request, delimiter: str
) -> Columns | None:
    """The fast path, for a clean block of numbers. None leaves the lines to `read_rows`."""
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


def _noting_guessed_names(found: Columns, path: Path) -> Columns:
    """Add a note if a label is not ASCII, and the file's encoding had to be guessed."""
    names = (name for column in found.labels.values() for name in column if not name.isascii())
    name = next(names, None)
    if name is None or not is_guessed(path):
        return found
    note = (
        f"is not UTF-8, so its names were read as Windows-1252, as in '{name}'. If that is wrong,"
        " give its `encoding`, or save it as UTF-8."
    )
    return replace(found, notes=(*found.notes, note))


def _read_workbook(path: Path, request: Request) -> Columns:
    """The sheet that the request names, or else the only one that has the wanted headings."""
    import openpyxl

    try:
        with warnings.catch_warnings(action="ignore"), path.open("rb") as file:
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
            with contextlib.closing(book):
                sheets = {sheet.title: _sheet_rows(sheet) for sheet in book.worksheets}
    except Exception as error:  # openpyxl has no exception of its own for a damaged file
        raise InputError(f"is not a readable workbook ({error}). Save it again as xlsx.") from None
    if request.sheet is not None:
        if request.sheet not in sheets:
            raise InputError(f"has no sheet '{request.sheet}'. {suggest(request.sheet, sheets)}")
        sheets = {request.sheet: sheets[request.sheet]}
    searched = {name: find_header(rows[:HEADING_ROWS], request) for name, rows in sheets.items()}
    headers = {name: header for name, header in searched.items() if header}
    fitting = [name for name, header in headers.items() if header.found]
    if len(fitting) > 1:
        raise InputError(f'the sheets {fitting} all fit. Choose one: sheet = "{fitting[0]}".')
    if not fitting:
        raise missing_columns(next((header.headings for header in headers.values()), []), request)
    header = headers[fitting[0]]
    return read_rows(sheets[fitting[0]][header.line :], header, request=request, delimiter="")


def _sheet_rows(sheet: Any) -> list[Row]:
    sheet.reset_dimensions()  # some writers state a wrong size
    return list(enumerate(itertools.islice(sheet.iter_rows(values_only=True), 2 * MAX_ROWS), 1))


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
        str(request.columns[key]).casefold(): _VECTOR_LETTERS[key]
        for key in _VECTOR_LETTERS
        if key in request.columns
    }
    named: dict[str, Floats] = {}
    for name, array in arrays.items():
        letter = (_VECTOR_LETTERS | renamed).get(name.casefold())
        if np.ndim(array) == 1 or np.shape(array)[1:] == (1,):
            named[name] = np.ravel(array)
        elif np.ndim(array) == 2 and letter:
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
        check_row_count(len(column))
        if column.dtype.kind not in "iuf" or len(column) == 0:
            raise InputError(f"{name}: holds no real numbers. Save it as floats.")
    return Columns({name: column.astype(float) for name, column in values.items()}, labels=labels)


def _screen(columns: Columns, request: Request) -> Columns:
    """Leave out the rows that `missing` names, refuse other no-data values, and apply `scale`."""
    names = list(columns.values)
    table = np.column_stack(list(columns.values.values()))
    absent = _is_declared_missing(table, request)
    may_lack = np.isin(names, request.sparse)
    unreadable = ~np.isfinite(table) & ~absent & ~(np.isnan(table) & may_lack)
    if unreadable.any():
        row, column = np.argwhere(unreadable)[0]
        raise InputError(
            f"{columns.where(row)}, column {request.heading(names[column])}: is not finite. Correct"
            f' it, or leave such rows out with missing = ["{table[row, column]}"].'
        )
    table[absent] = np.nan
    kept = np.asarray(~(absent & ~may_lack).any(axis=1))
    if not kept.any():
        raise InputError("every row holds a value that `missing` names. Check the columns.")
    rows, notes = np.flatnonzero(kept), list(columns.notes)
    if not kept.all():
        table = table[kept]
        notes.append(
            f"{len(kept) - len(rows):,} of {len(kept):,} rows hold a missing value and were left"
            f" out, the first in {columns.where(int(kept.argmin()))}."
        )

    def refuse(found: nodata.Suspect, cause: str, remedy: str) -> InputError:
        name, row = names[found.column], int(rows[found.row])
        value = repr(float(columns.values[name][row])).removesuffix(".0")
        return InputError(
            f"{columns.where(row)}, column {request.heading(name)}: {value} {cause}. If it stands"
            f" for no reading, say so with missing = [{value}]. {remedy}"
        )

    found = nodata.find_mark(table)
    if found:
        raise refuse(found, nodata.MARK, "If it is a reading, change its last digit or its unit.")
    table = _scaled(table, names, request)
    found = nodata.find_negative(table[:, :2]) if request.magnitudes else None
    if found:
        raise refuse(found, nodata.NEGATIVE, "Otherwise correct it.")
    return Columns(
        values=dict(zip(names, table.T, strict=True)),
        notes=tuple(notes),
        lines=None if columns.lines is None else columns.lines[kept],
        labels={name: [texts[i] for i in rows] for name, texts in columns.labels.items()},
        kept=kept,
    )


def _is_declared_missing(table: Floats, request: Request) -> Bools:
    """Which values `missing` names. The readers give NaN for the words among them."""
    absent = np.isnan(table) if request.missing_words else np.zeros(table.shape, dtype=bool)
    for mark in request.missing_numbers:
        if math.isfinite(mark) and abs(mark) >= _HUGE_MARK:
            absent |= np.abs(table / mark - 1) <= _HUGE_MARK_TOLERANCE
        else:
            absent |= (table == mark) | (table == float(np.float32(mark)))
    return absent


def _scaled(table: Floats, names: list[str], request: Request) -> Floats:
    for name, factor in request.scale.items():
        if name not in names:
            raise InputError(f"has no column '{name}' for `scale`. {suggest(name, names)}")
        with np.errstate(over="ignore"):
            table[:, names.index(name)] *= factor
    if request.scale and np.isinf(table).any():
        raise InputError("`scale` makes a value overflow. Give a smaller factor.")
    return table
