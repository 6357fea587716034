"""Gmsh's types of element."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

from ddopt.arrays import Ints
from ddopt.errors import InputError

# shape -> Gmsh's number of a type -> its nodes; complete and incomplete, up to order 5.
_TYPES = {
    "vertex": {15: 1},
    "line": {1: 2, 8: 3, 26: 4, 27: 5, 28: 6},
    "triangle": {2: 3, 9: 6, 20: 9, 21: 10, 22: 12, 23: 15, 24: 15, 25: 21},
    "quad": {3: 4, 10: 9, 16: 8, 36: 16, 37: 25, 38: 36, 39: 12, 40: 16, 41: 20},
    "tetra": {4: 4, 11: 10, 29: 20, 30: 35, 31: 56, 32: 22, 33: 28, 137: 16},
    "hexahedron": {5: 8, 12: 27, 17: 20, 92: 64, 93: 125, 94: 216, 99: 32, 100: 44, 101: 56},
    "wedge": {6: 6, 13: 18, 18: 15, 90: 40, 91: 75, 106: 126, 111: 24, 112: 33, 113: 42},
    "pyramid": {7: 5, 14: 14, 19: 13, 118: 30, 119: 55, 120: 91, 125: 21, 126: 29, 127: 37},
}


@dataclass(frozen=True, eq=False)
class Run:
    """Elements of one type in a row, with Gmsh's node tags, and their rows by physical group."""

    shape: str
    nodes: Ints
    physicals: Mapping[int, Ints]


def element_type(number: int) -> tuple[str, int]:
    """The shape, and the number of nodes."""
    for shape, types in _TYPES.items():
        if number in types:
            return shape, types[number]
    raise InputError(
        f"has elements of Gmsh's type {number}, which are not read."
        " Mesh again with Mesh.ElementOrder = 1."
    )
