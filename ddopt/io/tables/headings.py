"""Which columns of a table are wanted, and where they are.

A `Request` names the columns. `find_header` looks for the row of headings that holds them, and
`find_columns` matches names to headings: exactly if it can, and otherwise more and more loosely.
"""

from __future__ import annotations

import functools
import re
import unicodedata
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from ddopt.errors import InputError
from ddopt.io.tables.cells import is_number, resembles_reading, tidy, to_number

_UNIT = re.compile(r"\s*[\[(].*[\])]$")
_INFINITE = ("inf", "-inf")

# How far down the headings may stand.
HEADING_ROWS = 200


class Row(NamedTuple):
    """A line's number and its cells.

    literal    its first cell is in quotes or in a workbook, where a `#` need not begin a comment
    continues  the line lies inside a quoted cell of an earlier one
    """

    line: int
    cells: Sequence[object]
    literal: bool = False
    continues: bool = False


@dataclass(frozen=True)
class Request:
    """Which columns to read, and what the user said of the file.

    names       the columns that must be there
    optional    columns that are read only if all of them are there
    sparse      columns that are each read if there; an empty or missing cell becomes NaN
    labels      columns of text that are each read if there
    columns     a wanted name -> another heading, or a column's number from 1
    missing     numbers and words that stand for no reading; their rows are left out
    scale       a wanted name -> the factor on its values
    magnitudes  the two `names` are magnitudes, which are negative by noise at most
    located     each row belongs to a place, so that a vector of exact zeros may be a masked one
    not_missing numbers that are readings, though they look like marks for no data
    read_lines  lines that are data, though they look like a comment, units or a summary
    skip_lines  lines that are no data
    """

    names: Sequence[str]
    optional: Sequence[str] = ()
    columns: Mapping[str, str | int] = field(default_factory=dict)
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    sparse: Sequence[str] = ()
    labels: Sequence[str] = ()
    missing: Sequence[float | str] = ()
    scale: Mapping[str, float] = field(default_factory=dict)
    magnitudes: bool = False
    located: bool = False
    not_missing: Sequence[float] = ()
    read_lines: Collection[int] = ()
    skip_lines: Collection[int] = ()

    @property
    def required(self) -> list[str]:
        """The names without which a file is refused: a heading that the user gave must exist."""
        return [*self.names, *(n for n in (*self.sparse, *self.labels) if n in self.columns)]

    @property
    def by_number(self) -> bool:
        """Whether all required columns are given by number, so that the file needs no headings."""
        return all(isinstance(self.columns.get(name), int) for name in self.required)

    @functools.cached_property
    def missing_words(self) -> frozenset[str]:
        """The entries of `missing` that are not numbers, in lower case."""
        texts = [tidy(mark).casefold() for mark in self.missing]
        return frozenset(text for text in texts if not is_number(text))

    @property
    def missing_numbers(self) -> list[float]:
        """The entries of `missing` that are numbers, including infinities."""
        texts = [tidy(mark).casefold() for mark in self.missing]
        given = [to_number(text, "." if "." in text else ",") for text in texts]
        return [n for n in given if n is not None] + [float(t) for t in texts if t in _INFINITE]

    def heading(self, name: str) -> str:
        """A wanted column as the user knows it, for a message."""
        return str(self.columns.get(name, name))

    def is_gap(self, name: str, text: str) -> bool:
        """Whether this text in this column stands for no reading."""
        return text.casefold() in self.missing_words or (not text and name in self.sparse)


@dataclass(frozen=True)
class Header:
    """Where a table and its columns are.

    line       that of the headings, or None in a file without them
    start      the first line that may hold data
    headings   the headings' texts, which are all empty in a file without them
    found      wanted name -> its column from 0. It is empty unless all required names are there
    numeric    the part of `found` that is to hold numbers
    filled     the columns in which every row has a number
    delimiter  what separates the cells, or "" in a workbook
    """

    line: int | None
    start: int
    headings: Sequence[str]
    found: dict[str, int] = field(default_factory=dict)
    numeric: dict[str, int] = field(default_factory=dict)
    filled: Sequence[int] = ()
    delimiter: str = ""

    def name(self, column: int) -> str | int:
        """A column's heading if it has one of its own, or else its number from 1."""
        heading = self.headings[column] if column < len(self.headings) else ""
        return heading if heading and self.headings.count(heading) == 1 else column + 1


def find_header(rows: Iterable[Row], request: Request, delimiter: str) -> Header | None:
    """The first row that holds every wanted heading, or else the one that comes nearest.

    If the columns go by number, the table starts with the first row that has numbers in them.
    """
    best, best_score = None, (-1, False, 0)
    above: list[tuple[int, list[str]]] = []
    for row in rows:
        texts = row_texts(row.cells)
        if not texts or row.continues or row.line in request.skip_lines:
            continue
        found = find_columns(texts, request)
        if all(name in found for name in request.required):
            if not request.by_number:
                return _located(Header(row.line, row.line + 1, texts), found, request, delimiter)
            numbers = [
                (name, texts[at]) for name, at in found.items() if name not in request.labels
            ]
            if all(is_number(text) or request.is_gap(name, text) for name, text in numbers):
                return _header_above(row.line, len(texts), above, request, delimiter)
        above.append((row.line, texts))
        # The likeliest headings have the most wanted names, then no numbers, then the most cells.
        score = (len(found), not any(map(is_number, texts)), len(texts))
        if score > best_score:
            best, best_score = Header(row.line, row.line + 1, texts), score
    return best


def _header_above(
    start: int, width: int, above: list[tuple[int, list[str]]], request: Request, delimiter: str
) -> Header:
    """The header of a table that is read by number, and whose first row has this `width`.

    If one of the rows `above` holds headings, they still show the other columns, such as x and y.
    """
    # Rows keep their numbers for names, as results call them, unless `columns` asks for more.
    request = replace(request, labels=[name for name in request.labels if name in request.columns])
    header = Header(None, start, [""] * width)
    found, most = find_columns(header.headings, request), 0
    for line, texts in reversed(above):
        fits = len(texts) == width or (len(texts) > width and delimiter != " ")
        worded = any(map(str.isalpha, "".join(texts)))
        if fits and worded and not any(resembles_reading(text.lstrip("#")) for text in texts):
            named = find_columns(texts, request)
            if len(named) >= most:  # among equals the upper one, since units stand below headings
                header, found, most = Header(line, start, texts), named, len(named)
    return _located(header, found, request, delimiter)


def _located(header: Header, found: dict[str, int], request: Request, delimiter: str) -> Header:
    numeric = {name: column for name, column in found.items() if name not in request.labels}
    filled = [column for name, column in numeric.items() if name not in request.sparse]
    return replace(header, found=found, numeric=numeric, filled=filled, delimiter=delimiter)


def row_texts(cells: Sequence[object]) -> list[str]:
    """The tidied texts of a row's cells, without the empty ones at its end."""
    texts = [tidy(cell) for cell in cells]
    while texts and not texts[-1]:
        texts.pop()
    return texts


def find_columns(headings: Sequence[object], request: Request) -> dict[str, int]:
    """name -> column, for those wanted names that the headings hold."""
    given = [tidy(heading).lstrip("#%").strip() for heading in headings]
    numbered = [column - 1 for column in request.columns.values() if isinstance(column, int)]
    free = {column: text for column, text in enumerate(given) if column not in numbered}
    found = {}
    for name in (*request.names, *request.optional, *request.sparse, *request.labels):
        wanted = request.columns.get(name, name)
        if isinstance(wanted, int):
            matches = [wanted - 1] if 1 <= wanted <= len(given) else []
        elif name in request.required:
            matches = _headed(wanted, dict(enumerate(given)), mapped=name in request.columns)
        else:  # a column that was chosen by its number is not something else as well
            matches = _headed(wanted, free, mapped=name in request.columns)
        if len(matches) > 1 and not request.by_number:
            raise InputError(
                f"columns {' and '.join(str(i + 1) for i in matches)} are both headed '{wanted}'."
                f" Rename one, or choose by number: columns = {{ {name} = {matches[0] + 1} }}."
            )
        if len(matches) == 1:
            found[name] = matches[0]
    if any(name not in found for name in request.optional):
        found = {name: column for name, column in found.items() if name not in request.optional}
    return found


def _headed(wanted: str, headings: Mapping[int, str], *, mapped: bool) -> list[int]:
    """The columns with this heading: as written; or else in any case; or else without a unit."""
    if wanted == "t" and not mapped:  # a logger's T is a temperature
        matches = [column for column, text in headings.items() if _UNIT.sub("", text) == "t"]
        return matches or _headed("time", headings, mapped=True)
    # If the user asked for a unit, the heading's must agree.
    forms = (str, _folded) if _UNIT.search(wanted) else (str, _folded, _without_unit)
    for form in forms:
        matches = [column for column, text in headings.items() if form(text) == form(tidy(wanted))]
        if matches:
            return matches
    return []


def missing_columns(headings: Sequence[object], request: Request) -> InputError:
    """The error for required columns that these headings lack."""
    found = find_columns(headings, request)
    missing = [name for name in request.required if name not in found]
    if not missing:  # the columns go by number, and are there
        numbered = ", ".join(str(request.columns[name]) for name in request.names)
        return InputError(
            f"has no row with a number in each of the columns {numbered}. Count the columns from 1,"
            " and write plain numbers in them, without units or dates."
        )
    wanted = ", ".join(repr(request.columns.get(name, name)) for name in missing)
    if missing == ["t"]:
        wanted += " for each row's time"
    seen = ", ".join(repr(tidy(heading)[:40]) for heading in headings[:12])
    return InputError(
        f"has no column {wanted}; the likeliest row of headings holds {seen}. Rename the headings,"
        f' or map them: columns = {{ {missing[0]} = "its heading" }}, or its number from 1.'
    )


def _folded(text: str) -> str:
    """The text in lower case, with single spaces."""
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split())


def _without_unit(text: str) -> str:
    """The folded text without a unit in brackets, spaces or punctuation."""
    return re.sub(r"[\s_.:-]", "", _UNIT.sub("", _folded(text)))
