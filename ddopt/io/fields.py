"""Read the data arrays of a VTK or XDMF file as the columns of a table.

The file may hold the problem's own mesh, another mesh, or bare points. In the last two cases the
rows get coordinates, and are then treated like any other scattered data.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ddopt.arrays import Floats
from ddopt.errors import InputError
from ddopt.io.meshes.contents import VTK_XML_SUFFIXES, Contents
from ddopt.io.meshes.convert import convert, plane_axes
from ddopt.io.tables.headings import Request
from ddopt.io.tables.read import pick_arrays
from ddopt.io.tables.rows import Columns
from ddopt.mesh.facets import label_rows
from ddopt.mesh.mesh import Mesh, checked_nodes

MESH_SUFFIXES = (".vtk", ".xdmf", ".xmf", *VTK_XML_SUFFIXES)

_AXES = ("x", "y", "z")

# Centroids this near, as a share of the mesh's extent, are the same but for single precision.
_ROUNDING = 1e-6


@dataclass(frozen=True, eq=False)
class _Samples:
    """Named arrays with one row for each of the (rows, dim) `places`."""

    places: Floats
    arrays: dict[str, Any]


def read_mesh_columns(path: Path, request: Request, mesh: Mesh) -> Columns:
    """The requested columns, from the file's cell data or else from its point data.

    The columns x, y[, z] are added if they are requested, or if the rows are not the mesh's cells.
    """
    from ddopt.io.meshes.read import read_contents

    contents = read_contents(path)
    choices = _samples_of(contents, mesh.dim)
    names = [name for name in request.names if name not in _AXES]
    number, found = _first_with_columns([s.arrays for s in choices], replace(request, names=names))
    places, rounding = choices[number].places, _ROUNDING * np.ptp(mesh.nodes, axis=0).max()
    same_cells = (
        len(places) == len(mesh.cells) and np.abs(places - mesh.centroids).max() <= rounding
    )
    values = {name: column for name, column in found.values.items() if name not in _AXES}
    if not same_cells or "x" in request.names:
        values |= dict(zip(_AXES, places.T, strict=False))
    found.account.remarks.extend(contents.notes)
    return replace(found, values=values)


def _samples_of(contents: Contents, dim: int) -> list[_Samples]:
    """The cell data if there are any, then the point data. A file may also hold points alone."""
    if contents.dim == 0 and len(contents.points):
        points = checked_nodes(contents.points)
        axes = plane_axes(points)[0] if dim == 2 else list(range(points.shape[1]))
        _check_dimension(len(axes), dim)
        return [_Samples(points[:, axes], _rows(contents.point_data, slice(None), axes))]

    found = convert(contents)
    mesh, axes = found.mesh, found.axes
    _check_dimension(mesh.dim, dim)
    by_cell = _Samples(mesh.centroids, _rows(contents.cell_data, found.origins, axes))
    blocks = [block for block in contents.blocks if block.dim == dim]
    used = np.unique(np.concatenate([block.nodes.ravel() for block in blocks]))
    if label_rows(mesh.nodes[used]).max() + 1 == len(used):
        by_point = _Samples(mesh.nodes[used], _rows(contents.point_data, used, axes))
    else:
        # A place has several values, as in a field that jumps. Each cell takes the mean of its own.
        corners = _rows(contents.point_data, mesh.cells, axes)
        by_point = _Samples(mesh.centroids, {n: v.mean(axis=1) for n, v in corners.items()})
    return [by_cell, by_point] if by_cell.arrays else [by_point]


def _rows(data: Mapping[str, Any], rows: Any, axes: list[int]) -> dict[str, Any]:
    """These rows of each array. A vector keeps its components along `axes`, as the nodes do."""
    return {
        name: (values[:, axes] if values.shape[1:] == (3,) else values)[rows]
        for name, values in data.items()
    }


def _check_dimension(own: int, dim: int) -> None:
    if own != dim:
        raise InputError(f"is {own}D, and the mesh is {dim}D. Give data on the mesh.")


def _first_with_columns(
    choices: Sequence[Mapping[str, Any]], request: Request
) -> tuple[int, Columns]:
    """The index and columns of the first set that meets the request. Else the first set's error."""
    errors = []
    for number, arrays in enumerate(choices):
        try:
            return number, pick_arrays(arrays, request)
        except InputError as error:
            errors.append(error)
    raise errors[0]
