"""Read a user's file, whatever its encoding."""

from __future__ import annotations

import codecs
import contextlib
import os
import zipfile
from pathlib import Path

from ddopt.errors import InputError
from ddopt.limits import MAX_FILE_BYTES

# The start of a file that is searched for UTF-16's zero bytes: a few lines are enough.
_SNIFFED_BYTES = 400

# UTF-32's mark begins with UTF-16's, so it comes first.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: Path, encoding: str | None = None, limit: int = MAX_FILE_BYTES) -> str:
    """The text, with plain line ends.

    Unmarked text that is not UTF-8 is taken as Windows-1252. A wrong guess cannot change a number,
    only a name: see `is_guessed`.
    """
    check_file(path, limit)
    raw = path.read_bytes()
    encoding = encoding or detect_encoding(raw)
    try:
        text = raw.decode(encoding or "utf-8")
    except LookupError:
        raise InputError(
            f"{path}: unknown encoding '{encoding}'. Use one such as cp1252."
        ) from None
    except UnicodeError as error:
        if encoding:
            raise InputError(f"{path}: is not {encoding} ({error}). Save it as UTF-8.") from None
        text = raw.decode("cp1252", errors="replace")
    text = text.lstrip("\ufeff").rstrip("\x1a\x00")
    if "\x00" in text:
        raise InputError(f"{path}: is not a text file. Save it as UTF-8 text.")
    return text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text


def check_file(path: Path, limit: int = MAX_FILE_BYTES) -> None:
    """Refuse a file that is absent, unreadable, empty, or over `limit` bytes once unpacked."""
    try:
        is_file = path.is_file()
    except (OSError, ValueError):
        is_file = False
    if not is_file:
        cause = "is not a file" if os.path.lexists(path) else "does not exist"
        raise InputError(
            f"{path}: {cause}. Check the path; in a case file it is relative to that file."
        )
    if not os.access(path, os.R_OK):
        raise InputError(f"{path}: cannot be read. Check its permissions.")
    size = path.stat().st_size
    if size == 0:
        raise InputError(f"{path}: is empty. Save it again.")
    if path.suffix.lower() in (".xlsx", ".xlsm", ".npz") and zipfile.is_zipfile(path):
        with contextlib.suppress(zipfile.BadZipFile), zipfile.ZipFile(path) as archive:
            size = max(size, sum(member.file_size for member in archive.infolist()))
    if size > limit:
        raise InputError(
            f"{path}: holds {size / 2**20:,.0f} MiB, over the limit of {limit / 2**20:,.0f} MiB."
            " Thin or split it."
        )


def detect_encoding(raw: bytes) -> str | None:
    """The encoding shown by a byte-order mark or by the zero bytes of UTF-16, if there is one."""
    for mark, name in _BYTE_ORDER_MARKS:
        if raw.startswith(mark):
            return name
    # In UTF-16, Latin text has a zero in every other byte, and hardly any in the rest.
    start = raw[:_SNIFFED_BYTES]
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 and min(even, odd) < max(even, odd) / 4:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def is_guessed(path: Path) -> bool:
    """Whether `read_text` has to guess the encoding, if it is given none."""
    raw = path.read_bytes()
    try:
        raw.decode(detect_encoding(raw) or "utf-8")
    except UnicodeError:
        return True
    return False
