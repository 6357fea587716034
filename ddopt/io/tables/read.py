"""Read the wanted columns of a table in any of its formats."""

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


def read_delimited(path: Path, request: Request) -> Columns:
    lines = read_text(path, request.encoding).split("\n")
    check_row_count(len(lines) - HEADING_ROWS)
    top = lines[:HEADING_ROWS]
    tried = []
    # A single column fits every delimiter, so those that occur are tried first.
    last = next((line for line in reversed(top) if any(map(str.isdigit, line))), "").strip(" ")
    for delimiter in sorted(_DELIMITERS, key=lambda delimiter: delimiter not in last):
        header = find_header(_split(top, 0, delimiter, headings=True), request)
        if header and header.found:
            body = lines[header.line :]
            found = _read_plain(body, header, request, delimiter) or read_rows(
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
    tops = {name: cells[:HEADING_ROWS] for name, cells in sheets.items()}
    headers = {name: h for name, top in tops.items() if (h := find_header(top, request))}
    fitting = [name for name, header in headers.items() if header.found]
    if len(fitting) > 1:
        raise InputError(f'the sheets {fitting} all fit. Choose one: sheet = "{fitting[0]}".')
    if not fitting:
        raise missing_columns(next((header.headings for header in headers.values()), []), request)
    header = headers[fitting[0]]
    return read_rows(sheets[fitting[0]][header.line :], header, request, "")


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
        check_row_count(len(column))
        if column.dtype.kind not in "iuf" or len(column) == 0:
            raise InputError(f"{name}: holds no real numbers. Save it as floats.")
    return Columns({name: column.astype(float) for name, column in values.items()}, labels=labels)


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


# Marks such as 3.40282e38 are printed to six digits, so from this size on they match to five.
_ROUNDED_FROM, _ROUNDING = 1e15, 1e-5


def screen(columns: Columns, request: Request) -> Columns:
    """Leave out the rows that `missing` names, refuse other no-data values, and apply `scale`."""
    names = list(columns.values)
    table = np.column_stack(list(columns.values.values()))
    absent = _absent(table, request)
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
    table = table if kept.all() else table[kept]
    if not kept.all():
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

    if found := nodata.find_mark(table):
        raise refuse(found, nodata.MARK, "If it is a reading, change its last digit or its unit.")
    table = _scaled(table, names, request)
    if request.magnitudes and (found := nodata.find_negative(table[:, :2])):
        raise refuse(found, nodata.NEGATIVE, "Otherwise correct it.")
    return Columns(
        values=dict(zip(names, table.T, strict=True)),
        notes=tuple(notes),
        lines=None if columns.lines is None else columns.lines[kept],
        labels={name: [texts[i] for i in rows] for name, texts in columns.labels.items()},
        kept=kept,
    )


def _absent(table: Floats, request: Request) -> Bools:
    """Which values `missing` names. The readers give NaN for the words among them."""
    absent = np.isnan(table) if request.missing_words else np.zeros(table.shape, dtype=bool)
    for mark in request.missing_numbers:
        if math.isfinite(mark) and abs(mark) >= _ROUNDED_FROM:
            absent |= np.abs(table / mark - 1) <= _ROUNDING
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
