"""XDMF files, as meshio, FEniCS and ParaView write them.

The XML lists grids, each with a topology (cells), a geometry (points) and attributes (data). Their
numbers stand in the XML, in an HDF5 file or in a binary file. FEniCS writes the tags of cells and
facets as further grids on the same points, which are merged into the first.
"""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np
from numpy.typing import NDArray

from ddopt.arrays import Floats, Ints
from ddopt.errors import InputError
from ddopt.io.files import check_file
from ddopt.io.meshes.contents import (
    SHAPES,
    TAG_NAMES,
    Block,
    Contents,
    DamagedError,
    check_count,
    numbered_groups,
)
from ddopt.io.meshes.pieces import join_pieces
from ddopt.io.meshes.stream import (
    Stream,
    child,
    file_bytes,
    parse_count,
    parse_numbers,
    parse_xml,
    whole_numbers,
)
from ddopt.limits import MAX_FILE_BYTES
from ddopt.mesh.facets import first_equal

# XDMF's name of a type of number -> NumPy's kind
_KINDS = {"float": "f", "int": "i", "uint": "u", "char": "i", "uchar": "u"}
_INTEGERS = re.compile(r"(?:-?\d{1,18}+(?!\d)\s*+)*+")

# References or collections that are nested deeper than this are taken to be circular.
_DEEPEST = 8

# XDMF's name of a topology -> shape
_NAMES = {
    **{"polyvertex": "vertex", "polyline": "polyline", "edge": "line", "polygon": "polygon"},
    **{"triangle": "triangle", "tri": "triangle", "quadrilateral": "quad", "quad": "quad"},
    **{"tetrahedron": "tetra", "tet": "tetra", "hexahedron": "hexahedron", "hex": "hexahedron"},
    **{"wedge": "wedge", "pyramid": "pyramid"},
}

# In a mixed list: the number of a type -> its shape and nodes; 0 if their count comes next.
_MIXED = {
    **{1: ("vertex", 0), 2: ("polyline", 0), 3: ("polygon", 0), 4: ("triangle", 3)},
    **{5: ("quad", 4), 6: ("tetra", 4), 7: ("pyramid", 5), 8: ("wedge", 6), 9: ("hexahedron", 8)},
    **{34: ("line", 3), 35: ("quad", 9), 36: ("triangle", 6), 37: ("quad", 8), 38: ("tetra", 10)},
    **{39: ("pyramid", 13), 40: ("wedge", 15), 41: ("wedge", 18)},
    **{48: ("hexahedron", 20), 49: ("hexahedron", 24), 50: ("hexahedron", 27)},
}

# An array with more distinct integers than this counts cells, and does not group them.
_MOST_TAGS = 10_000


def read_xdmf(path: Path) -> Contents:
    top = Element("file")
    top.append(parse_xml(file_bytes(path)))
    document, notes = _XdmfDocument(top, path.parent), list[str]()
    # Grids on the same points are one mesh, with its tags and fields. Others are further pieces.
    pieces: list[list[Contents]] = []
    for element in _grids(document, child(child(top, "Xdmf"), "Domain"), notes):
        grid = _grid(document, element)
        same = [grids for grids in pieces if np.array_equal(grids[0].points, grid.points)]
        if same:
            same[0].append(grid)
        else:
            pieces.append([grid])
    return join_pieces([_merge_grids(grids) for grids in pieces]).with_notes(*notes)


def _grids(
    document: _XdmfDocument, parent: Element, notes: list[str], depth: int = 0
) -> Iterator[Element]:
    """The plain grids within nested collections. Of a time series, only the last is taken."""
    if depth > _DEEPEST:
        raise DamagedError("a collection of grids holds itself")
    grids = document.children(parent, "Grid")
    if parent.get("CollectionType") == "Temporal" and len(grids) > 1:
        notes.append(f"Of the mesh file's {len(grids)} time steps, the last was read.")
        grids = grids[-1:]
    for grid in grids:
        if grid.get("GridType", "Uniform") in ("Collection", "Tree"):
            yield from _grids(document, grid, notes, depth=depth + 1)
        else:
            yield grid


def _grid(document: _XdmfDocument, grid: Element) -> Contents:
    topologies, geometries = (document.children(grid, tag) for tag in ("Topology", "Geometry"))
    if not (topologies and geometries):
        raise DamagedError("a grid lacks <Topology> or <Geometry>")
    _cell_type(topologies[0])  # refuses a structured grid before its geometry can seem damaged
    points = _points(document, geometries[0])
    blocks = _blocks_of(topologies[0], whole_numbers(document.arrays(topologies[0])[0]))
    counts = {"Node": len(points), "Cell": sum(len(block.numbers) for block in blocks)}
    data: dict[str, dict[str, Any]] = {"Node": {}, "Cell": {}}
    for attribute in document.children(grid, "Attribute"):
        centre = attribute.get("Center", "Node")
        if centre in data and counts[centre]:
            name, values = attribute.get("Name", ""), document.arrays(attribute)[0]
            if values.size % counts[centre] or not values.size:
                check_count(f"rows of '{name}'", counts[centre], len(values))
            data[centre][name] = values.reshape(counts[centre], -1)
    return Contents(points, blocks, cell_data=data["Cell"], point_data=data["Node"])


def _points(document: _XdmfDocument, geometry: Element) -> Floats:
    kind = geometry.get("GeometryType", geometry.get("Type", "XYZ")).upper()
    arrays = [array.ravel() for array in document.arrays(geometry)]
    if kind in ("XY", "XYZ") and arrays[0].size % len(kind) == 0:
        return arrays[0].reshape(-1, len(kind))
    if kind in ("X_Y", "X_Y_Z") and len(set(map(len, arrays))) == 1:
        return np.column_stack(arrays)
    raise DamagedError(f"its geometry of the type '{kind[:30]}' is not a list of points")


def _cell_type(topology: Element) -> tuple[str, int]:
    """The shape, or "mixed", and the number of nodes if the name or an attribute gives it."""
    name = topology.get("TopologyType", topology.get("Type", ""))
    if name.lower() == "mixed":
        return "mixed", 0
    match = re.fullmatch(r"([a-z]+)(?:_(\d{1,4}))?", name.lower())
    if not match or match[1] not in _NAMES:
        raise _unread(name[:30])
    shape = _NAMES[match[1]]
    return shape, parse_count(match[2] or topology.get("NodesPerElement", "0")) or SHAPES[shape][1]


def _blocks_of(topology: Element, values: Ints) -> list[Block]:
    """The cells of a <Topology>, whose array holds these `values`."""
    shape, size = _cell_type(topology)
    if shape == "mixed":
        blocks = _mixed_blocks(values.ravel())
    else:
        if not size and values.ndim == 2:
            size = values.shape[1]
        elif not size:
            size = 2 if shape == "polyline" else 1
        if values.size % size:
            raise DamagedError(f"its topology does not have {size} nodes for each cell")
        nodes = values.reshape(-1, size) - parse_count(topology.get("BaseOffset", "0"))
        blocks = [Block(shape, nodes, np.arange(len(nodes)))]
    declared = topology.get("NumberOfElements", topology.get("Dimensions", "")).split()
    if declared:
        check_count("cells", parse_count(declared[0]), sum(len(block.numbers) for block in blocks))
    return blocks


def _mixed_blocks(values: Ints) -> list[Block]:
    """A mixed topology lists each cell as its type, for some types a count, and its nodes."""
    numbers, position, count = [*values.tolist(), 0], 0, 0
    found: dict[tuple[str, int], list[tuple[int, int]]] = {}
    while position < len(values):
        if numbers[position] not in _MIXED:
            raise _unread(str(numbers[position]))
        shape, size = _MIXED[numbers[position]]
        start, size = (position + 1, size) if size else (position + 2, numbers[position + 1])
        position = start + size
        if size < 1 or position > len(values):
            raise DamagedError("its list of mixed cells is cut short")
        found.setdefault((shape, size), []).append((start, count))
        count += 1
    tables = {key: np.array(rows) for key, rows in found.items()}
    return [
        Block(shape, values[table[:, :1] + np.arange(size)], table[:, 1])
        for (shape, size), table in tables.items()
    ]


def _unread(name: str) -> InputError:
    return InputError(
        f"has a topology of the type '{name}', which is not read. Open the file in ParaView, apply"
        " the filter Tetrahedralize and save the result as .vtu."
    )


def _merge_grids(grids: list[Contents]) -> Contents:
    """Add the cells and data of the later grids to the first, and make groups of their tags."""
    mesh = grids[0]
    # FEniCS calls tags "f" unless told otherwise, and may write them on the first grid.
    own = {n: v for n, v in mesh.cell_data.items() if n == "f" or TAG_NAMES.fullmatch(n)}
    arrays = [(name, np.arange(len(values)), values) for name, values in own.items()]
    for grid in grids[1:]:
        numbers = np.zeros(grid.cell_count, dtype=np.int64)
        for block in grid.blocks:
            numbers[block.numbers], added = _match_cells(mesh, block)
            mesh = _with_block(mesh, added)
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


def _match_cells(mesh: Contents, block: Block) -> tuple[Ints, Block]:
    """The mesh's number for each of the block's cells, and a block of the cells that it lacks."""
    alike = [
        b for b in mesh.blocks if (b.dim, b.corners.shape[1]) == (block.dim, block.corners.shape[1])
    ]
    known = np.concatenate([block.numbers[:0], *(b.numbers for b in alike)])
    rows = np.sort(np.concatenate([b.corners for b in (*alike, block)]), axis=1)
    first = first_equal(rows)[len(known) :]
    new, numbers = first >= len(known), np.empty(len(first), dtype=np.int64)
    numbers[~new], numbers[new] = known[first[~new]], mesh.cell_count + np.arange(new.sum())
    return numbers, Block(block.shape, block.nodes[new], numbers[new])


def _with_block(mesh: Contents, block: Block) -> Contents:
    """The mesh with these further cells, whose data are NaN."""
    rows = [(0, len(block.numbers)), (0, 0)]
    data = {
        n: np.pad(v.astype(float), rows, constant_values=np.nan) for n, v in mesh.cell_data.items()
    }
    return replace(mesh, blocks=[*mesh.blocks, block], cell_data=data)


@dataclass(frozen=True, eq=False)
class _XdmfDocument:
    """A parsed file, which resolves references and reads arrays.

    top     an element with <Xdmf> as its child, from which absolute paths start
    folder  where the files that it names are
    """

    top: Element
    folder: Path

    def children(self, parent: Element, tag: str, depth: int = 0) -> list[Element]:
        """The children with this tag, with each include or reference replaced by its target."""
        if depth > _DEEPEST:
            raise DamagedError("its references go round in a circle")
        found = []
        for element in parent:
            reference = element.get("Reference")
            if element.tag.endswith("include"):
                if element.get("href"):
                    raise InputError("includes another XML file, which is not read. Save it whole.")
                reference = re.sub(r"^xpointer\((.*)\)$", r"\1", element.get("xpointer", ""))
            if reference is None:
                if element.tag == tag:
                    found.append(element)
            else:
                targets = Element("targets")
                targets.extend(
                    self._find((element.text or "") if reference == "XML" else reference)
                )
                found += self.children(targets, tag, depth + 1)
        return found

    def _find(self, path: str) -> list[Element]:
        """The elements that an XPath points to: the first of each tag."""
        # FEniCS picks a grid's topology and geometry as *[self::Topology or self::Geometry].
        path, _, choice = path.strip().partition("[self::")
        try:
            found = self.top.findall(f".{path}")
        except (SyntaxError, KeyError, TypeError):
            found = []
        found = [element for element in found if not choice or element.tag in choice]
        if not found:
            raise DamagedError(f"its reference '{path[:60]}' points to nothing")
        # A loose path also matches later grids, and even the reference itself.
        return list({element.tag: element for element in reversed(found)}.values())

    def arrays(self, parent: Element) -> list[NDArray[Any]]:
        """The array of each <DataItem> in the element."""
        items = self.children(parent, "DataItem")
        if not items:
            raise DamagedError(f"its <{parent.tag}> lacks <DataItem>")
        return [self._array(item) for item in items]

    def _array(self, item: Element) -> NDArray[Any]:
        kind = item.get("ItemType", "Uniform")
        if kind.lower() != "uniform":
            raise InputError(
                f"has a DataItem of the type {kind[:30]}, which is not read."
                " Open the file in ParaView and save it as .vtu."
            )
        shape = [parse_count(word) for word in item.get("Dimensions", "").split()]
        number = item.get("NumberType", item.get("DataType", "Float")).lower()
        size = "1" if "char" in number else item.get("Precision", "4")
        sizes = ("4", "8") if number == "float" else ("1", "2", "4", "8")
        if number not in _KINDS or size not in sizes:
            raise DamagedError("a DataItem is of no known type of number")
        form, text = item.get("Format", "XML").upper(), (item.text or "").strip()
        if form == "HDF":
            values = self._from_hdf(text)
        elif form == "BINARY":
            check_file(self.folder / text)
            order = ">" if item.get("Endian") == "Big" else "<"
            stream = Stream((self.folder / text).read_bytes(), order)
            stream.position = parse_count(item.get("Seek", "0"))
            values = stream.numbers(math.prod(shape), _KINDS[number] + size)
        elif not {"NumberType", "DataType"} & set(item.attrib) and _INTEGERS.fullmatch(text):
            values = parse_numbers(text.split(), int)  # FEniCSx does not declare its tags' type
        else:
            values = parse_numbers(text.split(), _KINDS[number] + size)
        check_count("numbers in a DataItem", math.prod(shape or values.shape), values.size)
        return values.reshape(shape or values.shape) if values.size else values.ravel()

    def _from_hdf(self, address: str) -> NDArray[Any]:
        """The array at an address of the form "file.h5:/path/in/file"."""
        import h5py

        name, _, key = address.rpartition(":")
        file = self.folder / name.replace("\\", "/")
        check_file(file)
        try:
            with h5py.File(file, "r") as archive:
                stored = archive[key]
                if stored.dtype.kind in "iuf" and stored.nbytes <= MAX_FILE_BYTES:
                    return np.atleast_1d(stored[()])
        except Exception:  # h5py raises many kinds for a damaged file
            pass
        raise DamagedError(f"{name} holds no readable array '{key[:60]}'")
