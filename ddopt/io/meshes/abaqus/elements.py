"""Abaqus's types of element, and how it numbers their faces."""

from __future__ import annotations

import re

from ddopt.errors import InputError

# The name of a family, then the number of nodes. Letters after it do not change the shape.
_SOLID = r"(?:DCC|DC|AC|EC|EMC|QC|Q|C)3D|COH3D|SC"
_PLANE = (
    r"CPEG|CPE|CPS|CGAX|CAX|(?:DCC|DC|AC|EMC)(?:2D|AX)|COH2D|COHAX|M3D|SFM3D|R3D|DS|S|STRI(?=3)"
)
_LINE = r"T[23]D|R2D|RAX|RB[23]D|DCC?1D|FP[23]D|CONN[23]D"
_FAMILIES = {
    _SOLID: {4: "tetra", 10: "tetra", 5: "pyramid", 13: "pyramid", 6: "wedge", 15: "wedge"}
    | dict.fromkeys([8, 20, 27], "hexahedron"),
    _PLANE: {3: "triangle", 6: "triangle", 4: "quad", 8: "quad", 9: "quad"},
    _LINE: {2: "line", 3: "line"},
}
_OTHERS = {
    r"STRI65": ("triangle", 6),
    r"(B|PIPE)[23][13]\D*|SAX1|SPRING[A2]|DASHPOT[A2]": ("line", 2),
    r"(B|PIPE)[23]2\D*|SAX2": ("line", 3),
    r"MASS|ROTARYI|HEATCAP|SPRING1|DASHPOT1": ("vertex", 1),
}

# The corners of the faces S1, S2, ...
FACES: dict[str, list[tuple[int, ...]]] = {
    "triangle": [(0, 1), (1, 2), (2, 0)],
    "quad": [(0, 1), (1, 2), (2, 3), (3, 0)],
    "tetra": [(0, 1, 2), (0, 3, 1), (1, 3, 2), (2, 3, 0)],
    "pyramid": [(0, 1, 2, 3), (0, 4, 1), (1, 4, 2), (2, 4, 3), (3, 4, 0)],
    "wedge": [(0, 1, 2), (3, 5, 4), (0, 3, 4, 1), (1, 4, 5, 2), (2, 5, 3, 0)],
    "hexahedron": [
        *[(0, 1, 2, 3), (4, 7, 6, 5), (0, 4, 5, 1)],
        *[(1, 5, 6, 2), (2, 6, 7, 3), (3, 7, 4, 0)],
    ],
}


def element_type(name: str) -> tuple[str, int]:
    """The shape, and the number of nodes."""
    for pattern, found in _OTHERS.items():
        if re.fullmatch(pattern, name.upper()):
            return found
    for family, shapes in _FAMILIES.items():
        match = re.fullmatch(rf"(?:{family})(\d\d?)(?:[A-Z]+5?)?", name.upper())
        if match and int(match[1]) in shapes:
            return shapes[int(match[1])], int(match[1])
    raise InputError(
        f"has elements of the type {name[:30]}, which are not read. In Abaqus, assign a continuum"
        " type such as CPE4 or C3D8, or leave these elements out."
    )
