"""The arrays of VTK's XML files: text, base64 or raw, in place or appended, packed or not."""

from __future__ import annotations

import base64
import binascii
import lzma
import re
import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

from numpy.typing import NDArray

from ddopt.errors import InputError
from ddopt.io.meshes.contents import DamagedError, check_count
from ddopt.io.meshes.markup import parse_xml
from ddopt.io.meshes.stream import Stream, count_of, file_bytes, parse_numbers
from ddopt.limits import MAX_FILE_BYTES

NUMBER_TYPES = {
    **{f"{name}{8 * n}": f"{name[0].lower()}{n}" for name in ("Int", "UInt") for n in (1, 2, 4, 8)},
    **{"Float32": "f4", "Float64": "f8"},
}


@dataclass(frozen=True, eq=False)
class Document:
    """`appended` follows the underscore in <AppendedData>: `raw` bytes, or else base64."""

    root: Element
    appended: bytes
    raw: bool

    def array(self, element: Element, rows: int | None = None) -> NDArray[Any]:
        """(rows, components) numbers, which must be as many as `rows` says."""
        name, kind = element.get("Name", "an array"), NUMBER_TYPES.get(element.get("type", ""))
        if kind is None:
            raise DamagedError(f"'{name}' is not of a type of number")
        text = (element.text or "") + "".join(inner.tail or "" for inner in element)
        form = element.get("format", "ascii")
        if form == "ascii":
            values = parse_numbers(text.split(), kind)
        else:
            data = self._unpacked(self._stored(element) if form == "appended" else _decoded(text))
            values = Stream(data, self._order).numbers(len(data) // int(kind[1]), kind)
        width = count_of(element.get("NumberOfComponents") or "1") or 1
        rows = len(values) // width if rows is None else rows
        check_count(f"numbers in '{name}'", rows * width, len(values))
        return values.reshape(rows, width if rows else min(width, 9))

    @property
    def _order(self) -> str:
        return ">" if self.root.get("byte_order") == "BigEndian" else "<"

    def _stored(self, element: Element) -> bytes:
        """The appended bytes from this array's start to the next one's."""
        start = count_of(element.get("offset", ""))
        offsets = (count_of(e.get("offset")) for e in self.root.iterfind(".//*[@offset]"))
        data = self.appended[start : min((o for o in offsets if o > start), default=None)]
        return data if self.raw else _decoded(data.decode("latin-1"))

    def _unpacked(self, data: bytes) -> bytes:
        if not data:
            return data
        stream = Stream(data, self._order)
        size = "u8" if self.root.get("header_type") == "UInt64" else "u4"
        if not (method := self.root.get("compressor")):
            length = stream.integer(size)
            body = data[stream.position : stream.position + length]
            check_count("bytes in an array", length, len(body))
            return body
        count, full, last = stream.numbers(3, size).tolist()
        if not 0 <= last <= full <= MAX_FILE_BYTES // max(count, 1):
            raise DamagedError("a packed array declares an impossible size")
        lengths, blocks = stream.numbers(count, size).tolist(), []
        for number, length in enumerate(lengths, start=1):
            expected = last if number == count and last else full
            blocks.append(
                _unpack(method, data[stream.position : stream.position + length], expected)
            )
            check_count("bytes in a packed block", expected, len(blocks[-1]))
            stream.position += length
        return b"".join(blocks)


def read_document(path: Path) -> Document:
    data = file_bytes(path)
    if not (opening := re.search(rb"<AppendedData([^>]*)>\s*_", data)):
        return Document(parse_xml(data), b"", raw=False)
    if (end := data.rfind(b"</AppendedData>")) < 0:
        raise DamagedError("it is cut short")
    root = parse_xml(data[: opening.start()] + b"</VTKFile>")
    return Document(root, data[opening.end() : end], raw=b"raw" in opening[1])


def _decoded(text: str) -> bytes:
    """A header and its data may be encoded one after the other, each with its own padding."""
    parts = re.findall(r"[^=]+=*", "".join(text.split()))
    try:
        return b"".join(base64.b64decode(part, validate=True) for part in parts)
    except (binascii.Error, ValueError):
        raise DamagedError("an array is not in base64") from None


def _unpack(method: str, block: bytes, size: int) -> bytes:
    try:
        if method == "vtkZLibDataCompressor":
            return zlib.decompressobj().decompress(block, size + 1)
        if method == "vtkLZMADataCompressor":
            return lzma.LZMADecompressor().decompress(block, size + 1)
    except (zlib.error, lzma.LZMAError):
        raise DamagedError("a packed array cannot be unpacked") from None
    if method != "vtkLZ4DataCompressor":
        raise InputError(f"is packed by '{method[:40]}', which is not read. Save it with ZLib.")
    import lz4.block

    try:
        return bytes(lz4.block.decompress(block, uncompressed_size=size))
    except lz4.block.LZ4BlockError:
        raise DamagedError("a packed array cannot be unpacked") from None
