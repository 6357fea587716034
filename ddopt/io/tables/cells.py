"""The text of one cell as a number, however a spreadsheet or an instrument spells it.

This covers decimal points and commas, thousands separators and Fortran's exponent, as in 1d-3.
"""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable

from ddopt.errors import InputError

_PLAIN_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eEdD][+-]?\d+)?")
# For each separator, the digits that it groups in threes, as in 1,234,567 but not in 1,234e5.
_THOUSANDS = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}([{mark}]\d{{3}})+(?![\d{mark}eEdD])")
    for mark in ",. '’"
}
_MISSING_WORDS = {"nan", "na", "n/a", "#n/a", "null", "none", "inf", "-inf", "infinity", "?"}
_SPREADSHEET_ERROR = re.compile(r"#[A-Z/0]+[!?A]")
# A number at the start, as in "<0.01" but not in the unit "1/d"; or a decimal, as in "about 2.5".
_NUMBER_IN_TEXT = re.compile(r"^[<>≤≥~≈±=\s]*[+-]?[\d.,]+(?![/\d])|\s[+-]?\d+[.,]\d")
_MONTH = "(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_DATE = re.compile(
    rf"\d+([-/.])\d\d?\1\d|\d{{4}}[-/]\d\d?$|\d\d?/\d+$|.*\d:\d\d|(\d+\W*)?{_MONTH}\W*\d|\d+\W*{_MONTH}$",
    re.I,
)

# Stands for a workbook's formula that has no saved value. It is spelt like a spreadsheet's error.
UNSAVED = "#UNSAVED!"


def tidy(cell: object) -> str:
    """A cell's text, without the = and the quotes that make a spreadsheet keep it as text."""
    text = "" if cell is None else str(cell)
    if text.isascii():
        return _unquoted(text)
    plain = unicodedata.normalize("NFKC", text).replace("−", "-").replace("–", "-")
    plain = _unquoted(re.sub("[\u200b\u200e\u200f\ufeff]", "", plain))
    # A raised or circled digit is a footnote's mark or a power, and 10² must not become 102.
    if _NUMBER_IN_TEXT.match(plain) and any(
        unicodedata.category(letter) == "No" for letter in text
    ):
        return _unquoted(text)
    return plain


def _unquoted(text: str) -> str:
    return text.strip().removeprefix("=").strip("\"'").strip()


def to_number(text: str, decimal: str) -> float | None:
    """The number that the text spells with this `decimal` mark, or None if it spells none."""
    for mark in ("," if decimal == "." else ".", " ", "'", "’"):
        grouped = _THOUSANDS[mark].match(text) if mark in text else None
        if grouped:
            text = grouped[0].replace(mark, "") + text[grouped.end() :]
    if decimal == ",":
        # With decimal commas, refuse 1.5. But take 1.5e3, whose point can only be decimal.
        if "." in text and not set(text) & set("eEdD"):
            return None
        text = text.replace(",", ".")
    return float(text.lower().replace("d", "e")) if _PLAIN_NUMBER.fullmatch(text) else None


def is_number(text: str) -> bool:
    """Whether the text is a number with either decimal mark."""
    return to_number(text, ".") is not None or to_number(text, ",") is not None


def is_missing(text: str) -> bool:
    """Whether the text is a usual word for no value, or a spreadsheet's error such as #DIV/0!."""
    return text.casefold() in _MISSING_WORDS or text.startswith("#")


def is_error(text: str) -> bool:
    """Whether the text is a spreadsheet's error, such as #N/A."""
    return bool(_SPREADSHEET_ERROR.fullmatch(text))


def is_date(text: str) -> bool:
    """Whether the text is a date or a time of day, such as 2024-03-01, 1 Mar 24 or 12:30."""
    return bool(_DATE.match(text))


def resembles_reading(text: str) -> bool:
    """Whether the text is a reading, be it flawed or missing, rather than a heading or a unit."""
    return bool(_NUMBER_IN_TEXT.search(text)) or is_missing(text) or is_date(text)


def decimal_mark(cells: Iterable[tuple[int, str]], delimiter: str) -> str:
    """The decimal mark of the first unambiguous number among the `cells`, given as (line, text).

    1,234 is ambiguous. So is 1.234 if the `delimiter` is ";", which suggests decimal commas. A file
    that has such numbers and no other evidence is refused.
    """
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
