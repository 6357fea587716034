"""Find the wanted columns among a table's headings."""

from __future__ import annotations

import functools
import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

from ddopt.errors import InputError

# --- Numbers as spreadsheets and instruments spell them.

_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eEdD][+-]?\d+)?")
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}([{mark}]\d{{3}})+(?![\d{mark}])") for mark in ",. '’"
}
_MISSING = {"nan", "na", "n/a", "#n/a", "null", "none", "inf", "-inf", "infinity", "?"}


def tidy(cell: object) -> str:
    """A cell's text, without the marks that only keep a spreadsheet from reading it."""
    text = "" if cell is None else str(cell)
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).replace("−", "-").replace("–", "-")
        text = re.sub("[\u200b\u200e\u200f\ufeff]", "", text)
    return text.strip().removeprefix("=").strip("\"'").strip()


def to_number(text: str, decimal: str) -> float | None:
    for mark in ("," if decimal == "." else ".", " ", "'", "’"):
        if mark in text and (grouped := _GROUPED[mark].match(text)):
            text = grouped[0].replace(mark, "") + text[grouped.end() :]
    if decimal == ",":
        if "." in text and "e" not in text.lower():  # before an exponent, no mark groups thousands
            return None
        text = text.replace(",", ".")
    return float(text.lower().replace("d", "e")) if _PLAIN.fullmatch(text) else None


def is_number(text: str) -> bool:
    return to_number(text, ".") is not None or to_number(text, ",") is not None


def is_missing(text: str) -> bool:
    return text.casefold() in _MISSING or text.startswith("#")


def decimal_mark(cells: Iterable[tuple[int, str]], delimiter: str) -> str:
    """The mark that the first unambiguous number shows. 1,234 alone shows none."""
    doubtful = None
    for line, text in cells:
        if "," in text or "." in text:
            with_point, with_comma = to_number(text, "."), to_number(text, ",")
            if (with_point is None) != (with_comma is None):
                return "." if with_comma is None else ","
            if with_point != with_comma and ("," in text or delimiter == ";"):
                doubtful = doubtful or (line, text)
    if doubtful:
        raise InputError(
            f"line {doubtful[0]}: '{doubtful[1]}' may hold a decimal mark or a thousands mark, and"
            ' no other value tells which. Say so with decimal = "," or decimal = ".".'
        )
    return "."


# --- Find the wanted columns among a table's headings.

_UNIT = re.compile(r"\s*[\[(].*[\])]$")
_INFINITE = ("inf", "-inf")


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
        return all(isinstance(self.columns.get(name), int) for name in self.required)

    @functools.cached_property
    def missing_words(self) -> frozenset[str]:
        texts = [tidy(mark).casefold() for mark in self.missing]
        return frozenset(text for text in texts if not is_number(text))

    @property
    def missing_numbers(self) -> list[float]:
        texts = [tidy(mark).casefold() for mark in self.missing]
        given = [to_number(text, "." if "." in text else ",") for text in texts]
        return [n for n in given if n is not None] + [float(t) for t in texts if t in _INFINITE]

    def heading(self, name: str) -> str:
        """A wanted column as the user knows it, for a message."""
        return str(self.columns.get(name, name))

    def is_gap(self, name: str, text: str) -> bool:
        """Whether this text in this column stands for no reading."""
        return text.casefold() in self.missing_words or (not text and name in self.sparse)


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
        for form in (str, _folded, _bare):
            if matches := [i for i, text in enumerate(given) if form(text) == form(tidy(wanted))]:
                if len(matches) > 1:
                    raise InputError(
                        f"columns {' and '.join(str(i + 1) for i in matches)} are both headed"
                        f" '{wanted}'. Rename one, or choose by number: columns = {{ {name} ="
                        f" {matches[0] + 1} }}."
                    )
                if form is not _bare or not _UNIT.search(wanted):  # a unit asked for must agree
                    found[name] = matches[0]
                break
    if any(name not in found for name in request.optional):
        found = {name: column for name, column in found.items() if name not in request.optional}
    return found


def missing_columns(headings: Sequence[object], request: Request) -> InputError:
    found = find_columns(headings, request)
    missing = [name for name in request.required if name not in found]
    wanted = ", ".join(repr(request.columns.get(name, name)) for name in missing)
    seen = ", ".join(repr(tidy(heading)[:40]) for heading in headings[:12])
    return InputError(
        f"has no column {wanted}; the likeliest row of headings holds {seen}. Rename the headings,"
        f' or map them: columns = {{ {missing[0]} = "its heading" }}, or its number from 1.'
    )


def _folded(text: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split())


def _bare(text: str) -> str:
    return re.sub(r"[\s_.:-]", "", _UNIT.sub("", _folded(text)))
