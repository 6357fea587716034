"""VTK's XML files: .vtu, .vtp, .vts, .vtr and .vti, and the parallel files that list them."""

from __future__ import annotations

from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np

from ddopt.arrays import Floats, Ints
from ddopt.errors import InputError
from ddopt.io.meshes.contents import Block, Contents, DamagedError, check_count
from ddopt.io.meshes.markup import child
from ddopt.io.meshes.pieces import join_pieces
from ddopt.io.meshes.stream import count_of, parse_numbers, whole
from ddopt.io.meshes.vtk import cells
from ddopt.io.meshes.vtk.xml_arrays import NUMBER_TYPES, Document, read_document

_KINDS = ("UnstructuredGrid", "PolyData", "StructuredGrid", "RectilinearGrid", "ImageData")


def read_xml(path: Path) -> Contents:
    document = read_document(path)
    kind = document.root.get("type", "")
    if kind[:1] != "P" or kind[1:] not in _KINDS:
        return join_pieces(_pieces(document))
    listed = child(document.root, kind).findall("Piece")
    sources = [path.parent / piece.get("Source", "").replace("\\", "/") for piece in listed]
    return join_pieces([piece for file in sources for piece in _pieces(read_document(file))])


def _pieces(document: Document) -> list[Contents]:
    if (kind := document.root.get("type", "")) not in _KINDS:
        raise InputError(
            f"holds a data set of the kind '{kind[:30]}', which is not read. In ParaView, apply"
            " the filter Merge Blocks and save one time step as .vtu."
        )
    grid = child(document.root, kind)
    if len(grid.get("TimeValues", "").split()) > 1:
        raise InputError("holds several time steps. In ParaView, save the one that is meant.")
    return [_piece(document, grid, piece) for piece in grid.findall("Piece")]


def _piece(document: Document, grid: Element, piece: Element) -> Contents:
    read = _listed if grid.tag in ("UnstructuredGrid", "PolyData") else _structured
    points, blocks, count = read(document, grid, piece)

    def arrays(tag: str, rows: int) -> dict[str, Any]:
        found = [array for array in piece.iterfind(f"{tag}/*") if array.get("type") in NUMBER_TYPES]
        return {array.get("Name", ""): document.array(array, rows) for array in found}

    by_cell, by_point = arrays("CellData", count), arrays("PointData", len(points))
    return Contents(points, blocks, cell_data=by_cell, point_data=by_point)


def _listed(document: Document, grid: Element, piece: Element) -> tuple[Floats, list[Block], int]:
    def numbers(tag: str, name: str, rows: int | None) -> Ints:
        element = child(child(piece, tag), f"*[@Name='{name}']")
        return whole(document.array(element, rows)).ravel()

    def declared(tag: str) -> int:
        count = count_of(piece.get(f"NumberOf{tag}", "0"))
        if count == 0 and piece.find(f"{tag}/*[@Name='offsets']") is not None:
            numbers(tag, "offsets", 0)
        return count

    def cell_list(tag: str) -> tuple[Ints, Ints]:
        return numbers(tag, "offsets", declared(tag)), numbers(tag, "connectivity", None)

    points = _points(document, piece, declared("Points"))
    if grid.tag == "PolyData":
        lists = {n: cell_list(n.title()) for n in cells.POLYDATA_TYPES if declared(n.title())}
        return points, cells.polydata_blocks(lists), sum(len(ends) for ends, _ in lists.values())
    if not (count := declared("Cells")):
        return points, [], 0
    return points, cells.listed_blocks(numbers("Cells", "types", count), *cell_list("Cells")), count


def _structured(
    document: Document, grid: Element, piece: Element
) -> tuple[Floats, list[Block], int]:
    extent = parse_numbers(piece.get("Extent", "").split(), int)
    check_count("numbers in its Extent", 6, len(extent))
    counts = (extent[1::2] - extent[::2] + 1).tolist()
    block = cells.grid_block(counts)
    if grid.tag == "StructuredGrid":
        points = _points(document, piece, int(np.prod(counts)))
    elif grid.tag == "RectilinearGrid":
        axes = list(child(piece, "Coordinates"))
        check_count("axes", 3, len(axes))
        points = cells.grid_points(
            [document.array(axis, count)[:, 0] for axis, count in zip(axes, counts, strict=True)]
        )
    else:
        points = cells.image_points(
            cells.grid_points([np.arange(count, dtype=float) for count in counts]) + extent[::2],
            origin=parse_numbers(grid.get("Origin", "0 0 0").split()),
            spacing=parse_numbers(grid.get("Spacing", "1 1 1").split()),
            direction=parse_numbers(grid.get("Direction", "1 0 0 0 1 0 0 0 1").split()),
        )
    return points, [block], len(block.numbers)


def _points(document: Document, piece: Element, count: int) -> Floats:
    if count == 0:
        return np.empty((0, 3), dtype=np.float32)
    points = document.array(child(child(piece, "Points"), "DataArray"), count)
    if points.shape[1] not in (2, 3):
        raise DamagedError("its points do not have two or three coordinates each")
    return points
