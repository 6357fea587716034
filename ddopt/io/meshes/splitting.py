"""Turn the cells of a mesh file into triangles or tetrahedra."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ddopt.arrays import Floats, Ints
from ddopt.errors import InputError
from ddopt.io.meshes.contents import Block
from ddopt.problem.cells import split_polygons, split_quadrilaterals, split_solids
from ddopt.problem.facets import surface_of
from ddopt.problem.twins import first_twins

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


def simplices(blocks: Sequence[Block], nodes: Floats, rank: Ints) -> tuple[Ints, Ints]:
    """The simplices of blocks of one dimension in the file's order, and the cell of each.

    A quadrilateral is cut from its corner of the lowest `rank`.
    """
    order = np.argsort(rank)
    ranked, pieces, parents = nodes[order], [], []
    for block in blocks:
        corners, owners = _split(_shape(block), rank[block.corners], ranked)
        if _shape(block) in _PLURALS:
            # A collapsed cell repeats a node, and some of its pieces vanish.
            whole = np.diff(np.sort(corners, axis=1), axis=1).all(axis=1)
            corners, owners = corners[whole], owners[whole]
        pieces.append(order[corners])
        parents.append(block.numbers[owners])
    in_file = np.argsort(np.concatenate(parents), kind="stable")
    return np.concatenate(pieces)[in_file], np.concatenate(parents)[in_file]


def node_ranks(blocks: Sequence[Block], nodes: Floats) -> Ints:
    """The nodes' own order, but with coincident ones together: faces that meet are cut alike."""
    rank = np.arange(len(nodes))
    if nodes.shape[1] == 2 or all(block.shape == "tetra" for block in blocks):
        return rank
    cells, _ = simplices(blocks, nodes, rank)
    with np.errstate(invalid="ignore"):  # a cell without volume is refused later
        twins = first_twins(nodes, cells, surface_of(nodes, cells))
    return np.argsort(np.argsort(twins, kind="stable"))


def conversion_notes(blocks: Sequence[Block]) -> list[str]:
    notes = []
    for block in blocks:
        if plural := _PLURALS.get(_shape(block)):
            notes.append(f"The mesh's {plural} were converted: each is split into simplices.")
        if block.nodes.shape != block.corners.shape:
            notes.append(
                "The mesh's second-order or higher cells were converted: only their corners count."
            )
    return notes


def _shape(block: Block) -> str:
    if block.shape != "polygon":
        return block.shape
    return {3: "triangle", 4: "quad"}.get(block.nodes.shape[1], "polygon")


def _split(shape: str, corners: Ints, nodes: Floats) -> tuple[Ints, Ints]:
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
