"""Data in a VTU file, on our own cells or on another mesh."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from ddopt.errors import InputError
from ddopt.io.tables.binary import pick_arrays
from ddopt.io.tables.headings import Request
from ddopt.io.tables.rows import Columns
from ddopt.problem.mesh import Mesh

MESH_SUFFIXES = (".vtu", ".vtk")


def read_mesh_columns(path: Path, request: Request, mesh: Mesh) -> Columns:
    """A VTU file's cell data, or else its point data. Off our own cells, with x, y[, z] added."""
    from ddopt.io.meshes.raw import read_raw
    from ddopt.io.meshes.read import mesh_of

    raw = read_raw(path)
    try:
        own = mesh_of(raw)
        blocks = [i for i, block in enumerate(raw.cells) if block.dim == own.dim]
        by_cell = {n: np.concatenate([a[i] for i in blocks]) for n, a in raw.cell_data.items()}
        try:
            values, on_cells = pick_arrays(by_cell, request).values, True
        except InputError as first:
            try:
                values, on_cells = pick_arrays(raw.point_data, request).values, False
            except InputError as second:
                raise (first if by_cell else second) from None
        if own.dim != mesh.dim:
            raise InputError(f"is {own.dim}D, and the mesh is {mesh.dim}D. Give data on the mesh.")
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    if on_cells and own.parents is not None:
        values = {name: column[own.parents] for name, column in values.items()}
    places = own.centroids if on_cells else own.nodes
    rounding = 1e-6 * np.ptp(mesh.nodes, axis=0).max()
    same_count = on_cells and len(places) == len(mesh.cells)
    if same_count and np.abs(places - mesh.centroids).max() <= rounding:
        return Columns({name: values[name] for name in request.names})
    return Columns(values | dict(zip("xyz", places.T, strict=False)))
