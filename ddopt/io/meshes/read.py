"""Turn a mesh file into triangles or tetrahedra with named boundaries and regions."""

from __future__ import annotations

import os
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ddopt.arrays import Floats, Ints
from ddopt.errors import InputError
from ddopt.io.meshes.groups import groups_of
from ddopt.io.meshes.raw import read_raw
from ddopt.problem.cells import split_quadrilaterals, split_solids
from ddopt.problem.mesh import Mesh, check_cell_count, label_rows

_CORNERS = {
    "line": 2,
    "triangle": 3,
    "quad": 4,
    "tetra": 4,
    "hexahedron": 8,
    "wedge": 6,
    "pyramid": 5,
}
_PLURALS = {
    "quad": "quadrilaterals",
    "hexahedron": "hexahedra",
    "wedge": "prisms",
    "pyramid": "pyramids",
}

# A surface is planar if it is thinner than this share of its extent.
_PLANAR = 1e-9


def read_mesh(path: str | os.PathLike[str]) -> Mesh:
    """Read a format of meshio, Triangle or TetGen. Nodes and cells keep their order."""
    raw = read_raw(Path(path))
    try:
        return mesh_of(raw)
    except InputError as error:
        raise InputError(f"{path}: {str(error).removeprefix('mesh: ')}") from None


def mesh_of(raw: Any) -> Mesh:
    dim = max((block.dim for block in raw.cells if len(block)), default=0)
    if dim < 2:
        raise InputError(
            f"holds only {'lines' if dim else 'points'}, and no surface or volume cells. Mesh the"
            " domain itself; in Gmsh, put its surface or volume in a physical group too."
        )
    check_cell_count(sum(len(block) for block in raw.cells if block.dim == dim))
    for block in raw.cells:
        if len(block) and not 0 <= np.min(block.data) <= np.max(block.data) < len(raw.points):
            raise InputError("a cell names a node that is not in the file. Export it again.")
    notes: list[str] = []
    nodes = np.asarray(raw.points, dtype=float)
    if dim == 2:
        used = np.concatenate([block.data.ravel() for block in raw.cells if block.dim == 2])
        nodes = _in_plane(nodes, used, notes)
    cells, parents = _simplices(raw, dim, nodes if dim == 2 else None, notes)
    regions = {n: np.flatnonzero(np.isin(parents, m)) for n, m in groups_of(raw, dim).items()}

    # Gmsh 2 writes a cell once for each physical group that holds it.
    labels = label_rows(np.sort(cells, axis=1))
    _, first = np.unique(labels, return_index=True)
    if len(first) < len(cells):
        kept = np.sort(first)
        notes.append(f"{len(cells) - len(kept)} repeated cells of the mesh file were dropped.")
        regions = {n: np.searchsorted(kept, first[labels[m]]) for n, m in regions.items()}
        cells, parents = cells[kept], np.unique(parents[kept], return_inverse=True)[1]

    boundaries = {}
    if named := groups_of(raw, dim - 1):
        facets, owners = _simplices(raw, dim - 1, None, [])
        boundaries = {name: facets[np.isin(owners, members)] for name, members in named.items()}
    converted = len(cells) > parents.max() + 1
    mesh = Mesh(nodes, cells, boundaries, regions, parents if converted else None, tuple(notes))
    return _with_node_sets(mesh, raw.point_sets)


def _simplices(raw: Any, dim: int, plane: Floats | None, notes: list[str]) -> tuple[Ints, Ints]:
    """The simplices of the blocks of this dimension, and the cell that each came from."""
    pieces, parents, count = [], [], 0
    for block in (block for block in raw.cells if block.dim == dim):
        shape = re.sub(r"\d+$", "", block.type)
        if shape not in _CORNERS:
            raise InputError(
                f"has cells of type '{block.type}', which cannot be converted."
                f" Export it with cells of these types: {', '.join(_CORNERS)}."
            )
        corners: Ints = np.asarray(block.data[:, : _CORNERS[shape]], dtype=np.int64)
        owners: Ints = np.arange(len(corners))
        if shape == "quad":
            corners, owners = split_quadrilaterals(corners, plane).reshape(-1, 3), owners.repeat(2)
        elif shape in _PLURALS:
            corners, owners = split_solids(shape, corners)
        if shape in _PLURALS:  # a collapsed cell repeats a node, and some of its pieces vanish
            whole = np.diff(np.sort(corners, axis=1), axis=1).all(axis=1)
            corners, owners = corners[whole], owners[whole]
            notes.append(
                f"The mesh's {_PLURALS[shape]} were converted: each is split into simplices."
            )
        if shape != block.type:
            notes.append("The mesh's second-order cells were converted: only their corners count.")
        pieces.append(corners)
        parents.append(count + owners)
        count += len(block)
    notes[:] = dict.fromkeys(notes)
    return np.concatenate(pieces), np.concatenate(parents)


def _in_plane(nodes: Floats, used: Ints, notes: list[str]) -> Floats:
    if nodes.shape[1] == 2 or not np.isfinite(nodes).all():
        return nodes[:, :2]
    extent = np.ptp(nodes[used], axis=0)
    axis = 2 if extent[2] <= _PLANAR * extent.max() else int(extent.argmin())
    if extent[axis] > _PLANAR * extent.max():
        spread = np.linalg.svd(nodes[used] - nodes[used].mean(axis=0), compute_uv=False)
        cause = "is not planar" if spread[2] > 1e-6 * spread[0] else "lies in a tilted plane"
        raise InputError(
            f"its surface {cause}: z varies by {extent[2]:.6g}. A 2D mesh must have one constant"
            " coordinate. Project it onto z = 0, or mesh the volume."
        )
    if axis != 2:
        kept = " and ".join("xyz".replace("xyz"[axis], ""))
        notes.append(f"The mesh has constant {'xyz'[axis]}: its {kept} are called x and y here.")
    return np.delete(nodes, axis, axis=1)


def _with_node_sets(mesh: Mesh, sets: dict[str, Any]) -> Mesh:
    """A set of nodes names the outer facets that it holds whole."""
    if not sets:
        return mesh
    outer = mesh.boundary_facets()
    found = {name: outer[np.isin(outer, nodes).all(axis=1)] for name, nodes in sets.items()}
    usable = {name: facets for name, facets in found.items() if len(facets)}
    return replace(mesh, boundaries={**usable, **mesh.boundaries})
