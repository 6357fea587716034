"""Which columns of a table are wanted, and where they are.

A `Request` names the columns. `find_header` looks for the row of headings that holds them, and
`find_columns` matches names to headings: exactly if it can, and otherwise more and more loosely.
"""

from __future__ import annotations

import functools
import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

from ddopt.errors import InputError
from ddopt.io.tables.cells import is_number, tidy, to_number

_UNIT = re.compile(r"\s*[\[(].*[\])]$")
_INFINITE = ("inf", "-inf")


Row = tuple[int, Sequence[object]]  # the line's number, and its cells


# How far down the headings may stand.
HEADING_ROWS = 200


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
    """A row of headings.

    line      the last line before the data
    headings  its cells' texts, which are all empty in a file without headings
    found     wanted name -> its column from 0. It is empty unless all required names are there
    """

    line: int
    headings: Sequence[object]
    found: dict[str, int]


def find_header(rows: Iterable[Row], request: Request) -> Header | None:
    """The first row that holds every wanted heading, or else the one that comes nearest."""
    best, best_score = None, (-1, False, 0)
    for line, cells in rows:
        texts = row_texts(cells)
        found = find_columns(texts, request)
        complete = all(name in found for name in request.required)
        if complete and not request.by_number:
            return Header(line, texts, found)
        readings = [(n, texts[column]) for n, column in found.items() if n not in request.labels]
        if complete and all(is_number(t) or request.is_gap(n, t) for n, t in readings):
            # The columns go by number, and the data begin without headings.
            return Header(line - 1, [""] * len(texts), found)
        # The likeliest headings have the most wanted names, then no numbers, then the most cells.
        score = (len(found), not any(map(is_number, texts)), len(texts))
        if texts and score > best_score:
            best, best_score = Header(line, texts, {}), score
    return best


def row_texts(cells: Sequence[object]) -> list[str]:
    """The tidied texts of a row's cells, without the empty ones at its end."""
    texts = [tidy(cell) for cell in cells]
    while texts and not texts[-1]:
        texts.pop()
    return texts


def find_columns(headings: Sequence[object], request: Request) -> dict[str, int]:
    """name -> column, for those wanted names that the headings hold."""
    given = [tidy(heading).lstrip("#%").strip() for heading in headings]
    found = {}
    for name in (*request.names, *request.optional, *request.sparse, *request.labels):
        wanted = request.columns.get(name, name)
        if isinstance(wanted, int):
            if 1 <= wanted <= len(given):
                found[name] = wanted - 1
            continue
        # As written; then in any case; then also without a unit, spaces and underscores.
        for form in (str, _folded, _without_unit):
            matches = [i for i, text in enumerate(given) if form(text) == form(tidy(wanted))]
            if matches:
                if len(matches) > 1:
                    raise InputError(
                        f"columns {' and '.join(str(i + 1) for i in matches)} are both headed"
                        f" '{wanted}'. Rename one, or choose by number: columns = {{ {name} ="
                        f" {matches[0] + 1} }}."
                    )
                # If the user asked for a unit, the heading's must agree.
                if form is not _without_unit or not _UNIT.search(wanted):
                    found[name] = matches[0]
                break
    if any(name not in found for name in request.optional):
        found = {name: column for name, column in found.items() if name not in request.optional}
    return found


def missing_columns(headings: Sequence[object], request: Request) -> InputError:
    """The error for required columns that these headings lack."""
    found = find_columns(headings, request)
    missing = [name for name in request.required if name not in found]
    wanted = ", ".join(repr(request.columns.get(name, name)) for name in missing)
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
