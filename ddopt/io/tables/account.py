"""The account of a table: what became of each of its lines and columns.

`sort_lines` is the only place where a line is passed over. It enters each such line in an `Account`
with its reason, and as doubtful if it looks like data. All other lines are read, or else refused by
their number. The account's notes tell the user of all this, and name the ignored columns.
"""

from __future__ import annotations

import enum
import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from ddopt.errors import InputError
from ddopt.io.tables.cells import is_error, is_number, resembles_reading
from ddopt.io.tables.headings import Header, Request, Row, row_texts
from ddopt.notes import WARNING_PREFIX, Note, as_note, warning

# Data loggers write up to two rows, such as of units, between the headings and the data.
_MAX_UNIT_ROWS = 2

_COMMENT_MARK = re.compile(r"(#+|%+|//|```)\s*")
_RULE = re.compile(r"[-=:_]{3,}|")

# A note lists so many lines or columns, and counts the rest.
_MAX_LISTED = 8


class Reason(enum.Enum):
    """Why a line is not read, in the words of the note."""

    EMPTY = "empty"
    ABOVE = "above the table"
    UNITS = "units"
    COMMENT = "comment"
    RULE = "a rule"
    HEADINGS_AGAIN = "the headings again"
    IN_QUOTES = "inside a quoted cell"
    DECLARED = "in `skip_lines`"


# For a skipped line that looks like data: why it was skipped all the same, and how to have it read.
_DOUBTS = {
    Reason.ABOVE: "standing above the table. If it is data, correct it or move it down",
    Reason.COMMENT: (
        'a comment. If it is data, put its first cell in quotes, as in "#2", or list it in'
        " `read_lines`"
    ),
    Reason.UNITS: "a row of units. If it is data, correct it",
    Reason.IN_QUOTES: "part of a quoted cell. If it is data, close the quote above it",
}


@dataclass
class Account:
    """What was not read of a file, and what is in doubt.

    skipped   the lines that were passed over, by reason
    doubtful  those of them that look like data
    ignored   the columns that were not read, by heading or else by number
    remarks   further notes and warnings, which do not yet name the file
    """

    skipped: dict[Reason, list[int]] = field(default_factory=lambda: defaultdict(list))
    doubtful: dict[Reason, list[int]] = field(default_factory=lambda: defaultdict(list))
    ignored: list[str] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)

    def notes(self, file: str, rows: int) -> tuple[str, ...]:
        """All that the user is told of a `file` of which so many `rows` were read."""
        notes = [_about_file(file, remark) for remark in self.remarks]
        for reason, lines in self.doubtful.items():
            text = (
                f"{file}: skipped what looks like data in {name_lines(lines)}, as"
                f" {_DOUBTS[reason]}. If not, list it in `skip_lines`."
            )
            notes.append(warning("data_line_skipped", text, file))
        skipped = [
            f"{name_lines(lines)} ({reason.value})"
            for reason, lines in self.skipped.items()
            if reason is not Reason.UNITS  # each of those has a remark, which quotes it
        ]
        parts = [f"skipped {', '.join(skipped)}"] if skipped else []
        if self.ignored:
            parts.append(f"ignored the {_counted('column', self.ignored, most=len(self.ignored))}")
        if parts:
            read = f"read {rows:,} {'row' if rows == 1 else 'rows'}"
            notes.append(Note("table_read", f"{file}: {'; '.join([read, *parts])}.", file))
        return tuple(notes)


def _about_file(file: str, remark: str) -> str:
    note = as_note(remark)
    text = f"{file}: {note.removeprefix(WARNING_PREFIX)}"
    return warning(note.code, text, file) if note.warns else text


def name_lines(lines: Sequence[int]) -> str:
    """Such as "line 3", or "lines 3, 7 and 9"."""
    return _counted("line", lines, most=_MAX_LISTED)


def _counted(noun: str, items: Sequence[object], most: int) -> str:
    *first, last = map(str, items[:most])
    if len(items) > most:
        first, last = [*first, last], f"{len(items) - most:,} more"
    return f"{noun}s {', '.join(first)} and {last}" if first else f"{noun} {last}"


def sort_lines(
    rows: Iterable[Row], header: Header, request: Request, account: Account
) -> list[tuple[Row, list[str]]]:
    """The rows to read, each with its cells' texts. Every other line goes into the account."""
    data: list[tuple[Row, list[str]]] = []
    for row in rows:
        if row.line == header.line:
            continue
        texts = row_texts(row.cells)
        early = not data and len(account.skipped.get(Reason.UNITS, ())) < _MAX_UNIT_ROWS
        reason = _reason(row, texts, header, request, units_allowed=early)
        if reason is None:
            data.append((row, texts))
            continue
        account.skipped[reason].append(row.line)
        if reason is Reason.UNITS:
            wanted = ", ".join(_at(texts, column) for column in header.numeric.values())
            account.remarks.append(
                f"line {row.line} ({wanted}) was taken for units, and not converted."
            )
        if _is_doubtful(row, texts, reason, header):
            account.doubtful[reason].append(row.line)
    return data


def _reason(
    row: Row, texts: list[str], header: Header, request: Request, *, units_allowed: bool
) -> Reason | None:
    """Why a row is not read, or None if it is."""
    if row.line in request.skip_lines:
        return Reason.DECLARED
    if row.continues:
        return Reason.IN_QUOTES
    if not texts:
        return Reason.EMPTY
    if row.line in request.read_lines:
        return None
    if _is_comment(row, texts, header):
        return Reason.COMMENT
    if all(map(_RULE.fullmatch, texts)):
        return Reason.RULE
    if row.line < header.start:
        return Reason.ABOVE
    if texts == header.headings:
        return Reason.HEADINGS_AGAIN
    if units_allowed:
        wanted = {name: _at(texts, column) for name, column in header.numeric.items()}
        gaps = all(request.is_gap(name, text) or text in ("", "1") for name, text in wanted.items())
        if not gaps and not any(map(resembles_reading, set(wanted.values()) - {"1"})):
            return Reason.UNITS
    return None


def _is_comment(row: Row, texts: list[str], header: Header) -> bool:
    """Whether the row begins as a comment does, and this is not the start of a name.

    In plain text nothing tells the well "#2" from a row that was switched off. A quoted cell or a
    workbook's is a name, if the rest of its row is data.
    """
    if not _COMMENT_MARK.match(texts[0]) or is_error(texts[0]):
        return False
    may_be_name = row.literal and 0 not in header.numeric.values()
    return not (may_be_name and _is_full_row(texts, header))


def _is_doubtful(row: Row, texts: list[str], reason: Reason, header: Header) -> bool:
    """Whether a line that is skipped for this reason looks like data."""
    if reason not in _DOUBTS or not texts:
        return False
    if reason is Reason.UNITS:  # a true row of units has no name, and no number in another column
        named = "name" in header.found and _at(texts, header.found["name"])[:1].isalnum()
        return named or any(map(is_number, set(texts) - {"0", "1"}))
    if reason is Reason.ABOVE and header.line is None and len(row.cells) == len(header.headings):
        # Without headings, the data were taken to start at the first row that has no flaw.
        return any(resembles_reading(_at(texts, column)) for column in header.numeric.values())
    return _is_full_row(texts, header)


def _is_full_row(texts: list[str], header: Header) -> bool:
    """Whether most of the columns that every row fills hold numbers, behind any comment mark."""
    mark = _COMMENT_MARK.match(texts[0])
    bare = [texts[0][mark.end() :] if mark else texts[0], *texts[1:]]
    starts = [0]
    if header.delimiter == " " and 0 < len(bare) - len(header.headings) <= 2:
        # The mark may stand apart, and a name may have two words.
        starts.append(len(bare) - len(header.headings))
    elif header.delimiter == " " and len(bare) > len(header.headings):
        return False  # a sentence
    return any(
        2 * sum(is_number(_at(bare, start + column)) for column in header.filled)
        > len(header.filled)
        for start in starts
    )


def _at(texts: list[str], column: int) -> str:
    return texts[column] if column < len(texts) else ""


def check_declared_lines(request: Request, last_line: int) -> None:
    """Refuse `read_lines` and `skip_lines` that the file does not have."""
    for key, lines in (("read_lines", request.read_lines), ("skip_lines", request.skip_lines)):
        beyond = sorted(line for line in lines if not 1 <= line <= last_line)
        if beyond:
            raise InputError(f"has no line {beyond[0]}. Take it out of `{key}`.")
