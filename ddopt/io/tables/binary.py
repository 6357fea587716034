"""Workbooks and NumPy archives. Neither formulas nor pickles are ever run."""

from __future__ import annotations

import contextlib
import itertools
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ddopt.arrays import Floats
from ddopt.errors import InputError, suggest
from ddopt.io.tables import rows
from ddopt.io.tables.cells import Row
from ddopt.io.tables.headings import Request, find_columns, missing_columns
from ddopt.io.tables.rows import Columns
from ddopt.limits import MAX_ROWS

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
