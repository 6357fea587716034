"""The rows of an Excel workbook. Its formulas are never run: their saved values are read.

A workbook that a script wrote has no saved values. Such a cell must not pass for an empty one, so
it is given as `UNSAVED`.
"""

from __future__ import annotations

import contextlib
import itertools
import re
import warnings
import zipfile
from pathlib import Path
from typing import Any

from ddopt.errors import InputError
from ddopt.io.tables.cells import UNSAVED
from ddopt.io.tables.headings import Row
from ddopt.limits import MAX_ROWS

# A sheet's title -> its rows -> each cell's value, and openpyxl's letter for its type.
_Sheets = dict[str, list[list[tuple[object, str]]]]
_FORMULA, _TEXT_OF_FORMULA = "f", "str"


def read_sheets(path: Path) -> dict[str, list[Row]]:
    """Each sheet's rows, by its title."""
    try:
        sheets = _load(path, saved_values=False)
        formulas = [
            (title, i, j)
            for title, rows in sheets.items()
            for i, row in enumerate(rows)
            for j, (_, kind) in enumerate(row)
            if kind == _FORMULA
        ]
        if formulas:
            sheets = _load(path, saved_values=True)
            _mark_unsaved(sheets, formulas, path)
    except Exception as error:  # openpyxl has no exception of its own for a damaged file
        raise InputError(f"is not a readable workbook ({error}). Save it again as xlsx.") from None
    return {
        title: [
            Row(line, [value for value, _ in row], literal=True) for line, row in enumerate(rows, 1)
        ]
        for title, rows in sheets.items()
    }


def _load(path: Path, *, saved_values: bool) -> _Sheets:
    import openpyxl

    with warnings.catch_warnings(action="ignore"), path.open("rb") as file:
        book = openpyxl.load_workbook(file, read_only=True, data_only=saved_values)
        with contextlib.closing(book):
            return {sheet.title: _cells(sheet) for sheet in book.worksheets}


def _cells(sheet: Any) -> list[list[tuple[object, str]]]:
    sheet.reset_dimensions()  # some writers state a wrong size
    rows = itertools.islice(sheet.iter_rows(), 2 * MAX_ROWS)
    return [[(cell.value, cell.data_type) for cell in row] for row in rows]


def _mark_unsaved(sheets: _Sheets, formulas: list[tuple[str, int, int]], path: Path) -> None:
    """Put `UNSAVED` into those of the cells with `formulas` that were never worked out."""
    saved = [sheets[title][i][j] for title, i, j in formulas]
    # XlsxWriter saves 0 for every formula, and asks the spreadsheet to work them out on opening.
    placeholders = all(value == 0 for value, _ in saved) and _asks_for_calculation(path)
    for (title, i, j), (value, kind) in zip(formulas, saved, strict=True):
        if placeholders or (value is None and kind != _TEXT_OF_FORMULA):
            sheets[title][i][j] = (UNSAVED, kind)


def _asks_for_calculation(path: Path) -> bool:
    with zipfile.ZipFile(path) as archive:
        return bool(re.search(rb'fullCalcOnLoad="(1|true)"', archive.read("xl/workbook.xml")))
