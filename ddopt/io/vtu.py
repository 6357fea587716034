"""A solution as a VTU file, for ParaView."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import meshio
import numpy as np

from ddopt.arrays import Floats
from ddopt.problem.mesh import Mesh
from ddopt.result import Record


def write_vtu(path: Path, mesh: Mesh, head: Floats, result: Record | None) -> None:
    """Without a result the cell data are NaN: ParaView takes a series' arrays from its first."""
    means = _blank(len(mesh.cells)) if result is None else _cell_data(result)
    meshio.Mesh(
        _spatial(mesh.nodes),
        [("triangle" if mesh.dim == 2 else "tetra", mesh.cells)],
        point_data={"u": head[: len(mesh.nodes)]},
        cell_data={name: [values] for name, values in means.items()},
    ).write(path, file_format="vtu", compression=None)


def _cell_data(result: Record) -> dict[str, Any]:
    return {
        "e": _spatial(result.cell_means(result.e)),
        "s": _spatial(result.cell_means(result.s)),
        "power": result.cell_means(result.power),
        "multiplier": result.cell_means(result.multiplier),
        "distance": result.cell_means(result.local_distance),
        "violating": result.violating.astype(np.uint8),
        **({} if result.gaps is None else {"gaps": result.gaps.astype(np.uint8)}),
    }


def _blank(count: int) -> dict[str, Any]:
    return {
        **dict.fromkeys(("e", "s"), np.full((count, 3), np.nan)),
        **dict.fromkeys(("power", "multiplier", "distance"), np.full(count, np.nan)),
        "violating": np.zeros(count, np.uint8),
    }


def _spatial(vectors: Floats) -> Floats:
    """ParaView takes only three components for a vector."""
    return np.pad(vectors, [(0, 0), (0, 3 - vectors.shape[1])])
