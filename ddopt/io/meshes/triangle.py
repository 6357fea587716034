"""The .node and .ele files of Triangle and TetGen.

Each file is a line of counts above a table. A row of .node holds a number, coordinates, attributes
and perhaps a marker. A row of .ele holds a number, nodes, and attributes, of which the last is
taken as the cell's region.
"""

from __future__ import annotations

from pathlib import Path

import numpy as np

from ddopt.arrays import Floats
from ddopt.errors import InputError
from ddopt.io.files import read_text
from ddopt.io.meshes.contents import Block, Contents, with_tag_groups
from ddopt.io.meshes.stream import whole_numbers

# (dimension, nodes of a cell) -> shape
_TYPES = {(2, 3): "triangle", (2, 6): "triangle", (3, 4): "tetra", (3, 10): "tetra"}


def read_triangle_files(path: Path) -> Contents:
    """Markers name boundaries: those of a .edge or .face file, or else those of the nodes."""
    header, nodes = _numbers(_beside(path, ".node"))
    dim, attributes, marked = (*header[1:], 0, 0, 0)[:3]
    header, elements = _numbers(_beside(path, ".ele"))
    corners = (*header, dim + 1)[1]
    fits = nodes.shape[1] >= 1 + dim + attributes + marked and elements.shape[1] > corners
    if (dim, corners) not in _TYPES or min(attributes, marked) < 0 or not fits:
        raise InputError(
            f"{path}: its first line does not describe its rows as triangles in 2D or tetrahedra"
            " in 3D. Write it again with Triangle or TetGen."
        )
    first = int(whole_numbers(nodes[0, :1])[0])  # either tool may count from 0 or from 1
    if not np.array_equal(nodes[:, 0], first + np.arange(len(nodes))):
        raise InputError(f"{path}: its nodes are not numbered in order. Renumber them.")
    cells = whole_numbers(elements[:, 1 : 1 + corners]) - first
    blocks = [Block(_TYPES[dim, corners], cells, np.arange(len(cells)))]
    markers = [elements[:, -1] if elements.shape[1] > 1 + corners else np.zeros(len(cells))]
    point_sets = {}
    sides = _beside(path, ".edge" if dim == 2 else ".face")
    if sides.exists():
        header, facets = _numbers(sides)
        if header[1:2] == [1] and facets.shape[1] >= dim + 2:
            kind = "line" if dim == 2 else "triangle"
            numbers = len(cells) + np.arange(len(facets))
            blocks.append(Block(kind, whole_numbers(facets[:, 1 : 1 + dim]) - first, numbers))
            markers.append(facets[:, 1 + dim if corners == dim + 1 else -1])
    if marked and len(blocks) == 1:
        marks = nodes[:, 1 + dim + attributes]
        point_sets = {f"{m:g}": np.flatnonzero(marks == m) for m in np.unique(marks) if m}
    points, data = nodes[:, 1 : 1 + dim], {"marker": np.concatenate(markers)}
    return with_tag_groups(Contents(points, blocks, node_sets=point_sets, cell_data=data))


def _beside(path: Path, suffix: str) -> Path:
    """The file of the same name with this suffix, in any case."""
    spellings = [path.with_suffix(spelt) for spelt in (suffix, suffix.upper(), suffix.title())]
    return next(filter(Path.exists, spellings), spellings[0])


def _numbers(path: Path) -> tuple[list[int], Floats]:
    """The first line's counts, and the rows below it."""
    lines = [
        line.partition("#")[0].replace(",", " ").split() for line in read_text(path).split("\n")
    ]
    lines = [words for words in lines if words]
    try:
        header = [int(word) for word in lines[0]]
        table = np.array(lines[1:], dtype=float)
    except (ValueError, IndexError):
        raise InputError(
            f"{path}: is not a line of counts over rows of equally many numbers."
            " Write it again with Triangle or TetGen."
        ) from None
    if len(table) != header[0] or len(table) == 0 or not np.isfinite(table).all():
        raise InputError(
            f"{path}: announces {header[0]} rows and holds {len(table)}, which must all be finite."
            " Write it again."
        )
    return header, table
