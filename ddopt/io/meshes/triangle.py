"""The .node and .ele files of Triangle and TetGen. meshio reads only TetGen's."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import meshio
import numpy as np

from ddopt.arrays import Floats
from ddopt.errors import InputError
from ddopt.io.files import read_text

_TYPES = {(2, 3): "triangle", (2, 6): "triangle6", (3, 4): "tetra", (3, 10): "tetra10"}


def read_triangle_files(path: Path) -> Any:
    """Markers name boundaries: those of a .edge or .face file, or else those of the nodes."""
    header, nodes = _numbers(path.with_suffix(".node"))
    dim, attributes, marked = (*header[1:], 0, 0, 0)[:3]
    header, elements = _numbers(path.with_suffix(".ele"))
    corners = (*header, dim + 1)[1]
    fits = nodes.shape[1] >= 1 + dim + attributes + marked and elements.shape[1] > corners
    if (dim, corners) not in _TYPES or not fits:
        raise InputError(
            f"{path}: its first line does not describe its rows as triangles in 2D or tetrahedra"
            " in 3D. Write it again with Triangle or TetGen."
        )
    first = int(nodes[0, 0])  # either tool may count from 0 or from 1
    if not np.array_equal(nodes[:, 0], first + np.arange(len(nodes))):
        raise InputError(f"{path}: its nodes are not numbered in order. Renumber them.")
    blocks = [(_TYPES[dim, corners], elements[:, 1 : 1 + corners].astype(np.int64) - first)]
    markers = [elements[:, -1] * (elements.shape[1] > 1 + corners)]
    point_sets = {}
    if (sides := path.with_suffix(".edge" if dim == 2 else ".face")).exists():
        header, facets = _numbers(sides)
        if header[1:2] == [1] and facets.shape[1] >= dim + 2:
            kind = "line" if dim == 2 else "triangle"
            blocks.append((kind, facets[:, 1 : 1 + dim].astype(np.int64) - first))
            markers.append(facets[:, 1 + dim if corners == dim + 1 else -1])
    if marked and len(blocks) == 1:
        marks = nodes[:, 1 + dim + attributes]
        point_sets = {f"{m:g}": np.flatnonzero(marks == m) for m in np.unique(marks) if m}
    return meshio.Mesh(
        nodes[:, 1 : 1 + dim], blocks, cell_data={"marker": markers}, point_sets=point_sets
    )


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
