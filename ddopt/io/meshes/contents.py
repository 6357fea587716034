"""What a mesh file holds, in one form for all formats.

Some formats name their groups of cells. Others give each cell an integer tag in a data array, and
`with_tag_groups` makes a group of each tag.
"""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ddopt.arrays import Floats, Ints

# shape -> dimension, and number of corners (0 for any). Corners are in the order of VTK and Gmsh.
SHAPES = {
    "vertex": (0, 0),
    "line": (1, 2),
    "polyline": (1, 0),
    "triangle": (2, 3),
    "quad": (2, 4),
    "polygon": (2, 0),
    "strip": (2, 0),
    "tetra": (3, 4),
    "hexahedron": (3, 8),
    "wedge": (3, 6),
    "pyramid": (3, 5),
}

# Unstructured, polygonal, structured, rectilinear and image data, each also as a parallel file.
VTK_XML_SUFFIXES = [f".{p}vt{kind}" for p in ("", "p") for kind in "upsri"]

# The names that Gmsh, meshio, Medit, OpenGeoSys and users of FEniCS give an array of tags.
TAG_NAMES = re.compile(
    r"gmsh:physical|cellentityids|medit:ref|material(ids)?|region|name_to_read|subdomains|boundaries"
    r"|((cell|facet|mesh)[ _]?)?(tags|markers?)",
    re.IGNORECASE,
)


class DamagedError(Exception):
    """The file contradicts itself or its format. The message says how, and gives no remedy."""


@dataclass(frozen=True, eq=False)
class Block:
    """Cells of one shape. `numbers` are their indices among all the cells of the file.

    Each row of `nodes` begins with the corners. Further nodes make the cell one of higher order.
    """

    shape: str
    nodes: Ints
    numbers: Ints

    def __post_init__(self) -> None:
        if self.nodes.shape[1] < (SHAPES[self.shape][1] or self.dim + 1):
            raise DamagedError(f"a cell of the shape '{self.shape}' has too few nodes")

    @property
    def dim(self) -> int:
        return SHAPES[self.shape][0]

    @property
    def corners(self) -> Ints:
        return self.nodes[:, : SHAPES[self.shape][1] or None]


@dataclass(frozen=True, eq=False)
class Contents:
    """The points, cells, groups and arrays of a file. Nodes and cells count from 0.

    groups      name -> cell numbers, of any dimensions
    node_sets   name -> node numbers
    cell_data   name -> an array with a row for each cell number
    point_data  name -> an array with a row for each point
    notes       what the reader assumed or left out
    remedy      advice, added to a warning of cracks, on how the writing program joins cells
    """

    points: Floats
    blocks: Sequence[Block]
    groups: Mapping[str, Ints] = field(default_factory=dict)
    node_sets: Mapping[str, Ints] = field(default_factory=dict)
    cell_data: Mapping[str, Any] = field(default_factory=dict)
    point_data: Mapping[str, Any] = field(default_factory=dict)
    notes: Sequence[str] = ()
    remedy: str = ""

    def __post_init__(self) -> None:
        if self.points.shape[1:] not in ((2,), (3,)):
            raise DamagedError("its points do not have two or three coordinates each")
        for block in self.blocks:
            if ((block.nodes < 0) | (block.nodes >= len(self.points))).any():
                raise DamagedError("a cell names a node that is not in the file")
        for name, values in self.point_data.items():
            check_count(f"rows of '{name}'", len(self.points), len(values))
        for name, values in self.cell_data.items():
            if len(values) < self.cell_count:
                check_count(f"rows of '{name}'", self.cell_count, len(values))

    @property
    def cell_count(self) -> int:
        return max((int(block.numbers.max(initial=-1)) + 1 for block in self.blocks), default=0)

    @property
    def dim(self) -> int:
        return max((block.dim for block in self.blocks if len(block.numbers)), default=0)

    def with_notes(self, *notes: str) -> Contents:
        return replace(self, notes=(*self.notes, *notes))


class Labels:
    """A file's own numbers of its nodes or cells, which may have gaps and be in any order."""

    def __init__(self, labels: Ints, what: str) -> None:
        self.what, self.order = what, np.argsort(labels, kind="stable")
        self.ordered = labels[self.order]
        twice = self.ordered[1:][np.diff(self.ordered) == 0]
        if twice.size:
            raise DamagedError(f"it defines {what} {twice[0]} twice")

    def indices(self, wanted: Ints) -> Ints:
        """The index of each wanted label in the file's list."""
        found = np.searchsorted(self.ordered, wanted)
        known = found < len(self.ordered)
        known[known] = self.ordered[found[known]] == wanted[known]
        if not known.all():
            raise DamagedError(f"it uses {self.what} {wanted[~known][0]} and does not define it")
        return np.asarray(self.order[found])


def check_count(what: str, declared: int, found: int) -> None:
    if declared != found:
        raise DamagedError(f"it declares {declared:,} {what} and holds {found:,}")


def concatenated(parts: Mapping[str, list[Ints]]) -> dict[str, Ints]:
    return {name: np.concatenate(members) for name, members in parts.items()}


def with_tag_groups(contents: Contents) -> Contents:
    """Add a group for each tag in the cell data whose names match `TAG_NAMES`."""
    contents = _without_gmsh_signs(contents)
    cells = np.concatenate([np.empty(0, dtype=np.int64), *(b.numbers for b in contents.blocks)])
    arrays = [
        (name, cells, np.ravel(values)[cells])
        for name, values in contents.cell_data.items()
        if TAG_NAMES.fullmatch(name) and np.size(values) == len(values)
    ]
    return replace(contents, groups={**numbered_groups(contents, arrays), **contents.groups})


def numbered_groups(contents: Contents, arrays: Iterable[tuple[str, Ints, Any]]) -> dict[str, Ints]:
    """Groups named by their tags. Each of `arrays` is a name, cell numbers, and the cells' tags.

    Where two arrays give the same tag to cells of one dimension, the later one keeps the plain
    number, and the earlier group is called "array:number".
    """
    dims = np.zeros(contents.cell_count, dtype=np.int64)
    for block in contents.blocks:
        dims[block.numbers] = block.dim
    groups: dict[str, list[Ints]] = defaultdict(list)
    taken: set[tuple[float, int]] = set()
    for name, cells, values in reversed(list(arrays)):
        # 0 means "no group", except among material numbers.
        tagged = np.isfinite(values) & ((values != 0) | name.lower().startswith(("mat", "reg")))
        order = np.flatnonzero(tagged)[np.argsort(values[tagged], kind="stable")]
        tags, starts = np.unique(values[order], return_index=True)
        for tag, members in zip(tags.tolist(), np.split(cells[order], starts[1:]), strict=False):
            keys = {(tag, dim) for dim in np.unique(dims[members]).tolist()}
            groups[f"{name}:{tag:.12g}" if keys & taken else f"{tag:.12g}"].append(members)
            taken |= keys
    return concatenated(groups)


def _without_gmsh_signs(contents: Contents) -> Contents:
    """Remove the signs from the tags that Gmsh writes into VTK files.

    Gmsh gives a reversed member of a group a minus sign, and a cell in no group -1. It saves the
    latter only when it saves everything, so a vertex with the tag -1 tells the two apart.
    """
    tags = contents.cell_data.get("CellEntityIds", [])
    if not np.size(tags):
        return contents
    points = [tags[block.numbers] for block in contents.blocks if block.dim == 0]
    if any((own == -1).any() for own in points):
        tags = np.where(tags == -1, 0, tags)
        if (tags == 1).any():
            contents = contents.with_notes(
                "Gmsh saved all cells, so a reversed member of its group 1 reads as in no group."
            )
    return replace(contents, cell_data={**contents.cell_data, "CellEntityIds": np.abs(tags)})
