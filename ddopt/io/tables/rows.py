"""From columns as a file holds them to readings: without what is missing, and scaled."""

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
from ddopt.io.tables.headings import Header, Request, Row, trimmed
from ddopt.limits import MAX_ROWS


def read_numbers(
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
    if is_number(text) and to_number(text, decimal) is None:
        return f"'{text}' does not use the decimal mark '{decimal}' of the rest. Use one mark."
    if re.fullmatch(r"\([\d.,]+\)|[\d.,]+-", text):
        return f"'{text}' is not read as a number. Write a negative one with a minus in front."
    return (
        f"'{text[:40]}' is not a finite number. Correct it. If it stands for no reading, say so"
        f' with missing = ["{text[:40]}"].'
    )


_SUMMARY = re.compile(r"(grand |sub)?(totals?|summe?|mean|average|median|min|max|std)\b:?", re.I)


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


def check_row_count(count: int) -> None:
    if count > MAX_ROWS:
        raise InputError(f"has more than the limit of {MAX_ROWS:,} rows. Thin it.")


def read_rows(rows: Iterable[Row], header: Header, request: Request, delimiter: str) -> Columns:
    """Skip empty rows, comments, a row of units and repeated headings; refuse anything else."""
    body: list[tuple[int, list[object]]] = []
    notes: list[str] = []
    numeric = {name: at for name, at in header.found.items() if name not in request.labels}
    width = len(header.headings)
    kept = [
        (line, texts, cells)
        for line, cells in rows
        if (texts := trimmed(cells)) and texts != header.headings and not _is_comment(texts)
    ]
    check_row_count(len(kept))
    shift = int(_has_unheaded_index([texts for _, texts, _ in kept], width))
    for line, texts, cells in kept:
        padded = [*cells[shift:], *[""] * width]
        if not body and len(notes) < 2:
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
        if label := next((text for text in texts if _SUMMARY.fullmatch(text)), None):
            raise InputError(f"line {line}: is a summary ('{label}'), not a reading. Remove it.")
        body.append((line, padded))
    if not body:
        raise InputError("has no rows of numbers under its headings. Add the data.")
    labels = {
        name: [tidy(cells[column]) for _, cells in body]
        for name, column in header.found.items()
        if name not in numeric
    }
    values = read_numbers(body, numeric, request, delimiter)
    return Columns(values, tuple(notes), np.array([line for line, _ in body]), labels)


def _is_comment(texts: list[str]) -> bool:
    if all(re.fullmatch(r"[-=:_]{3,}|", text) for text in texts):  # a rule under the headings
        return True
    return texts[0].startswith(("#", "%", "//", "```")) and not re.match(
        r"#[A-Z/0]+[!?A]$", texts[0]
    )


def _is_units(texts: list[str]) -> bool:
    if all(text in ("", "1") for text in texts):
        return False
    numeric = re.compile(r"[+-]?[\d.,]+(?![/\d])")
    if any(re.search(r"\s[+-]?\d+[.,]\d", text) for text in texts):  # a reading, as in "about 2.5"
        return False
    return not any(t != "1" and (numeric.match(t) or is_missing(t)) for t in texts)


def _has_unheaded_index(rows: list[list[str]], width: int) -> bool:
    """R and pandas may write row numbers under no heading."""
    first = [row[0] for row in rows]
    counts = any(first == list(map(str, range(start, start + len(rows)))) for start in (0, 1))
    return len(rows) > 2 and counts and all(len(row) == width + 1 for row in rows)
