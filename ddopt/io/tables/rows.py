"""Turn the rows of a table into columns of numbers.

`account.sort_lines` says which rows are read. Whatever is wrong in one of those is refused with its
line, since a row that is dropped silently would shift all later ones to other cells of the mesh.
"""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from ddopt.arrays import Bools, Floats, Ints
from ddopt.errors import DATE_REMEDY, InputError
from ddopt.io.tables.account import Account, name_lines, sort_lines
from ddopt.io.tables.cells import UNSAVED, decimal_mark, is_date, is_missing, is_number, to_number
from ddopt.io.tables.headings import Header, Request, Row
from ddopt.limits import MAX_ROWS
from ddopt.notes import warning
from ddopt.problem.nodata import not_missing

# The rows that are read, each with the texts of its cells.
_Data = list[tuple[Row, list[str]]]


@dataclass(frozen=True, eq=False)
class Columns:
    """Columns of numbers and of text by name.

    notes     what the user is told of the file, once it is read to the end
    lines     each row's line in its file, if that has lines
    kept      for each row of the file, whether it is here or was left out as missing
    unread    the other columns that hold only numbers, by heading and in the file's order
    labelled  the rows that have a word in another column that is otherwise of numbers
    account   what became of the other lines and columns
    vouched   whether values that look like marks for no data were let through
    """

    values: dict[str, Floats]
    notes: tuple[str, ...] = ()
    lines: Ints | None = None
    labels: dict[str, list[str]] = field(default_factory=dict)
    kept: Bools | None = None
    unread: dict[str | int, Floats] = field(default_factory=dict)
    labelled: Sequence[int] = ()
    account: Account = field(default_factory=Account)
    vouched: bool = False

    def where(self, row: int) -> str:
        """A row's place in its file, for a message."""
        if self.lines is not None:
            return f"line {self.lines[row]}"
        return f"row {(row if self.kept is None else np.flatnonzero(self.kept)[row]) + 1}"

    def vouch_for(self, values: Floats) -> Floats:
        """An array of these values, in which what the reader let through does not come up again."""
        return not_missing(values) if self.vouched else values


def read_rows(rows: Iterable[Row], header: Header, request: Request) -> Columns:
    """The wanted columns of a table, from all of its rows."""
    account, width = Account(), len(header.headings)
    data = sort_lines(rows, header, request, account)
    check_row_count(len(data))
    if not data:
        lines = sorted(line for lines in account.doubtful.values() for line in lines)
        remedy = f"To read {name_lines(lines)}, give `read_lines`." if lines else "Add the data."
        raise InputError(f"has no rows of numbers under its headings. {remedy}")
    if _has_unheaded_index([texts for _, texts in data], width):
        data = [(row._replace(cells=row.cells[1:]), texts[1:]) for row, texts in data]
    lines = [row.line for row, _ in data]
    _check_widths(lines, [texts for _, texts in data], header, account)
    width = max(width, *(len(texts) for _, texts in data))  # a workbook may have unheaded cells
    for _, texts in data:
        texts += [""] * (width - len(texts))
    decimal = request.decimal or decimal_mark(_typed_cells(data, header), header.delimiter)
    values = _read_numbers(data, header, request, decimal)

    labels = {
        name: [texts[column] for _, texts in data]
        for name, column in header.found.items()
        if name not in header.numeric
    }
    unread, labelled = {}, set()
    for column in sorted(set(range(width)) - set(header.numeric.values())):
        cells = [texts[column] for _, texts in data]
        numbers = np.array([to_number(text, decimal) for text in cells], dtype=float)
        others = np.flatnonzero(np.isnan(numbers)).tolist()
        if 2 * len(others) <= len(cells):
            labelled |= {i for i in others if cells[i][:1].isalpha() and not is_missing(cells[i])}
        if column not in header.found.values() and any(cells):
            account.ignored.append(repr(header.name(column)))
            if not others:
                unread[header.name(column)] = numbers
    return Columns(
        values,
        lines=np.array(lines),
        labels=labels,
        unread=unread,
        labelled=sorted(labelled),
        account=account,
    )


def _typed_cells(data: _Data, header: Header) -> Iterator[tuple[int, str]]:
    """The line and the text of each cell that may show the decimal mark: no workbook's number."""
    for row, texts in data:
        for column in header.numeric.values():
            if texts[column] and isinstance(row.cells[column], str):
                yield row.line, texts[column]


def _read_numbers(data: _Data, header: Header, request: Request, decimal: str) -> dict[str, Floats]:
    """The columns' values, with NaN where the request allows a gap."""
    values = np.empty((len(data), len(header.numeric)))
    for i, (row, texts) in enumerate(data):
        for j, (name, column) in enumerate(header.numeric.items()):
            text = texts[column]
            typed = text and isinstance(row.cells[column], str)
            number = to_number(text, decimal if typed else ".")
            if number is None or not math.isfinite(number):
                if not request.is_gap(name, text):
                    place = f"line {row.line}, column {request.heading(name)}"
                    raise InputError(f"{place}: {_why_no_number(text, decimal)}")
                number = math.nan
            values[i, j] = number
    return dict(zip(header.numeric, values.T, strict=True))


def check_row_count(count: int) -> None:
    if count > MAX_ROWS:
        raise InputError(f"has more than the limit of {MAX_ROWS:,} rows. Thin it.")


def _has_unheaded_index(rows: list[list[str]], width: int) -> bool:
    """Whether each row begins with its number, under no heading, as R and pandas may write it."""
    first = [row[0] for row in rows]
    counts = any(first == list(map(str, range(start, start + len(rows)))) for start in (0, 1))
    return len(rows) > 2 and counts and all(len(row) == width + 1 for row in rows)


def _check_widths(
    lines: list[int], rows: list[list[str]], header: Header, account: Account
) -> None:
    """Refuse rows whose cells cannot stand under their headings, and warn if they may not."""
    width, spaced = len(header.headings), header.delimiter == " "
    for line, texts in zip(lines, rows, strict=True):
        if len(texts) > width and header.delimiter:
            remedy = (
                "put a text of several words in quotes"
                if spaced
                else "with decimal commas, separate the cells by semicolons"
            )
            raise InputError(
                f"line {line}: has {len(texts)} cells under {width} headings. Give every column a"
                f" heading; {remedy}."
            )
        if spaced and len(texts) <= max(header.numeric.values()):
            raise InputError(
                f"line {line}: has {len(texts)} cells under {width} headings, and spaces cannot"
                ' show which is empty. Write n/a there, and give missing = ["n/a"].'
            )
    short = [line for line, texts in zip(lines, rows, strict=True) if len(texts) < width]
    # If the last column holds remarks, it is plain that a short row has none.
    if spaced and short and all(is_number(texts[-1]) for texts in rows if len(texts) == width):
        account.remarks.append(
            warning(
                "cells_may_be_shifted",
                f"has fewer cells than headings in {name_lines(short)}, and spaces cannot show"
                " which is empty. The last was taken to be. Fill each cell, and write each"
                " heading as one word.",
            )
        )


def _why_no_number(text: str, decimal: str) -> str:
    if not text:
        return 'is empty. Fill it in, or leave such rows out with missing = [""].'
    if text == UNSAVED:
        return "is a formula with no saved value. Open the workbook in a spreadsheet, and save it."
    if is_number(text) and to_number(text, decimal) is None:
        return f"'{text}' does not use the decimal mark '{decimal}' of the rest. Use one mark."
    if is_date(text):
        return f"'{text[:40]}' is a date or a time of day. {DATE_REMEDY}"
    if re.fullmatch(r"\([\d.,]+\)|[\d.,]+-", text):
        return f"'{text}' is not read as a number. Write a negative one with a minus in front."
    return (
        f"'{text[:40]}' is not a finite number. Correct it. If it stands for no reading, say so"
        f' with missing = ["{text[:40]}"]; if the line is no data, list it in `skip_lines`.'
    )
