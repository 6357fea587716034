"""VTK's legacy .vtk files, as text or big-endian binary.

After a header, the file is a series of keyword lines, each followed by its numbers. Some describe
the geometry. The others are attributes: data arrays of the points or the cells, according to
whether POINT_DATA or CELL_DATA came last.
"""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import numpy as np
from numpy.typing import NDArray

from ddopt.arrays import Floats, Ints
from ddopt.errors import InputError
from ddopt.io.meshes.contents import Block, Contents, DamagedError, check_count
from ddopt.io.meshes.pieces import join_pieces
from ddopt.io.meshes.stream import Stream, file_bytes, parse_count, parse_numbers, whole_numbers
from ddopt.io.meshes.vtk_cells import (
    grid_block,
    grid_points,
    image_points,
    polydata_blocks,
    unstructured_blocks,
)

# VTK's name of a signed integer -> its bytes
_SIGNED = {"char": 1, "signed_char": 1, "short": 2, "int": 4, "long": 8, "vtkidtype": 4}
# VTK's name of a type of number -> NumPy's
_TYPES = {
    **{name: f"i{size}" for name, size in _SIGNED.items()},
    **{f"unsigned_{name}": f"u{size}" for name, size in _SIGNED.items()},
    **{f"vtktype{name}{8 * n}": f"{name[0]}{n}" for name in ("int", "uint") for n in (1, 2, 4, 8)},
    **dict.fromkeys(["float", "vtktypefloat32"], "f4"),
    **dict.fromkeys(["double", "vtktypefloat64"], "f8"),
}

# The attributes with a fixed number of components.
_WIDTHS = {
    **{"VECTORS": 3, "NORMALS": 3, "TENSORS": 9, "TENSORS6": 6},
    **{"GLOBAL_IDS": 1, "PEDIGREE_IDS": 1, "EDGE_FLAGS": 1},
}
_ATTRIBUTES = (*_WIDTHS, "SCALARS", "TEXTURE_COORDINATES", "COLOR_SCALARS", "LOOKUP_TABLE", "FIELD")

_HEADER = re.compile(
    rb"\s*#\s*vtk DataFile.*?^\s*(ASCII|BINARY)\s+(?=DATASET|FIELD)", re.I | re.S | re.M
)
_GRIDS = ("STRUCTURED_POINTS", "STRUCTURED_GRID", "RECTILINEAR_GRID")
# The keywords of lists of cells, and their names in the XML format.
_LISTS = {
    "CELLS": "cells",
    "VERTICES": "verts",
    "LINES": "lines",
    "POLYGONS": "polys",
    "TRIANGLE_STRIPS": "strips",
}
_AXES = ("X_COORDINATES", "Y_COORDINATES", "Z_COORDINATES")


def read_vtk_legacy(path: Path) -> Contents:
    stream = Stream(file_bytes(path))
    header = _HEADER.match(stream.data)
    if not header:
        raise DamagedError("it does not begin with the lines of a VTK header")
    stream.position, stream.order = header.end(), ">" if header[1].upper() == b"BINARY" else ""
    kind = stream.line().upper().removeprefix("DATASET").strip()
    if kind not in ("UNSTRUCTURED_GRID", "POLYDATA", *_GRIDS):
        raise InputError(
            f"holds a data set of the kind '{kind[:30]}', which is not read."
            " In ParaView, apply the filter Merge Blocks and save the result as .vtu."
        )
    parts: dict[str, Any] = {}
    data: dict[str, dict[str, NDArray[Any]]] = {"": {}, "POINT_DATA": {}, "CELL_DATA": {}}
    owner, rows = "", 0
    for line in iter(stream.line, ""):
        words = [*line.split(), "", "", "", ""]  # a missing word reads as ""
        key = words[0].upper()
        if key in data:
            owner = key
            rows = parts[key] = parse_count(words[1])
        elif key in _ATTRIBUTES:
            found = _read_attribute(stream, words, rows)
            data[owner] |= {unquote(name): values for name, values in found.items()}
        else:
            parts[_LISTS.get(key, key)] = _read_part(stream, key, words)
    points, blocks = _geometry(kind, parts)
    count = len(parts.get("CELL_TYPES", [])) or sum(len(block.numbers) for block in blocks)
    check_count("rows of cell data", parts.get("CELL_DATA", count), count)
    piece = Contents(points, blocks, cell_data=data["CELL_DATA"], point_data=data["POINT_DATA"])
    return join_pieces([piece])


def _geometry(kind: str, parts: dict[str, Any]) -> tuple[Floats, list[Block]]:
    """The points and cells of a data set of this kind, from its `parts` by keyword."""

    def part(key: str) -> Any:
        if key not in parts:
            raise DamagedError(f"it lacks {key.upper()}, so it may be cut short")
        return parts[key]

    if kind == "POLYDATA":
        return part("POINTS"), polydata_blocks(parts)
    if kind == "UNSTRUCTURED_GRID":
        return part("POINTS"), unstructured_blocks(part("CELL_TYPES"), *part("cells"))
    low, high = (
        parts["EXTENT"].reshape(3, 2).T if "EXTENT" in parts else (0, part("DIMENSIONS") - 1)
    )
    counts = (high - low + 1).tolist()
    block = grid_block(counts)
    if kind == "STRUCTURED_POINTS":
        points = image_points(
            counts,
            low,
            origin=parts.get("ORIGIN", np.zeros(3)),
            spacing=parts.get("SPACING", parts.get("ASPECT_RATIO", np.ones(3))),
            direction=parts.get("DIRECTION", np.eye(3).ravel()),
        )
    elif kind == "RECTILINEAR_GRID":
        for key, count in zip(_AXES, counts, strict=True):
            check_count(key, count, len(part(key)))
        points = grid_points([part(key) for key in _AXES])
    else:
        points = part("POINTS")
    check_count("points", int(np.prod(counts)), len(points))
    return points, [block]


def _read_part(stream: Stream, key: str, words: list[str]) -> Any:
    """The numbers that belong to a keyword of the geometry, whose line has these `words`."""
    if key == "POINTS":
        return _read_array(stream, parse_count(words[1]), 3, words[2])
    if key in _AXES:
        return _read_array(stream, parse_count(words[1]), 1, words[2]).ravel()
    if key == "CELL_TYPES":
        return stream.numbers(parse_count(words[1]), "i4")
    if key in _LISTS:
        return _read_list(stream, parse_count(words[1]), parse_count(words[2]))
    if key in ("DIMENSIONS", "EXTENT"):
        numbers = parse_numbers([word for word in words[1:] if word], int)
        check_count(f"numbers after {key}", 3 if key == "DIMENSIONS" else 6, len(numbers))
        return numbers
    if key in ("ORIGIN", "SPACING", "ASPECT_RATIO", "DIRECTION"):
        return parse_numbers([word for word in words[1:] if word])
    raise DamagedError(f"it has {words[0][:30]!r} in place of a keyword, so a count may be wrong")


def _read_list(stream: Stream, count: int, size: int) -> tuple[Ints, Ints]:
    """A list of cells: where each cell's nodes end, and the nodes.

    Before version 5, each cell is its count of nodes followed by the nodes.
    """
    if stream.peek().upper().startswith("OFFSETS"):  # from version 5
        offsets = whole_numbers(_read_array(stream, count, 1, stream.line().split()[-1])).ravel()
        kind = ["", *stream.line().split()][-1]
        return offsets[1:], whole_numbers(_read_array(stream, size, 1, kind)).ravel()
    values = stream.numbers(size, "i4")
    lengths, heads, position = values.tolist(), [], 0
    while position < size and lengths[position] >= 0:
        heads.append(position)
        position += 1 + lengths[position]
    check_count("cells", count, len(heads))
    check_count("numbers in its list of cells", size, position)
    return np.cumsum(values[heads]), np.delete(values, heads)


def _read_attribute(stream: Stream, words: list[str], rows: int) -> dict[str, NDArray[Any]]:
    """The data arrays, by name, that follow the keyword line with these `words`."""
    key, name = words[0].upper(), words[1]
    if key == "FIELD":
        arrays = {}
        for _ in range(parse_count(words[2])):
            name, width, length, kind = stream.fields(4)
            if name != "NULL_ARRAY":
                arrays[name] = _read_array(stream, parse_count(length), parse_count(width), kind)
        return arrays
    if key == "SCALARS":
        start = stream.position
        if not stream.line().upper().startswith("LOOKUP_TABLE"):
            stream.position = start
        return {name: _read_array(stream, rows, parse_count(words[3] or "1"), words[2])}
    if key == "TEXTURE_COORDINATES":
        return {name: _read_array(stream, rows, parse_count(words[2]), words[3])}
    if key in _WIDTHS:
        return {name: _read_array(stream, rows, _WIDTHS[key], words[2])}
    # Colours are bytes in a binary file, and fractions of 255 in a text.
    shape = (parse_count(words[2]), 4) if key == "LOOKUP_TABLE" else (rows, parse_count(words[2]))
    colours = _read_array(stream, *shape, "unsigned_char" if stream.order else "float")
    scaled = colours if stream.order else np.round(255 * colours)
    return {} if key == "LOOKUP_TABLE" else {name: scaled}


def _read_array(stream: Stream, rows: int, width: int, kind: str) -> NDArray[Any]:
    """(rows, width) numbers. Texts are passed over, and give NaN."""
    kind, count = kind.lower(), rows * width
    # No value takes less than a bit.
    if width == 0 or max(count, width) > 8 * len(stream.data):
        raise DamagedError(f"it declares an array of {rows:,} rows of {width:,}")
    if kind in ("string", "utf8_string"):
        for _ in range(count):
            _skip_text(stream)
        values = np.full(count, np.nan)
    elif kind == "bit" and stream.order:
        values = np.unpackbits(stream.numbers(-(-count // 8), "u1").astype(np.uint8))[:count]
    elif kind in _TYPES or kind == "bit":
        values = stream.numbers(count, _TYPES.get(kind, "u1"))
    else:
        raise InputError(
            f"has an array of the type '{kind[:30]}', which is not read. Save the file as .vtu."
        )
    if re.compile(rb"\s*METADATA").match(stream.data, stream.position):
        _skip_metadata(stream, width)
    return values.reshape(rows, width)


def _skip_text(stream: Stream) -> None:
    """Pass over one string: a line in a text file, and a length and bytes in a binary one."""
    if not stream.order:
        stream.skip_past(rb"\n")
        return
    # The two highest bits say how many bytes the length takes.
    first = stream.integer("u1")
    rest = stream.numbers((7, 3, 1, 0)[first >> 6], "u1").tolist()
    stream.numbers(int.from_bytes(bytes([first & 63, *rest])), "u1")


def _skip_metadata(stream: Stream, width: int) -> None:
    """Pass over METADATA, which ends at a blank line that is not the name of a component."""
    stream.line()
    for line in iter(lambda: stream.skip_past(rb"\n|\Z").strip(), b""):
        if line == b"COMPONENT_NAMES":
            for _ in range(width):
                stream.skip_past(rb"\n")
