"""From the rows under a heading to columns of numbers. Nothing doubtful is passed over."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from ddopt.arrays import Floats
from ddopt.errors import InputError
from ddopt.io.tables import numbers
from ddopt.io.tables.headings import Request, find_columns
from ddopt.limits import MAX_ROWS

Row = tuple[int, Sequence[object]]  # the line's number, and its cells

# How far down the headings may stand.
HEADING_ROWS = 200

_SUMMARY = re.compile(r"(grand |sub)?(totals?|summe?|mean|average|median|min|max|std)\b:?", re.I)


@dataclass(frozen=True, eq=False)
class Columns:
    values: dict[str, Floats]
    notes: tuple[str, ...] = ()


@dataclass(frozen=True)
class Header:
    """`line` is the last line before the data."""

    line: int
    headings: Sequence[object]
    found: dict[str, int]


def find_header(rows: Iterable[Row], request: Request) -> Header | None:
    """The first row that holds every wanted heading, or else the one that comes nearest."""
    best, best_score = None, (-1, False, 0)
    for line, cells in rows:
        texts = trimmed(cells)
        found = find_columns(texts, request)
        complete = all(name in found for name in request.names)
        if complete and not request.by_number:
            return Header(line, texts, found)
        if complete and all(numbers.is_number(texts[column]) for column in found.values()):
            return Header(line - 1, [""] * len(texts), found)
        score = (len(found), not any(map(numbers.is_number, texts)), len(texts))
        if texts and score > best_score:
            best, best_score = Header(line, texts, {}), score
    return best


def trimmed(cells: Sequence[object]) -> list[str]:
    texts = [numbers.tidy(cell) for cell in cells]
    while texts and not texts[-1]:
        texts.pop()
    return texts


def check_row_count(count: int) -> None:
    if count > MAX_ROWS:
        raise InputError(f"has more than the limit of {MAX_ROWS:,} rows. Thin it.")


def read_rows(rows: Iterable[Row], header: Header, request: Request, delimiter: str) -> Columns:
    """Skip empty rows, comments, a row of units and repeated headings; refuse anything else."""
    body: list[tuple[int, list[str], list[object]]] = []
    notes: list[str] = []
    columns = list(header.found.values())
    kept = [
        (line, texts, cells)
        for line, cells in rows
        if (texts := trimmed(cells)) and texts != header.headings and not _is_comment(texts)
    ]
    check_row_count(len(kept))
    shift = int(_has_unheaded_index([texts for _, texts, _ in kept], len(header.headings)))
    for line, texts, cells in kept:
        padded = [*cells[shift:], *[""] * len(header.headings)]
        wanted = [numbers.tidy(padded[column]) for column in columns]
        if not body and len(notes) < 2 and _is_units(wanted):
            notes.append(
                f"line {line} ({', '.join(wanted)}) was taken for units, and not converted."
            )
            continue
        if len(texts) - shift > len(header.headings) and delimiter:
            raise InputError(
                f"line {line}: has {len(texts)} cells under {len(header.headings)} headings. Give"
                " every column a heading; with decimal commas, separate the cells by semicolons."
            )
        if label := next((text for text in texts if _SUMMARY.fullmatch(text)), None):
            raise InputError(f"line {line}: is a summary ('{label}'), not a reading. Remove it.")
        body.append((line, wanted, [padded[column] for column in columns]))
    if not body:
        raise InputError("has no rows of numbers under its headings. Add the data.")

    typed = (
        (line, text)
        for line, texts, cells in body
        for text, cell in zip(texts, cells, strict=True)
        if isinstance(cell, str)
    )
    decimal = request.decimal or numbers.decimal_mark(typed, delimiter)
    values = np.empty((len(body), len(columns)))
    for i, (line, texts, cells) in enumerate(body):
        for j, (name, text, cell) in enumerate(zip(header.found, texts, cells, strict=True)):
            number = numbers.to_number(text, decimal if isinstance(cell, str) else ".")
            if number is None or not math.isfinite(number):
                raise InputError(f"line {line}, column {name}: {_complaint(text, decimal)}")
            values[i, j] = number
    return Columns(dict(zip(header.found, values.T, strict=True)), tuple(notes))


def _is_comment(texts: list[str]) -> bool:
    if all(re.fullmatch(r"[-=:_]{3,}|", text) for text in texts):  # a rule under the headings
        return True
    return texts[0].startswith(("#", "%", "//")) and not re.match(r"#[A-Z/0]+[!?A]$", texts[0])


def _is_units(texts: list[str]) -> bool:
    if all(text in ("", "1") for text in texts):
        return False
    numeric = re.compile(r"[+-]?[\d.,]+(?![/\d])")
    return not any(t != "1" and (numeric.match(t) or numbers.is_missing(t)) for t in texts)


def _has_unheaded_index(rows: list[list[str]], width: int) -> bool:
    """R and pandas may write row numbers under no heading."""
    first = [row[0] for row in rows]
    counts = any(first == list(map(str, range(start, start + len(rows)))) for start in (0, 1))
    return len(rows) > 2 and counts and all(len(row) == width + 1 for row in rows)


def _complaint(text: str, decimal: str) -> str:
    if not text:
        return "is empty, or a formula with no saved value. Fill it in, or remove the row."
    if numbers.is_number(text) and numbers.to_number(text, decimal) is None:
        return f"'{text}' does not use the decimal mark '{decimal}' of the rest. Use one mark."
    return f"'{text[:40]}' is not a finite number. Correct the value, or remove the row."
