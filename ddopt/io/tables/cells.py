"""From the cells of a table's rows to numbers, or to the reason why one is none."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence

import numpy as np

from ddopt.arrays import Floats
from ddopt.errors import InputError
from ddopt.io.tables import numbers
from ddopt.io.tables.headings import Request

Row = tuple[int, Sequence[object]]  # the line's number, and its cells


def read_numbers(
    body: Sequence[Row], columns: dict[str, int], request: Request, delimiter: str
) -> dict[str, Floats]:
    """The columns' values, with NaN where the request allows a gap."""
    typed = (
        (line, numbers.tidy(cells[column]))
        for line, cells in body
        for column in columns.values()
        if isinstance(cells[column], str)
    )
    decimal = request.decimal or numbers.decimal_mark(typed, delimiter)
    values = np.empty((len(body), len(columns)))
    for i, (line, cells) in enumerate(body):
        for j, (name, column) in enumerate(columns.items()):
            text = numbers.tidy(cells[column])
            number = numbers.to_number(text, decimal if isinstance(cells[column], str) else ".")
            if number is None or not math.isfinite(number):
                if not request.is_gap(name, text):
                    place = f"line {line}, column {request.heading(name)}"
                    raise InputError(f"{place}: {_complaint(text, decimal)}")
                number = math.nan
            values[i, j] = number
    return dict(zip(columns, values.T, strict=True))


def _complaint(text: str, decimal: str) -> str:
    if not text:
        return (
            "is empty, or a formula with no saved value. Fill it in, or leave such rows out with"
            ' missing = [""].'
        )
    if numbers.is_number(text) and numbers.to_number(text, decimal) is None:
        return f"'{text}' does not use the decimal mark '{decimal}' of the rest. Use one mark."
    if re.fullmatch(r"\([\d.,]+\)|[\d.,]+-", text):
        return f"'{text}' is not read as a number. Write a negative one with a minus in front."
    return (
        f"'{text[:40]}' is not a finite number. Correct it. If it stands for no reading, say so"
        f' with missing = ["{text[:40]}"].'
    )
