"""The arrays of a legacy VTK file."""

from __future__ import annotations

import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ddopt.errors import InputError
from ddopt.io.meshes.contents import DamagedError
from ddopt.io.meshes.stream import Stream, count_of

_SIGNED = {"char": 1, "signed_char": 1, "short": 2, "int": 4, "long": 8, "vtkidtype": 4}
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
ATTRIBUTES = (*_WIDTHS, "SCALARS", "TEXTURE_COORDINATES", "COLOR_SCALARS", "LOOKUP_TABLE", "FIELD")


def read_attribute(stream: Stream, words: list[str], rows: int) -> dict[str, NDArray[Any]]:
    """The arrays below the line of these words, by name."""
    key, name = words[0].upper(), words[1]
    if key == "FIELD":
        arrays = {}
        for _ in range(count_of(words[2])):
            name, width, length, kind, *_ = *stream.line().split(), "", "", "", ""
            if name != "NULL_ARRAY":
                arrays[name] = read_array(stream, count_of(length), count_of(width), kind)
        return arrays
    if key == "SCALARS":
        start = stream.position
        if not stream.line().upper().startswith("LOOKUP_TABLE"):
            stream.position = start
        return {name: read_array(stream, rows, count_of(words[3] or "1"), words[2])}
    if key == "TEXTURE_COORDINATES":
        return {name: read_array(stream, rows, count_of(words[2]), words[3])}
    if key in _WIDTHS:
        return {name: read_array(stream, rows, _WIDTHS[key], words[2])}
    # Colours are bytes in a binary file, and fractions of 255 in a text.
    shape = (count_of(words[2]), 4) if key == "LOOKUP_TABLE" else (rows, count_of(words[2]))
    colours = read_array(stream, *shape, "unsigned_char" if stream.order else "float")
    scaled = colours if stream.order else np.round(255 * colours)
    return {} if key == "LOOKUP_TABLE" else {name: scaled}


def read_array(stream: Stream, rows: int, width: int, kind: str) -> NDArray[Any]:
    """(rows, width) numbers. Texts are passed over, and give NaN."""
    kind, count = kind.lower(), rows * width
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
    if not stream.order:
        stream.skip_past(rb"\n")
        return
    # The two highest bits say how many bytes the length takes.
    first = stream.integer("u1")
    rest = stream.numbers((7, 3, 1, 0)[first >> 6], "u1").tolist()
    stream.numbers(int.from_bytes(bytes([first & 63, *rest])), "u1")


def _skip_metadata(stream: Stream, width: int) -> None:
    """It ends at a blank line, but the name of a component may be blank too."""
    stream.line()
    while line := stream.skip_past(rb"\n|\Z").strip():
        if line == b"COMPONENT_NAMES":
            for _ in range(width):
                stream.skip_past(rb"\n")
