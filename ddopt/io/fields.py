"""Data in a VTK or XDMF file, on our own cells or on another mesh."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ddopt.errors import InputError
from ddopt.io.tables.binary import pick_arrays
from ddopt.io.tables.headings import Request
from ddopt.io.tables.rows import Columns
from ddopt.problem.mesh import Mesh

MESH_SUFFIXES = (".vtk", ".xdmf", ".xmf", *(f".{p}vt{kind}" for p in ("", "p") for kind in "upsri"))

_AXES = ("x", "y", "z")

# Centroids this near, as a share of the mesh's extent, are the same but for single precision.
_ROUNDING = 1e-6


def read_mesh_columns(path: Path, request: Request, mesh: Mesh) -> Columns:
    """A mesh file's cell data, or else its point data. Off our own cells, with x, y[, z] added."""
    from ddopt.io.meshes.formats import read_contents
    from ddopt.io.meshes.samples import samples_of

    contents = read_contents(path)
    offered = samples_of(contents, mesh.dim)
    names = [name for name in request.names if name not in _AXES]
    number, found = _first_fitting([s.arrays for s in offered], replace(request, names=names))
    places, rounding = offered[number].places, _ROUNDING * np.ptp(mesh.nodes, axis=0).max()
    own = len(places) == len(mesh.cells) and np.abs(places - mesh.centroids).max() <= rounding
    values = {name: column for name, column in found.values.items() if name not in _AXES}
    if not own or "x" in request.names:
        values |= dict(zip(_AXES, places.T, strict=False))
    return replace(found, values=values, notes=(*contents.notes, *found.notes))


def _first_fitting(choices: Sequence[Mapping[str, Any]], request: Request) -> tuple[int, Columns]:
    errors = []
    for number, arrays in enumerate(choices):
        try:
            return number, pick_arrays(arrays, request)
        except InputError as error:
            errors.append(error)
    raise errors[0]
