"""What the readers share: lines and numbers from text or binary files, and the parsing of XML.

Whatever does not fit raises a `DamagedError` that says what was found.
"""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np
from numpy.typing import DTypeLike, NDArray

from ddopt.arrays import Ints
from ddopt.io.files import check_file, read_text
from ddopt.io.meshes.contents import DamagedError

_LINE = re.compile(rb"\s*([^\n]*)\n?")
# How Gmsh, legacy VTK and VTK's XML announce bytes that are not text.
_BINARY = re.compile(rb"""\$MeshFormat\s+\S+\s+1\s|\n(?i:BINARY)\s+(?i:DATASET)|encoding=["']raw""")

# Words that are converted at a time, which bounds the memory that their objects take.
_BATCH = 100_000

# A first guess at the bytes that a number takes as text, which is enough for all 17 digits.
_BYTES_PER_WORD = 32


def file_bytes(path: Path) -> bytes:
    """The bytes of a binary file as they are, and those of a text as UTF-8 with plain line ends."""
    check_file(path)
    data = path.read_bytes()
    return data if _BINARY.search(data) else read_text(path).encode()


def decode_text(data: bytes) -> str:
    """Decode UTF-8, or else the code page of western Windows."""
    try:
        return data.decode()
    except UnicodeError:
        return data.decode("cp1252", errors="replace")


class Stream:
    """A position in a file's bytes, from which lines and numbers are read in turn.

    `order` is the byte order, "<" or ">", of binary numbers. It is "" if numbers are text.
    """

    def __init__(self, data: bytes, order: str = "") -> None:
        self.data, self.order, self.position = data, order, 0

    def line(self) -> str:
        """The next line that is not blank, or "" at the end."""
        match = _LINE.match(self.data, self.position)
        assert match
        self.position = match.end()
        return decode_text(match[1]).strip()

    def fields(self, count: int) -> list[str]:
        """The first `count` words of the next line, with "" for those that it lacks."""
        return [*self.line().split(), *[""] * count][:count]

    def peek(self) -> str:
        """The next line that is not blank, without moving past it."""
        start, line = self.position, self.line()
        self.position = start
        return line

    def skip_past(self, pattern: bytes) -> bytes:
        """Move past the next match of the pattern, and return the bytes before that match."""
        match = re.compile(pattern).search(self.data, self.position)
        if not match:
            raise DamagedError("it is cut short")
        start, self.position = self.position, match.end()
        return self.data[start : match.start()]

    def numbers(self, count: int, kind: DTypeLike) -> NDArray[Any]:
        """The next `count` numbers of the NumPy type `kind`, with integers widened to 64 bits."""
        kind, count = np.dtype(kind), int(count)
        size = count * (kind.itemsize if self.order else 1)
        if not 0 <= size <= len(self.data) - self.position:
            raise DamagedError(
                f"it is cut short, or does not hold the {count:,} numbers it declares"
            )
        if self.order:
            stored = kind.newbyteorder("<" if self.order == "<" else ">")
            values = np.frombuffer(self.data, stored, count=count, offset=self.position)
            self.position += size
            return values.astype(np.int64 if kind.kind in "iu" else kind)
        parts = [self._words(min(_BATCH, count - done), kind) for done in range(0, count, _BATCH)]
        return np.concatenate(parts or [parse_numbers([], kind)])

    def integer(self, kind: DTypeLike) -> int:
        return int(self.numbers(1, kind)[0])

    def _words(self, count: int, kind: DTypeLike) -> NDArray[Any]:
        """Parse `count` words, from a slice that is lengthened until it holds them all."""
        length = _BYTES_PER_WORD * count
        while True:
            text = self.data[self.position : self.position + length]
            words = text.split(None, count)
            if len(words) > count or len(text) < length:
                break
            length *= 4
        if len(words) < count:
            raise DamagedError("it is cut short")
        self.position += len(text[: len(text) - len(b"".join(words[count:]))].rstrip())
        return parse_numbers(words[:count], kind)


def parse_numbers(words: Any, kind: DTypeLike = float) -> NDArray[Any]:
    """A list of words as numbers of this type, with integers widened to 64 bits."""
    wide = float if np.dtype(kind).kind == "f" else np.int64
    try:
        return np.array(words, dtype=wide)
    except (ValueError, OverflowError):
        bad = next(word for word in words if not _converts(word, wide))
        word = decode_text(bad) if isinstance(bad, bytes) else bad
        form = "a number" if wide is float else "a whole number"
        raise DamagedError(f"it has {word[:30]!r} in place of {form}") from None


def parse_count(word: Any) -> int:
    """A word that says how many things follow."""
    count = int(parse_numbers([word], int)[0])
    if count < 0:
        raise DamagedError(f"it declares the count {count}")
    return count


def whole_numbers(values: NDArray[Any]) -> Ints:
    """The values as integers, which they must be exactly. Floats are exact up to 2⁵³."""
    if (
        values.dtype.kind == "f"
        and not ((np.abs(values) < 2**53) & (values == values.round())).all()
    ):
        raise DamagedError("it numbers a node or a cell with other than a whole number")
    return values.astype(np.int64)


def _converts(word: Any, kind: Any) -> bool:
    try:
        np.array([word], dtype=kind)
    except (ValueError, OverflowError):
        return False
    return True


def parse_xml(data: bytes) -> Element:
    # The bytes are UTF-8 by now, whatever the first line says.
    text = re.sub(r"^\s*<\?xml[^>]*>", "", decode_text(data), count=1)
    try:
        return ElementTree.fromstring(text)
    except ElementTree.ParseError as error:
        raise DamagedError(f"its XML is broken or cut short in line {error.position[0]}") from None


def child(parent: Element, tag: str) -> Element:
    """The first child with this tag, which the file must have."""
    found = parent.find(tag)
    if found is None:
        raise DamagedError(f"its <{parent.tag}> lacks <{tag}>")
    return found
