"""From columns as a file holds them to readings: without what is missing, and scaled."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np

from ddopt.arrays import Bools, Floats, Ints
from ddopt.errors import InputError, suggest
from ddopt.io.tables.headings import (
    Request,
    decimal_mark,
    find_columns,
    is_missing,
    is_number,
    tidy,
    to_number,
)
from ddopt.limits import MAX_ROWS
from ddopt.problem import nodata

# --- From the cells of a table's rows to numbers, or to the reason why one is none.

Row = tuple[int, Sequence[object]]  # the line's number, and its cells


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


# --- From the rows under a heading to columns of numbers. Nothing doubtful is passed over.

# How far down the headings may stand.
HEADING_ROWS = 200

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
        complete = all(name in found for name in request.required)
        if complete and not request.by_number:
            return Header(line, texts, found)
        readings = [(n, texts[column]) for n, column in found.items() if n not in request.labels]
        if complete and all(is_number(t) or request.is_gap(n, t) for n, t in readings):
            return Header(line - 1, [""] * len(texts), found)
        score = (len(found), not any(map(is_number, texts)), len(texts))
        if texts and score > best_score:
            best, best_score = Header(line, texts, {}), score
    return best


def trimmed(cells: Sequence[object]) -> list[str]:
    texts = [tidy(cell) for cell in cells]
    while texts and not texts[-1]:
        texts.pop()
    return texts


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


# --- From columns as a file holds them to readings: without what is missing, and scaled.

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
