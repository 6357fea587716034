"""The arrays of a mesh file, with the places at which they hold."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ddopt.arrays import Floats
from ddopt.errors import InputError
from ddopt.io.meshes.contents import Contents
from ddopt.io.meshes.convert import convert
from ddopt.io.meshes.plane import plane_axes
from ddopt.problem.facets import label_rows
from ddopt.problem.mesh_arrays import checked_nodes


@dataclass(frozen=True, eq=False)
class Samples:
    places: Floats
    arrays: dict[str, Any]


def samples_of(contents: Contents, dim: int) -> list[Samples]:
    """The cell data if there are any, then the point data. A file may also hold points alone."""
    if contents.dim == 0 and len(contents.points):
        points = checked_nodes(contents.points)
        axes = plane_axes(points)[0] if dim == 2 else list(range(points.shape[1]))
        _check_dimension(len(axes), dim)
        return [Samples(points[:, axes], _rows(contents.point_data, slice(None), axes))]

    found = convert(contents)
    mesh, axes = found.mesh, found.axes
    _check_dimension(mesh.dim, dim)
    by_cell = Samples(mesh.centroids, _rows(contents.cell_data, found.origins, axes))
    blocks = [block for block in contents.blocks if block.dim == dim]
    used = np.unique(np.concatenate([block.nodes.ravel() for block in blocks]))
    if label_rows(mesh.nodes[used]).max() + 1 == len(used):
        by_point = Samples(mesh.nodes[used], _rows(contents.point_data, used, axes))
    else:
        # A place has several values, as in a field that jumps. Each cell takes the mean of its own.
        corners = _rows(contents.point_data, mesh.cells, axes)
        by_point = Samples(mesh.centroids, {n: v.mean(axis=1) for n, v in corners.items()})
    return [by_cell, by_point] if by_cell.arrays else [by_point]


def _rows(data: Mapping[str, Any], rows: Any, axes: list[int]) -> dict[str, Any]:
    """A vector loses the same component as the coordinates."""
    return {
        name: (values[:, axes] if values.shape[1:] == (3,) else values)[rows]
        for name, values in data.items()
    }


def _check_dimension(own: int, dim: int) -> None:
    if own != dim:
        raise InputError(f"is {own}D, and the mesh is {dim}D. Give data on the mesh.")
