"""Turn the contents of a file into a mesh of simplices, with named boundaries and regions.

The cells of the highest dimension make the mesh, and their groups its regions. Groups of cells one
dimension lower, and sets of nodes, become its boundaries. Other shapes are split into simplices,
higher-order cells keep only their corners, and a planar surface loses its constant coordinate.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ddopt.arrays import Floats, Ints
from ddopt.errors import InputError
from ddopt.io.meshes.contents import Block, Contents
from ddopt.mesh.cells import split_polygons, split_quadrilaterals, split_solids
from ddopt.mesh.examination import first_coincident
from ddopt.mesh.facets import distinct_facets, first_equal, outer_facets
from ddopt.mesh.mesh import Mesh, check_cell_count, checked_nodes

# A surface is planar if it is thinner than this share of its extent, which six digits resolve.
_PLANAR = 1e-6

# Far from the origin, single precision rounds more coarsely than that. The level may then vary by
# a few such roundings,
_ROUNDING = 4 * float(np.finfo(np.float32).eps)
# but by no more than this share of the extent.
_MOST_VARIATION = 1e-4

# Below this share, dropping the third coordinate is not worth a note.
_NEGLIGIBLE = 1e-9

# The shapes that are split, as a note calls them.
_PLURALS = {
    "quad": "quadrilaterals",
    "polygon": "polygons",
    "strip": "triangle strips",
    "hexahedron": "hexahedra",
    "wedge": "prisms",
    "pyramid": "pyramids",
}

# Splitting takes a time that grows with the cube of the corners.
_MOST_CORNERS = 200

# A note lists no more groups than this.
_MOST_LISTED = 20


@dataclass(frozen=True, eq=False)
class Converted:
    """A mesh, and how it relates to the file.

    mesh     not yet examined for cracks and overlaps
    origins  for each cell, the number of the file's cell that it came from
    axes     which of the file's coordinates the mesh has
    """

    mesh: Mesh
    origins: Ints
    axes: list[int]


def convert(contents: Contents) -> Converted:
    dim = contents.dim
    if dim < 2:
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
    axes, plane_notes = plane_axes(nodes[np.unique(used)]) if dim == 2 else ([0, 1, 2], [])
    nodes, notes = nodes[:, axes], [*contents.notes, *plane_notes, *_conversion_notes(blocks)]
    rank = _node_ranks(blocks, nodes)
    cells, origins = _simplices(blocks, nodes, rank)
    lost = sum(len(block.numbers) for block in blocks) - len(np.unique(origins))
    if lost:
        raise InputError(f"{lost} cell(s) repeat their nodes and have no size. Remesh there.")
    regions = _members(contents, origins)

    # Gmsh 2 writes a cell once for each physical group that holds it.
    first = first_equal(np.sort(cells, axis=1))
    kept = np.flatnonzero(first == np.arange(len(cells)))
    if len(kept) < len(cells):
        notes.append(f"{len(cells) - len(kept)} repeated cells of the mesh file were dropped.")
        regions = {name: np.searchsorted(kept, first[m]) for name, m in regions.items()}
        cells, origins = cells[kept], origins[kept]

    parents = np.unique(origins, return_inverse=True)[1]
    mesh = Mesh(nodes, cells, examine=False)
    boundaries = _node_boundaries(mesh, contents.node_sets) | _boundaries(contents, nodes, rank)
    named = dict.fromkeys([*contents.groups, *contents.node_sets])
    unused = [name for name in named if name not in boundaries and name not in regions]
    if unused:
        more = ", ..." if len(unused) > _MOST_LISTED else ""
        notes.append(
            "These groups of the mesh file hold no cell and no whole facet, and were left out:"
            f" {', '.join(unused[:_MOST_LISTED])}{more}."
        )
    mesh = replace(
        mesh,
        boundaries=boundaries,
        regions=regions,
        parents=parents if len(cells) > parents.max() + 1 else None,
        notes=(*dict.fromkeys(notes), *_unattached_notes(contents, used)),
        examine=False,
    )
    return Converted(mesh, origins, axes)


def plane_axes(points: Floats) -> tuple[list[int], list[str]]:
    """The two axes along which the points spread, and notes on the one that is dropped."""
    if points.shape[1] == 2:
        return [0, 1], []
    extent = np.ptp(points, axis=0)
    rounding = _ROUNDING * np.abs(points).max(axis=0)
    flat = extent <= np.clip(rounding, _PLANAR * extent.max(), _MOST_VARIATION * extent.max())
    if not flat.any():
        spread = np.linalg.svd(points - points.mean(axis=0), compute_uv=False)
        cause = "is not planar" if spread[-1] > _PLANAR * spread[0] else "lies in a tilted plane"
        raise InputError(
            f"its surface {cause}: z varies by {extent[2]:.6g}. A 2D mesh must have one constant"
            " coordinate. Project it onto z = 0, or mesh the volume; in Gmsh, put the volume in a"
            " physical group."
        )
    axis = min(np.flatnonzero(flat).tolist(), key=lambda i: (extent[i], -i))
    name, notes = "xyz"[axis], []
    if axis != 2:
        kept = " and ".join("xyz".replace(name, ""))
        notes.append(f"The mesh has constant {name}: its {kept} are called x and y here.")
    if extent[axis] > _NEGLIGIBLE * extent.max():
        notes.append(
            f"The mesh's {name} varies by {extent[axis]:.2g}, which was taken for rounding."
        )
    return [other for other in range(3) if other != axis], notes


def _node_ranks(blocks: Sequence[Block], nodes: Floats) -> Ints:
    """A numbering of the nodes in their own order, but with coincident ones next to each other.

    Two faces that meet without sharing nodes are then cut along the same diagonal, so that they
    fit if the nodes are merged.
    """
    rank = np.arange(len(nodes))
    if nodes.shape[1] == 2 or all(block.shape == "tetra" for block in blocks):
        return rank
    cells, _ = _simplices(blocks, nodes, rank)
    with np.errstate(invalid="ignore"):  # a cell without volume is refused later
        first_at_place = first_coincident(nodes, cells, outer_facets(nodes, cells))
    return np.argsort(np.argsort(first_at_place, kind="stable"))


def _simplices(blocks: Sequence[Block], nodes: Floats, rank: Ints) -> tuple[Ints, Ints]:
    """The simplices of blocks of one dimension in the file's order, and the cell of each.

    A quadrilateral is cut from its corner of the lowest `rank`.
    """
    order = np.argsort(rank)
    ranked, pieces, parents = nodes[order], [], []
    for block in blocks:
        corners, owners = _split(_shape(block), rank[block.corners], ranked)
        if _shape(block) in _PLURALS:
            # A collapsed cell repeats a node, and some of its pieces vanish.
            distinct = np.diff(np.sort(corners, axis=1), axis=1).all(axis=1)
            corners, owners = corners[distinct], owners[distinct]
        pieces.append(order[corners])
        parents.append(block.numbers[owners])
    in_file = np.argsort(np.concatenate(parents), kind="stable")
    return np.concatenate(pieces)[in_file], np.concatenate(parents)[in_file]


def _split(shape: str, corners: Ints, nodes: Floats) -> tuple[Ints, Ints]:
    """The simplices of cells of one shape, and the row of `corners` that each came from."""
    plane, size = nodes if nodes.shape[1] == 2 else None, corners.shape[1]
    if shape in ("hexahedron", "wedge", "pyramid"):
        return split_solids(shape, corners)
    if shape == "quad":
        pieces = split_quadrilaterals(corners, plane)
    elif shape == "polygon":
        if plane is None or size > _MOST_CORNERS:
            raise InputError(
                f"has a polygon of {size} corners, which is not read"
                f"{' in 3D' if plane is None else ''}. In ParaView, apply Tetrahedralize."
            )
        pieces = split_polygons(corners, plane)
    elif shape in ("strip", "polyline"):
        pieces = np.lib.stride_tricks.sliding_window_view(corners, 3 if shape == "strip" else 2, 1)
    else:
        pieces = corners[:, None]
    return pieces.reshape(-1, pieces.shape[2]), np.arange(len(corners)).repeat(pieces.shape[1])


def _shape(block: Block) -> str:
    """The shape, with a polygon of three or four corners taken as a triangle or quadrilateral."""
    if block.shape != "polygon":
        return block.shape
    return {3: "triangle", 4: "quad"}.get(block.nodes.shape[1], "polygon")


def _members(contents: Contents, origins: Ints) -> dict[str, Ints]:
    """For each group, the simplices that came from its cells. `origins` ascend."""
    found = {}
    for name, numbers in contents.groups.items():
        starts, ends = (np.searchsorted(origins, numbers, side) for side in ("left", "right"))
        counts = ends - starts
        if counts.any():
            # All the ranges from `starts` to `ends`, one after another.
            found[name] = np.unique(
                np.repeat(ends - counts.cumsum(), counts) + np.arange(counts.sum())
            )
    return found


def _boundaries(contents: Contents, nodes: Floats, rank: Ints) -> dict[str, Ints]:
    """The facets of each group that has cells one dimension below the mesh."""
    sides = [block for block in contents.blocks if block.dim == contents.dim - 1]
    if not (sides and contents.groups):
        return {}
    facets, origins = _simplices(sides, nodes, rank)
    return {name: distinct_facets(facets[m]) for name, m in _members(contents, origins).items()}


def _node_boundaries(mesh: Mesh, sets: Mapping[str, Ints]) -> dict[str, Ints]:
    """For each set of nodes, the outer facets that have all their nodes in it."""
    if not sets:
        return {}
    outer = mesh.boundary_facets()
    found = {name: outer[np.isin(outer, nodes).all(axis=1)] for name, nodes in sets.items()}
    return {name: facets for name, facets in found.items() if len(facets)}


def _conversion_notes(blocks: Sequence[Block]) -> list[str]:
    notes = []
    for block in blocks:
        plural = _PLURALS.get(_shape(block))
        if plural:
            notes.append(f"The mesh's {plural} were converted: each is split into simplices.")
        if block.nodes.shape != block.corners.shape:
            notes.append(
                "The mesh's second-order or higher cells were converted: only their corners count."
            )
    return notes


def _unattached_notes(contents: Contents, used: Ints) -> list[str]:
    """A note on lines or faces with a corner outside `used`, the nodes of the cells."""
    in_mesh = np.bincount(used, minlength=len(contents.points)) > 0
    lower = [block for block in contents.blocks if 0 < block.dim < contents.dim]
    count = sum((~in_mesh[block.corners].all(axis=1)).sum() for block in lower)
    if not count:
        return []
    return [
        f"{count:,} lines or faces of the mesh file are not attached to its {contents.dim}D cells,"
        " and carry no flow. If they outline a part of the domain, that part has no cells."
    ]
