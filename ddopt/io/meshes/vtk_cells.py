"""What VTK's legacy and XML formats share: the types of cell, and structured grids."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

import numpy as np

from ddopt.arrays import Floats, Ints
from ddopt.errors import InputError
from ddopt.io.meshes.contents import Block, DamagedError, check_count
from ddopt.mesh.mesh import check_cell_count

# shape -> VTK's numbers for it: linear, quadratic, Lagrange and Bézier
_TYPES = {
    "vertex": (1, 2),
    "line": (3, 21, 35, 68, 75),
    "polyline": (4,),
    "triangle": (5, 22, 34, 69, 76),
    "strip": (6,),
    "polygon": (7,),
    "quad": (8, 9, 23, 28, 30, 70, 77),
    "tetra": (10, 24, 71, 78),
    "hexahedron": (11, 12, 25, 29, 33, 72, 79),
    "wedge": (13, 26, 31, 32, 73, 80),
    "pyramid": (14, 27, 37),
}
_SHAPES = {number: shape for shape, numbers in _TYPES.items() for number in numbers}
_UNREAD = {
    15: "pentagonal prisms",
    16: "hexagonal prisms",
    36: "quadratic polygons",
    41: "convex point sets",
    42: "polyhedra",
}
_EMPTY = 0

# Pixels and voxels list their corners row by row, and not around each face.
_PIXEL, _VOXEL = 8, 11
_AROUND = {_PIXEL: [0, 1, 3, 2], _VOXEL: [0, 1, 3, 2, 4, 5, 7, 6]}

# The lists of a PolyData, in the order in which its cells count, and the type of their cells.
POLYDATA_TYPES = {"verts": 2, "lines": 4, "polys": 7, "strips": 6}


def unstructured_blocks(types: Ints, ends: Ints, nodes: Ints) -> list[Block]:
    """Sort cells into blocks. Cell i has the type `types[i]` and `nodes[ends[i - 1]:ends[i]]`."""
    check_count("cells", len(types), len(ends))
    sizes = np.diff(ends, prepend=0)
    if (sizes < 0).any() or (ends > len(nodes)).any() or sizes.sum() != len(nodes):
        raise DamagedError("the offsets of its cells do not fit their list of nodes")
    blocks = []
    for kind in np.unique(types[(types != _EMPTY) | (sizes > 0)]).tolist():
        if kind not in _SHAPES:
            raise InputError(
                f"has {_UNREAD.get(kind, 'cells')} (VTK's type {kind}), which are not read."
                " In ParaView, apply the filter Tetrahedralize and save the result."
            )
        for size in np.unique(sizes[types == kind]).tolist():
            numbers = np.flatnonzero((types == kind) & (sizes == size))
            rows = nodes[ends[numbers, None] - np.arange(size, 0, -1)]
            if kind in _AROUND:
                check_count("nodes for a pixel or voxel", len(_AROUND[kind]), size)
                rows = rows[:, _AROUND[kind]]
            blocks.append(Block(_SHAPES[kind], rows, numbers))
    return blocks


def polydata_blocks(lists: Mapping[str, tuple[Ints, Ints]]) -> list[Block]:
    """The blocks of a PolyData. Each of its lists is `ends` and `nodes`, as in a grid."""
    none: Ints = np.empty(0, dtype=np.int64)
    types, ends, nodes = [none], [none], [none]
    for name, kind in POLYDATA_TYPES.items():
        if name in lists:
            types.append(np.full(len(lists[name][0]), kind))
            ends.append(lists[name][0] + sum(map(len, nodes)))
            nodes.append(lists[name][1])
    return unstructured_blocks(np.concatenate(types), np.concatenate(ends), np.concatenate(nodes))


def grid_block(counts: Sequence[int]) -> Block:
    """The cells between this many points along x, y and z, with x counting fastest."""
    _check_grid(counts)
    strides = np.cumprod([1, *counts[:2]])[np.array(counts) > 1]
    dim = len(strides)
    numbers = np.arange(math.prod(counts)).reshape(*counts[::-1])
    lowest = numbers[tuple(slice(max(count - 1, 1)) for count in counts[::-1])].ravel()
    # Bit i of a voxel's corner number says whether that corner is a step along axis i.
    steps = (np.array(_AROUND[_VOXEL][: 2**dim])[:, None] >> np.arange(dim) & 1) @ strides
    shape = ("vertex", "line", "quad", "hexahedron")[dim]
    return Block(shape, lowest[:, None] + steps, np.arange(len(lowest)))


def grid_points(axes: Sequence[Floats]) -> Floats:
    """The points of a grid with these coordinates along x, y and z, with x counting fastest."""
    _check_grid([len(axis) for axis in axes])
    return np.column_stack([x.ravel() for x in np.meshgrid(*axes[::-1], indexing="ij")[::-1]])


def image_points(
    counts: Sequence[int], first: Ints | int, *, origin: Floats, spacing: Floats, direction: Floats
) -> Floats:
    """The points origin + direction · (spacing ∘ index) of an image, with indices from `first`."""
    indices = grid_points([np.arange(count, dtype=float) for count in counts]) + first
    if (origin.size, spacing.size, direction.size) != (3, 3, 9):
        raise DamagedError("its origin, spacing or direction is incomplete")
    return np.asarray(origin + (indices * spacing) @ direction.reshape(3, 3).T)


def _check_grid(counts: Sequence[int]) -> None:
    if len(counts) != 3 or min(counts) < 1:
        raise DamagedError("its grid does not have one or more points along each of three axes")
    check_cell_count(math.prod(max(count - 1.0, 1.0) for count in counts))
