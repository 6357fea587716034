"""Write a solution as a VTU file (VTK's XML unstructured grid), for ParaView.

The XML is written directly, because importing meshio would take a twentieth of a small solve.
"""

from __future__ import annotations

import base64
from pathlib import Path
from typing import Any

import numpy as np

from ddopt.arrays import Floats
from ddopt.mesh.mesh import Mesh
from ddopt.result import Result

_CELL_TYPES = {2: 5, 3: 10}  # VTK's triangle and tetrahedron
_NUMBERS = {"f": ("Float64", "<f8"), "i": ("Int64", "<i8"), "u": ("UInt8", "u1")}


def write_vtu(
    path: Path, mesh: Mesh, head: Floats, result: Result | None, *, conservative: bool
) -> None:
    """Write the head at the nodes, and the means of the result's fields in each cell.

    Without a result, the cell data are NaN. They cannot be left out, because ParaView takes the
    list of a time series' arrays from its first file.
    """
    means = _blank_cell_data(len(mesh.cells)) if result is None else _cell_data(result)
    if conservative:
        means["facet_flux"] = result.facet_flux if result else np.full(mesh.cells.shape, np.nan)
    count, corners = mesh.cells.shape
    sections = {
        "Points": {"Points": _in_3d(mesh.nodes)},
        "Cells": {
            "connectivity": mesh.cells.ravel().astype(np.int64),
            "offsets": corners * np.arange(1, count + 1),
            "types": np.full(count, _CELL_TYPES[mesh.dim], np.uint8),
        },
        "PointData": {"u": head[: len(mesh.nodes)]},
        "CellData": means,
    }
    with path.open("wb") as file:
        file.write(
            b'<?xml version="1.0"?>\n<VTKFile type="UnstructuredGrid" version="1.0"'
            b' byte_order="LittleEndian" header_type="UInt64">\n<UnstructuredGrid>\n'
            b'<Piece NumberOfPoints="%d" NumberOfCells="%d">\n' % (len(mesh.nodes), count)
        )
        for tag, arrays in sections.items():
            file.write(f"<{tag}>\n".encode())
            file.writelines(_data_array(name, values) for name, values in arrays.items())
            file.write(f"</{tag}>\n".encode())
        file.write(b"</Piece>\n</UnstructuredGrid>\n</VTKFile>\n")


def _data_array(name: str, values: Any) -> bytes:
    """A <DataArray> element, which holds the count of bytes and then the bytes, in base64."""
    kind, layout = _NUMBERS[values.dtype.kind]
    raw = values.astype(layout).tobytes()
    components = f' NumberOfComponents="{values.shape[1]}"' if values.ndim > 1 else ""
    opening = f'<DataArray type="{kind}" Name="{name}"{components} format="binary">\n'
    encoded = base64.b64encode(len(raw).to_bytes(8, "little") + raw)
    return opening.encode() + encoded + b"\n</DataArray>\n"


def _cell_data(result: Result) -> dict[str, Any]:
    data: dict[str, Any] = {
        "e": _in_3d(result.cell_means(result.e)),
        "s": _in_3d(result.cell_means(result.s)),
        "power": result.cell_means(result.power),
        "multiplier": result.cell_means(result.multiplier),
        "distance": result.cell_means(result.local_distance),
        "violating": result.violating.astype(np.uint8),
    }
    if result.gaps is not None:
        data["gaps"] = result.gaps.astype(np.uint8)
    return data


def _blank_cell_data(count: int) -> dict[str, Any]:
    return {
        **dict.fromkeys(("e", "s"), np.full((count, 3), np.nan)),
        **dict.fromkeys(("power", "multiplier", "distance"), np.full(count, np.nan)),
        "violating": np.zeros(count, np.uint8),
    }


def _in_3d(vectors: Floats) -> Floats:
    """ParaView takes only three components for a vector."""
    return np.pad(vectors, [(0, 0), (0, 3 - vectors.shape[1])])
