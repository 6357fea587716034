"""Turn the rows under a table's headings into columns of numbers.

Rows that are plainly no data are skipped. Anything doubtful is refused with its line, since a row
that is dropped silently would shift all the later ones to other cells of the mesh.
"""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np

from ddopt.arrays import Bools, Floats, Ints
from ddopt.errors import InputError
from ddopt.io.tables.cells import (
    decimal_mark,
    is_missing,
    is_number,
    tidy,
    to_number,
)
from ddopt.io.tables.headings import Header, Request, Row, row_texts
from ddopt.limits import MAX_ROWS

# Data loggers write up to two rows, such as of units, between the headings and the data.
_MAX_UNIT_ROWS = 2

_SUMMARY_LABEL = re.compile(
    r"(grand |sub)?(totals?|summe?|mean|average|median|min|max|std)\b:?", re.I
)


@dataclass(frozen=True, eq=False)
class Columns:
    """Columns of numbers and of text by name.

    lines  each row's line in its file, if that has lines
    kept   for each row of the file, whether it is here or was left out as missing
    """

    values: dict[str, Floats]
    notes: tuple[str, ...] = ()
    lines: Ints | None = None
    labels: dict[str, list[str]] = field(default_factory=dict)
    kept: Bools | None = None

    def where(self, row: int) -> str:
        """A row's place in its file, for a message."""
        if self.lines is not None:
            return f"line {self.lines[row]}"
        return f"row {(row if self.kept is None else np.flatnonzero(self.kept)[row]) + 1}"


def read_rows(rows: Iterable[Row], header: Header, request: Request, delimiter: str) -> Columns:
    """The wanted columns of the rows under a header. A workbook has "" for its `delimiter`.

    Empty rows, comments, units and repeated headings are skipped. Any other row must be a reading.
    """
    body: list[tuple[int, list[object]]] = []
    notes: list[str] = []
    numeric = {name: at for name, at in header.found.items() if name not in request.labels}
    width = len(header.headings)
    kept = []
    for line, cells in rows:
        texts = row_texts(cells)
        if texts and texts != header.headings and not _is_comment(texts):
            kept.append((line, texts, cells))
    check_row_count(len(kept))
    shift = int(_has_unheaded_index([texts for _, texts, _ in kept], width))
    for line, texts, cells in kept:
        padded = [*cells[shift:], *[""] * width]
        if not body and len(notes) < _MAX_UNIT_ROWS:
            wanted = {name: tidy(padded[column]) for name, column in numeric.items()}
            gaps = all(request.is_gap(name, text) for name, text in wanted.items())
            if _is_units(list(wanted.values())) and not gaps:
                units = ", ".join(wanted.values())
                notes.append(f"line {line} ({units}) was taken for units, and not converted.")
                continue
        if len(texts) - shift > width and delimiter:
            raise InputError(
                f"line {line}: has {len(texts)} cells under {width} headings. Give"
                " every column a heading; with decimal commas, separate the cells by semicolons."
            )
        if len(texts) - shift <= max(numeric.values()) and delimiter == " ":
            raise InputError(
                f"line {line}: has {len(texts)} cells under {width} headings, and spaces cannot"
                ' show which is empty. Write n/a there, and give missing = ["n/a"].'
            )
        label = next((text for text in texts if _SUMMARY_LABEL.fullmatch(text)), None)
        if label:
            raise InputError(f"line {line}: is a summary ('{label}'), not a reading. Remove it.")
        body.append((line, padded))
    if not body:
        raise InputError("has no rows of numbers under its headings. Add the data.")
    labels = {
        name: [tidy(cells[column]) for _, cells in body]
        for name, column in header.found.items()
        if name not in numeric
    }
    values = _read_numbers(body, numeric, request=request, delimiter=delimiter)
    return Columns(
        values=values, notes=tuple(notes), lines=np.array([line for line, _ in body]), labels=labels
    )


def check_row_count(count: int) -> None:
    if count > MAX_ROWS:
        raise InputError(f"has more than the limit of {MAX_ROWS:,} rows. Thin it.")


def _is_comment(texts: list[str]) -> bool:
    if all(re.fullmatch(r"[-=:_]{3,}|", text) for text in texts):  # a rule under the headings
        return True
    if not texts[0].startswith(("#", "%", "//", "```")):
        return False
    return not re.match(r"#[A-Z/0]+[!?A]$", texts[0])  # a spreadsheet's error, such as #N/A


def _is_units(texts: list[str]) -> bool:
    """Whether the cells look like units, such as m/s or 1/d, rather than like readings."""
    if all(text in ("", "1") for text in texts):
        return False
    numeric = re.compile(r"[+-]?[\d.,]+(?![/\d])")
    if any(re.search(r"\s[+-]?\d+[.,]\d", text) for text in texts):  # a reading, as in "about 2.5"
        return False
    return not any(t != "1" and (numeric.match(t) or is_missing(t)) for t in texts)


def _has_unheaded_index(rows: list[list[str]], width: int) -> bool:
    """Whether each row begins with its number, under no heading, as R and pandas may write it."""
    first = [row[0] for row in rows]
    counts = any(first == list(map(str, range(start, start + len(rows)))) for start in (0, 1))
    return len(rows) > 2 and counts and all(len(row) == width + 1 for row in rows)


def _read_numbers(
    body: Sequence[Row], columns: dict[str, int], request: Request, delimiter: str
) -> dict[str, Floats]:
    """The columns' values, with NaN where the request allows a gap."""
    typed = (
        (line, tidy(cells[column]))
        for line, cells in body
        for column in columns.values()
        if isinstance(cells[column], str)
    )
    decimal = request.decimal or decimal_mark(typed, delimiter)
    values = np.empty((len(body), len(columns)))
    for i, (line, cells) in enumerate(body):
        for j, (name, column) in enumerate(columns.items()):
            text = tidy(cells[column])
            number = to_number(text, decimal if isinstance(cells[column], str) else ".")
            if number is None or not math.isfinite(number):
                if not request.is_gap(name, text):
                    place = f"line {line}, column {request.heading(name)}"
                    raise InputError(f"{place}: {_why_no_number(text, decimal)}")
                number = math.nan
            values[i, j] = number
    return dict(zip(columns, values.T, strict=True))


def _why_no_number(text: str, decimal: str) -> str:
    if not text:
        return (
            "is empty, or a formula with no saved value. Fill it in, or leave such rows out with"
            ' missing = [""].'
        )
    if is_number(text) and to_number(text, decimal) is None:
        return f"'{text}' does not use the decimal mark '{decimal}' of the rest. Use one mark."
    if re.fullmatch(r"\([\d.,]+\)|[\d.,]+-", text):
        return f"'{text}' is not read as a number. Write a negative one with a minus in front."
    return (
        f"'{text[:40]}' is not a finite number. Correct it. If it stands for no reading, say so"
        f' with missing = ["{text[:40]}"].'
    )
