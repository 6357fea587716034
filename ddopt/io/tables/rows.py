"""Turn the rows of a table into columns of numbers.

`account.sort_lines` says which rows are read. Whatever is wrong in one of those is refused with its
line, since a row that is dropped silently would shift all later ones to other cells of the mesh.
"""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np

from ddopt.arrays import Bools, Floats, Ints
from ddopt.errors import InputError
from ddopt.io.tables.account import Account, name_lines, sort_lines
from ddopt.io.tables.cells import (
    DATE_REMEDY,
    UNSAVED,
    decimal_mark,
    is_date,
    is_missing,
    is_number,
    to_number,
)
from ddopt.io.tables.headings import Header, Request, Row
from ddopt.limits import MAX_ROWS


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


def read_rows(rows: Iterable[Row], header: Header, request: Request) -> Columns:
    """The wanted columns of a table, from all of its rows."""
    account, width = Account(), len(header.headings)
    data = sort_lines(rows, header, request, account)
    check_row_count(len(data))
    if not data:
        hint = " Its lines of numbers begin as comments do." if account.doubtful else ""
        raise InputError(f"has no rows of numbers under its headings.{hint} Add the data.")
    shift = int(_has_unheaded_index([texts for _, texts in data], width))
    lines, cells = [row.line for row, _ in data], [texts[shift:] for _, texts in data]
    _check_widths(lines, cells, header, account)
    width = max(width, *map(len, cells))  # a workbook may have cells under no heading
    texts = list(zip(*(row + [""] * (width - len(row)) for row in cells), strict=True))

    # The numbers of a workbook have no spelling, so only text can show the decimal mark.
    typed = (
        (row.line, texts[column][i])
        for i, (row, _) in enumerate(data)
        for column in header.numeric.values()
        if texts[column][i] and isinstance(row.cells[shift + column], str)
    )
    decimal = request.decimal or decimal_mark(typed, header.delimiter)
    values = np.empty((len(data), len(header.numeric)))
    for i, (row, _) in enumerate(data):
        for j, (name, column) in enumerate(header.numeric.items()):
            text = texts[column][i]
            mark = decimal if text and isinstance(row.cells[shift + column], str) else "."
            number = to_number(text, mark)
            if number is None or not math.isfinite(number):
                if not request.is_gap(name, text):
                    place = f"line {row.line}, column {request.heading(name)}"
                    raise InputError(f"{place}: {_why_no_number(text, decimal)}")
                number = math.nan
            values[i, j] = number

    others = [column for column in range(width) if column not in header.numeric.values()]
    unread = {
        header.name(column): texts[column]
        for column in others
        if column not in header.found.values() and any(texts[column])
    }
    account.ignored = list(map(repr, unread))
    return Columns(
        values=dict(zip(header.numeric, values.T, strict=True)),
        lines=np.array(lines),
        labels={
            name: list(texts[column])
            for name, column in header.found.items()
            if name not in header.numeric
        },
        unread={
            name: np.array([to_number(text, decimal) for text in column], dtype=float)
            for name, column in unread.items()
            if all(map(is_number, column))
        },
        labelled=sorted({row for column in others for row in _words_among_numbers(texts[column])}),
        account=account,
    )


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
        account.warn(
            "cells_may_be_shifted",
            f"has fewer cells than headings in {name_lines(short)}, and spaces cannot show which"
            " is empty. The last was taken to be. Fill each cell, and write each heading as one"
            " word.",
        )


def _words_among_numbers(texts: Sequence[str]) -> list[int]:
    """The rows that hold a word, if most of the column holds numbers."""
    rows = [i for i, text in enumerate(texts) if not is_number(text)]
    if 2 * len(rows) > len(texts):
        return []
    return [i for i in rows if texts[i][:1].isalpha() and not is_missing(texts[i])]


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
