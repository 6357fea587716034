"""The grids of an XDMF file: the mesh, its pieces, and the tags and fields written beside it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np

from ddopt.arrays import Floats, Ints
from ddopt.io.meshes.contents import Block, Contents, DamagedError, check_count
from ddopt.io.meshes.groups import TAG_NAMES, numbered_groups
from ddopt.io.meshes.markup import child, parse_xml
from ddopt.io.meshes.pieces import join_pieces
from ddopt.io.meshes.stream import file_bytes, whole
from ddopt.io.meshes.xdmf.items import Document
from ddopt.io.meshes.xdmf.topology import blocks_of, cell_type
from ddopt.problem.facets import first_equal

# Collections within collections this many times over hold themselves.
_DEEPEST = 8

# An array with more distinct integers than this counts cells, and does not group them.
_MOST_TAGS = 10_000


def read_xdmf(path: Path) -> Contents:
    top = Element("file")
    top.append(parse_xml(file_bytes(path)))
    document, notes = Document(top, path.parent), list[str]()
    # Grids on the same points are one mesh, with its tags and fields. Others are further pieces.
    pieces: list[list[Contents]] = []
    for element in _grids(document, child(child(top, "Xdmf"), "Domain"), notes, 0):
        grid = _grid(document, element)
        same = [grids for grids in pieces if np.array_equal(grids[0].points, grid.points)]
        if same:
            same[0].append(grid)
        else:
            pieces.append([grid])
    return join_pieces([_overlaid(grids) for grids in pieces]).noting(*notes)


def _grids(document: Document, parent: Element, notes: list[str], depth: int) -> Iterator[Element]:
    if depth > _DEEPEST:
        raise DamagedError("a collection of grids holds itself")
    grids = document.children(parent, "Grid")
    if parent.get("CollectionType") == "Temporal" and len(grids) > 1:
        notes.append(f"Of the mesh file's {len(grids)} time steps, the last was read.")
        grids = grids[-1:]
    for grid in grids:
        if grid.get("GridType", "Uniform") in ("Collection", "Tree"):
            yield from _grids(document, grid, notes, depth + 1)
        else:
            yield grid


def _grid(document: Document, grid: Element) -> Contents:
    topologies, geometries = (document.children(grid, tag) for tag in ("Topology", "Geometry"))
    if not (topologies and geometries):
        raise DamagedError("a grid lacks <Topology> or <Geometry>")
    cell_type(topologies[0])
    points = _points(document, geometries[0])
    blocks = blocks_of(topologies[0], whole(document.arrays(topologies[0])[0]))
    counts = {"Node": len(points), "Cell": sum(len(block.numbers) for block in blocks)}
    data: dict[str, dict[str, Any]] = {"Node": {}, "Cell": {}}
    for attribute in document.children(grid, "Attribute"):
        if (centre := attribute.get("Center", "Node")) in data and counts[centre]:
            name, values = attribute.get("Name", ""), document.arrays(attribute)[0]
            if values.size % counts[centre] or not values.size:
                check_count(f"rows of '{name}'", counts[centre], len(values))
            data[centre][name] = values.reshape(counts[centre], -1)
    return Contents(points, blocks, cell_data=data["Cell"], point_data=data["Node"])


def _points(document: Document, geometry: Element) -> Floats:
    kind = geometry.get("GeometryType", geometry.get("Type", "XYZ")).upper()
    arrays = [array.ravel() for array in document.arrays(geometry)]
    if kind in ("XY", "XYZ") and arrays[0].size % len(kind) == 0:
        return arrays[0].reshape(-1, len(kind))
    if kind in ("X_Y", "X_Y_Z") and len(set(map(len, arrays))) == 1:
        return np.column_stack(arrays)
    raise DamagedError(f"its geometry of the type '{kind[:30]}' is not a list of points")


def _overlaid(grids: list[Contents]) -> Contents:
    """The first grid with the cells of the others, whose arrays of integers are tags."""
    mesh = grids[0]
    # FEniCS calls tags "f" unless told otherwise, and may write them on the first grid.
    own = {n: v for n, v in mesh.cell_data.items() if n == "f" or TAG_NAMES.fullmatch(n)}
    arrays = [(name, np.arange(len(values)), values) for name, values in own.items()]
    for grid in grids[1:]:
        numbers = np.zeros(grid.cell_count, dtype=np.int64)
        for block in grid.blocks:
            numbers[block.numbers], added = _matched(mesh, block)
            mesh = _grown(mesh, added)
        by_cell = dict(mesh.cell_data)
        for name, values in grid.cell_data.items():
            arrays.append((name, numbers, values))
            by_cell[name] = np.full((mesh.cell_count, values.shape[1]), np.nan)
            by_cell[name][numbers] = values
        mesh = replace(mesh, cell_data=by_cell, point_data={**mesh.point_data, **grid.point_data})
    tags = [(name, cells, values.ravel()) for name, cells, values in arrays if _are_tags(values)]
    return replace(mesh, groups=numbered_groups(mesh, tags))


def _are_tags(values: Any) -> bool:
    integers = values.dtype.kind in "iu" and values.shape[1] == 1
    return integers and len(np.unique(values)) <= _MOST_TAGS


def _matched(mesh: Contents, block: Block) -> tuple[Ints, Block]:
    """The numbers of the block's cells in the mesh, and those cells that it lacks so far."""
    alike = [
        b for b in mesh.blocks if (b.dim, b.corners.shape[1]) == (block.dim, block.corners.shape[1])
    ]
    known = np.concatenate([block.numbers[:0], *(b.numbers for b in alike)])
    rows = np.sort(np.concatenate([b.corners for b in (*alike, block)]), axis=1)
    first = first_equal(rows)[len(known) :]
    new, numbers = first >= len(known), np.empty(len(first), dtype=np.int64)
    numbers[~new], numbers[new] = known[first[~new]], mesh.cell_count + np.arange(new.sum())
    return numbers, Block(block.shape, block.nodes[new], numbers[new])


def _grown(mesh: Contents, block: Block) -> Contents:
    rows = [(0, len(block.numbers)), (0, 0)]
    data = {
        n: np.pad(v.astype(float), rows, constant_values=np.nan) for n, v in mesh.cell_data.items()
    }
    return replace(mesh, blocks=[*mesh.blocks, block], cell_data=data)
