"""VTK's XML files: .vtu, .vtp, .vts, .vtr and .vti, and the parallel files that list them.

A data set consists of pieces, each with its points, cells and data arrays. An array is stored as
text, as base64 in its element, or in <AppendedData> at the end of the file. Binary arrays may be
compressed in blocks.
"""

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

import numpy as np
from numpy.typing import NDArray

from ddopt.arrays import Floats, Ints
from ddopt.errors import InputError
from ddopt.io.meshes.contents import Block, Contents, DamagedError, check_count
from ddopt.io.meshes.pieces import join_pieces
from ddopt.io.meshes.stream import (
    Stream,
    child,
    file_bytes,
    parse_count,
    parse_numbers,
    parse_xml,
    whole_numbers,
)
from ddopt.io.meshes.vtk_cells import (
    POLYDATA_TYPES,
    grid_block,
    grid_points,
    image_points,
    polydata_blocks,
    unstructured_blocks,
)
from ddopt.limits import MAX_FILE_BYTES

# VTK's name of a type of number -> NumPy's
_NUMBER_TYPES = {
    **{f"{name}{8 * n}": f"{name[0].lower()}{n}" for name in ("Int", "UInt") for n in (1, 2, 4, 8)},
    **{"Float32": "f4", "Float64": "f8"},
}

# The most components that VTK gives an attribute. An empty array may declare any number.
_TENSOR_COMPONENTS = 9

_KINDS = ("UnstructuredGrid", "PolyData", "StructuredGrid", "RectilinearGrid", "ImageData")


def read_vtk_xml(path: Path) -> Contents:
    document = _read_document(path)
    kind = document.root.get("type", "")
    if kind[:1] != "P" or kind[1:] not in _KINDS:
        return join_pieces(_pieces(document))
    # A parallel file, such as a PUnstructuredGrid, names the file of each piece.
    listed = child(document.root, kind).findall("Piece")
    sources = [path.parent / piece.get("Source", "").replace("\\", "/") for piece in listed]
    return join_pieces([piece for file in sources for piece in _pieces(_read_document(file))])


def _pieces(document: _VtkDocument) -> list[Contents]:
    kind = document.root.get("type", "")
    if kind not in _KINDS:
        raise InputError(
            f"holds a data set of the kind '{kind[:30]}', which is not read. In ParaView, apply"
            " the filter Merge Blocks and save one time step as .vtu."
        )
    grid = child(document.root, kind)
    if len(grid.get("TimeValues", "").split()) > 1:
        raise InputError("holds several time steps. In ParaView, save the one that is meant.")
    return [_piece(document, grid, piece) for piece in grid.findall("Piece")]


def _piece(document: _VtkDocument, grid: Element, piece: Element) -> Contents:
    read = _unstructured if grid.tag in ("UnstructuredGrid", "PolyData") else _structured
    points, blocks, count = read(document, grid, piece)

    def arrays(tag: str, rows: int) -> dict[str, Any]:
        found = [
            array for array in piece.iterfind(f"{tag}/*") if array.get("type") in _NUMBER_TYPES
        ]
        return {array.get("Name", ""): document.array(array, rows) for array in found}

    by_cell, by_point = arrays("CellData", count), arrays("PointData", len(points))
    return Contents(points, blocks, cell_data=by_cell, point_data=by_point)


def _unstructured(
    document: _VtkDocument, grid: Element, piece: Element
) -> tuple[Floats, list[Block], int]:
    """The points, blocks and number of cells of an UnstructuredGrid or PolyData."""

    def numbers(tag: str, name: str, rows: int | None) -> Ints:
        element = child(child(piece, tag), f"*[@Name='{name}']")
        return whole_numbers(document.array(element, rows)).ravel()

    def declared(tag: str) -> int:
        count = parse_count(piece.get(f"NumberOf{tag}", "0"))
        if count == 0 and piece.find(f"{tag}/*[@Name='offsets']") is not None:
            numbers(tag, "offsets", 0)  # raises if there are cells after all
        return count

    def cell_list(tag: str) -> tuple[Ints, Ints]:
        return numbers(tag, "offsets", declared(tag)), numbers(tag, "connectivity", None)

    points = _points(document, piece, declared("Points"))
    if grid.tag == "PolyData":
        lists = {n: cell_list(n.title()) for n in POLYDATA_TYPES if declared(n.title())}
        return points, polydata_blocks(lists), sum(len(ends) for ends, _ in lists.values())
    count = declared("Cells")
    if not count:
        return points, [], 0
    return points, unstructured_blocks(numbers("Cells", "types", count), *cell_list("Cells")), count


def _structured(
    document: _VtkDocument, grid: Element, piece: Element
) -> tuple[Floats, list[Block], int]:
    """The points, block and number of cells of a StructuredGrid, RectilinearGrid or ImageData."""
    extent = parse_numbers(piece.get("Extent", "").split(), int)
    check_count("numbers in its Extent", 6, len(extent))
    counts = (extent[1::2] - extent[::2] + 1).tolist()
    block = grid_block(counts)
    if grid.tag == "StructuredGrid":
        points = _points(document, piece, int(np.prod(counts)))
    elif grid.tag == "RectilinearGrid":
        axes = list(child(piece, "Coordinates"))
        check_count("axes", 3, len(axes))
        points = grid_points(
            [document.array(axis, count)[:, 0] for axis, count in zip(axes, counts, strict=True)]
        )
    else:
        points = image_points(
            counts,
            extent[::2],
            origin=parse_numbers(grid.get("Origin", "0 0 0").split()),
            spacing=parse_numbers(grid.get("Spacing", "1 1 1").split()),
            direction=parse_numbers(grid.get("Direction", "1 0 0 0 1 0 0 0 1").split()),
        )
    return points, [block], len(block.numbers)


def _points(document: _VtkDocument, piece: Element, count: int) -> Floats:
    if count == 0:
        return np.empty((0, 3), dtype=np.float32)
    points = document.array(child(child(piece, "Points"), "DataArray"), count)
    if points.shape[1] not in (2, 3):
        raise DamagedError("its points do not have two or three coordinates each")
    return points


@dataclass(frozen=True, eq=False)
class _VtkDocument:
    """A parsed file, from which arrays can be read.

    appended  the bytes after the underscore in <AppendedData>
    raw       whether those are the bytes themselves, and not base64
    """

    root: Element
    appended: bytes
    raw: bool

    def array(self, element: Element, rows: int | None = None) -> NDArray[Any]:
        """A <DataArray> as (rows, components) numbers. If `rows` is given, it must have as many."""
        name, kind = element.get("Name", "an array"), _NUMBER_TYPES.get(element.get("type", ""))
        if kind is None:
            raise DamagedError(f"'{name}' is not of a type of number")
        text = (element.text or "") + "".join(inner.tail or "" for inner in element)
        form = element.get("format", "ascii")
        if form == "ascii":
            values = parse_numbers(text.split(), kind)
        else:
            data = self._payload(
                self._stored(element) if form == "appended" else _from_base64(text)
            )
            values = Stream(data, self._order).numbers(len(data) // int(kind[1]), kind)
        width = parse_count(element.get("NumberOfComponents") or "1") or 1
        rows = len(values) // width if rows is None else rows
        check_count(f"numbers in '{name}'", rows * width, len(values))
        return values.reshape(rows, width if rows else min(width, _TENSOR_COMPONENTS))

    @property
    def _order(self) -> str:
        return ">" if self.root.get("byte_order") == "BigEndian" else "<"

    def _stored(self, element: Element) -> bytes:
        """The appended bytes from this array's start to the next one's."""
        start = parse_count(element.get("offset", ""))
        offsets = (parse_count(e.get("offset")) for e in self.root.iterfind(".//*[@offset]"))
        data = self.appended[start : min((o for o in offsets if o > start), default=None)]
        return data if self.raw else _from_base64(data.decode("latin-1"))

    def _payload(self, data: bytes) -> bytes:
        """A binary array's bytes, without their header and decompressed.

        The header is the count of bytes. With compression it is the number of blocks, the size of
        a full block and of the last one, and then the compressed size of each block.
        """
        if not data:
            return data
        stream = Stream(data, self._order)
        size = "u8" if self.root.get("header_type") == "UInt64" else "u4"
        method = self.root.get("compressor")
        if not method:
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
                _decompress(method, data[stream.position : stream.position + length], expected)
            )
            check_count("bytes in a packed block", expected, len(blocks[-1]))
            stream.position += length
        return b"".join(blocks)


def _read_document(path: Path) -> _VtkDocument:
    """Parse the XML, after cutting off the appended data, which need not be valid XML."""
    data = file_bytes(path)
    opening = re.search(rb"<AppendedData([^>]*)>\s*_", data)
    if not opening:
        return _VtkDocument(parse_xml(data), b"", raw=False)
    end = data.rfind(b"</AppendedData>")
    if end < 0:
        raise DamagedError("it is cut short")
    root = parse_xml(data[: opening.start()] + b"</VTKFile>")
    return _VtkDocument(root, data[opening.end() : end], raw=b"raw" in opening[1])


def _from_base64(text: str) -> bytes:
    """A header and its data may be encoded one after the other, each with its own padding."""
    parts = re.findall(r"[^=]+=*", "".join(text.split()))
    try:
        return b"".join(base64.b64decode(part, validate=True) for part in parts)
    except (binascii.Error, ValueError):
        raise DamagedError("an array is not in base64") from None


def _decompress(method: str, block: bytes, size: int) -> bytes:
    """Decompress to at most one byte more than the declared `size`, which shows an excess."""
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
