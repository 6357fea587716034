"""Turn what a file holds into a mesh with named boundaries and regions."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from ddopt.arrays import Floats, Ints
from ddopt.errors import InputError
from ddopt.io.meshes.contents import Contents
from ddopt.io.meshes.plane import plane_axes
from ddopt.io.meshes.splitting import conversion_notes, node_ranks, simplices
from ddopt.problem.facets import distinct_facets, first_equal
from ddopt.problem.mesh import Mesh, check_cell_count
from ddopt.problem.mesh_arrays import checked_nodes


@dataclass(frozen=True, eq=False)
class Converted:
    """A mesh not yet examined, with each cell's number in the file, and the file's axes it has."""

    mesh: Mesh
    origins: Ints
    axes: list[int]


def convert(contents: Contents) -> Converted:
    if (dim := contents.dim) < 2:
        raise InputError(
            f"holds only {'lines' if dim else 'points'}, and no surface or volume cells. Mesh the"
            " domain itself; in Gmsh, put its surface or volume in a physical group too."
        )
    blocks = [block for block in contents.blocks if block.dim == dim and len(block.numbers)]
    check_cell_count(sum(len(block.numbers) for block in blocks))
    nodes = checked_nodes(contents.points)
    if nodes.shape[1] < dim:
        raise InputError("has volume cells, but its points have no z. Export it again.")
    used = np.concatenate([block.corners.ravel() for block in blocks])
    axes, flattened = plane_axes(nodes[np.unique(used)]) if dim == 2 else ([0, 1, 2], [])
    nodes, notes = nodes[:, axes], [*contents.notes, *flattened, *conversion_notes(blocks)]
    rank = node_ranks(blocks, nodes)
    cells, origins = simplices(blocks, nodes, rank)
    if lost := sum(len(block.numbers) for block in blocks) - len(np.unique(origins)):
        raise InputError(f"{lost} cell(s) repeat their nodes and have no size. Remesh there.")
    regions = _members(contents, origins)

    # Gmsh 2 writes a cell once for each physical group that holds it.
    first = first_equal(np.sort(cells, axis=1))
    if len(kept := np.flatnonzero(first == np.arange(len(cells)))) < len(cells):
        notes.append(f"{len(cells) - len(kept)} repeated cells of the mesh file were dropped.")
        regions = {name: np.searchsorted(kept, first[m]) for name, m in regions.items()}
        cells, origins = cells[kept], origins[kept]

    parents = np.unique(origins, return_inverse=True)[1]
    mesh = Mesh(nodes, cells, examine=False)
    boundaries = _node_boundaries(mesh, contents.node_sets) | _boundaries(contents, nodes, rank)
    named = dict.fromkeys([*contents.groups, *contents.node_sets])
    if idle := [name for name in named if name not in boundaries and name not in regions]:
        notes.append(
            "These groups of the mesh file hold no cell and no whole facet, and were left out:"
            f" {', '.join(idle[:20])}{', ...' * (len(idle) > 20)}."
        )
    mesh = replace(
        mesh,
        boundaries=boundaries,
        regions=regions,
        parents=parents if len(cells) > parents.max() + 1 else None,
        notes=(*dict.fromkeys(notes), *_loose_cells(contents, used)),
        examine=False,
    )
    return Converted(mesh, origins, axes)


def _members(contents: Contents, origins: Ints) -> dict[str, Ints]:
    """For each group, the simplices that came from its cells. `origins` ascend."""
    found = {}
    for name, numbers in contents.groups.items():
        starts, ends = (np.searchsorted(origins, numbers, side) for side in ("left", "right"))
        if total := (counts := ends - starts).sum():
            found[name] = np.unique(np.repeat(ends - counts.cumsum(), counts) + np.arange(total))
    return found


def _boundaries(contents: Contents, nodes: Floats, rank: Ints) -> dict[str, Ints]:
    sides = [block for block in contents.blocks if block.dim == contents.dim - 1]
    if not (sides and contents.groups):
        return {}
    facets, origins = simplices(sides, nodes, rank)
    return {name: distinct_facets(facets[m]) for name, m in _members(contents, origins).items()}


def _node_boundaries(mesh: Mesh, sets: Mapping[str, Ints]) -> dict[str, Ints]:
    """A set of nodes names the outer facets that it holds whole."""
    if not sets:
        return {}
    outer = mesh.boundary_facets()
    found = {name: outer[np.isin(outer, nodes).all(axis=1)] for name, nodes in sets.items()}
    return {name: facets for name, facets in found.items() if len(facets)}


def _loose_cells(contents: Contents, used: Ints) -> list[str]:
    in_mesh = np.bincount(used, minlength=len(contents.points)) > 0
    lower = [block for block in contents.blocks if 0 < block.dim < contents.dim]
    if not (count := sum((~in_mesh[block.corners].all(axis=1)).sum() for block in lower)):
        return []
    return [
        f"{count:,} lines or faces of the mesh file are not attached to its {contents.dim}D cells,"
        " and carry no flow. If they outline a part of the domain, that part has no cells."
    ]
