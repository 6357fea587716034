"""The cells of an XDMF grid."""

from __future__ import annotations

import re
from xml.etree.ElementTree import Element

import numpy as np

from ddopt.arrays import Ints
from ddopt.errors import InputError
from ddopt.io.meshes.contents import SHAPES, Block, DamagedError, check_count
from ddopt.io.meshes.stream import count_of

_NAMES = {
    **{"polyvertex": "vertex", "polyline": "polyline", "edge": "line", "polygon": "polygon"},
    **{"triangle": "triangle", "tri": "triangle", "quadrilateral": "quad", "quad": "quad"},
    **{"tetrahedron": "tetra", "tet": "tetra", "hexahedron": "hexahedron", "hex": "hexahedron"},
    **{"wedge": "wedge", "pyramid": "pyramid"},
}

# In a mixed list: the number of a type -> its shape and nodes; 0 if their count comes next.
_MIXED = {
    **{1: ("vertex", 0), 2: ("polyline", 0), 3: ("polygon", 0), 4: ("triangle", 3)},
    **{5: ("quad", 4), 6: ("tetra", 4), 7: ("pyramid", 5), 8: ("wedge", 6), 9: ("hexahedron", 8)},
    **{34: ("line", 3), 35: ("quad", 9), 36: ("triangle", 6), 37: ("quad", 8), 38: ("tetra", 10)},
    **{39: ("pyramid", 13), 40: ("wedge", 15), 41: ("wedge", 18)},
    **{48: ("hexahedron", 20), 49: ("hexahedron", 24), 50: ("hexahedron", 27)},
}


def cell_type(topology: Element) -> tuple[str, int]:
    """The shape, or "mixed", and the number of nodes if the name or an attribute gives it."""
    name = topology.get("TopologyType", topology.get("Type", ""))
    if name.lower() == "mixed":
        return "mixed", 0
    match = re.fullmatch(r"([a-z]+)(?:_(\d{1,4}))?", name.lower())
    if not match or match[1] not in _NAMES:
        raise _unread(name[:30])
    shape = _NAMES[match[1]]
    return shape, count_of(match[2] or topology.get("NodesPerElement", "0")) or SHAPES[shape][1]


def blocks_of(topology: Element, values: Ints) -> list[Block]:
    shape, size = cell_type(topology)
    if shape == "mixed":
        blocks = _mixed(values.ravel())
    else:
        size = size or (values.shape[1] if values.ndim == 2 else 1 + (shape == "polyline"))
        if values.size % size:
            raise DamagedError(f"its topology does not have {size} nodes for each cell")
        nodes = values.reshape(-1, size) - count_of(topology.get("BaseOffset", "0"))
        blocks = [Block(shape, nodes, np.arange(len(nodes)))]
    if declared := topology.get("NumberOfElements", topology.get("Dimensions", "")).split():
        check_count("cells", count_of(declared[0]), sum(len(block.numbers) for block in blocks))
    return blocks


def _mixed(values: Ints) -> list[Block]:
    numbers, position, count = [*values.tolist(), 0], 0, 0
    found: dict[tuple[str, int], list[tuple[int, int]]] = {}
    while position < len(values):
        if numbers[position] not in _MIXED:
            raise _unread(str(numbers[position]))
        shape, size = _MIXED[numbers[position]]
        start, size = (position + 1, size) if size else (position + 2, numbers[position + 1])
        if size < 1 or (position := start + size) > len(values):
            raise DamagedError("its list of mixed cells is cut short")
        found.setdefault((shape, size), []).append((start, count))
        count += 1
    tables = {key: np.array(rows) for key, rows in found.items()}
    return [
        Block(shape, values[table[:, :1] + np.arange(size)], table[:, 1])
        for (shape, size), table in tables.items()
    ]


def _unread(name: str) -> InputError:
    return InputError(
        f"has a topology of the type '{name}', which is not read. Open the file in ParaView, apply"
        " the filter Tetrahedralize and save the result as .vtu."
    )
