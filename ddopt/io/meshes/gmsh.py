"""Gmsh's .msh files in the formats 2, 4.0 and 4.1, as text or binary.

A file is a series of sections, each from $Name to $EndName. Physical groups are the groups that
the user defined. In format 2 each element names its own. In format 4 an element belongs to an
entity (a point, curve, surface or volume of the geometry), and the entity lists its groups.
"""

from __future__ import annotations

import itertools
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TypeAlias

import numpy as np

from ddopt.arrays import Floats, Ints
from ddopt.errors import InputError
from ddopt.io.meshes.contents import (
    Block,
    Contents,
    DamagedError,
    Labels,
    check_count,
    concatenated,
)
from ddopt.io.meshes.stream import Stream, file_bytes, parse_count, parse_numbers, whole_numbers
from ddopt.notes import warning

# shape -> Gmsh's number of a type -> its nodes; complete and incomplete, up to order 5.
_TYPES = {
    "vertex": {15: 1},
    "line": {1: 2, 8: 3, 26: 4, 27: 5, 28: 6},
    "triangle": {2: 3, 9: 6, 20: 9, 21: 10, 22: 12, 23: 15, 24: 15, 25: 21},
    "quad": {3: 4, 10: 9, 16: 8, 36: 16, 37: 25, 38: 36, 39: 12, 40: 16, 41: 20},
    "tetra": {4: 4, 11: 10, 29: 20, 30: 35, 31: 56, 32: 22, 33: 28, 137: 16},
    "hexahedron": {5: 8, 12: 27, 17: 20, 92: 64, 93: 125, 94: 216, 99: 32, 100: 44, 101: 56},
    "wedge": {6: 6, 13: 18, 18: 15, 90: 40, 91: 75, 106: 126, 111: 24, 112: 33, 113: 42},
    "pyramid": {7: 5, 14: 14, 19: 13, 118: 30, 119: 55, 120: 91, 125: 21, 126: 29, 127: 37},
}

_Entity: TypeAlias = tuple[int, int]  # dimension and tag

# Binary records that are compared at a time, so that a file of mixed types is not scanned whole
# for each change of type.
_BATCH = 10_000

_REMEDY = "In Gmsh, apply BooleanFragments or Coherence to the shapes before meshing."
_SAVE_ALL = " In format 2, Gmsh's Mesh.SaveAll loses the groups. Save without it, or in format 4.1."
_PERIODIC = (
    "The mesh file pairs periodic sides. They are not tied: each takes its own boundary condition."
)


@dataclass(frozen=True, eq=False)
class _Elements:
    """Consecutive elements of one type.

    nodes      a row of Gmsh's node tags for each element
    physicals  the tag of a physical group -> the rows that belong to it
    """

    shape: str
    nodes: Ints
    physicals: Mapping[int, Ints]


@dataclass(frozen=True)
class _Entities:
    """The physical groups of each entity, and in a partitioned mesh its partition."""

    physicals: dict[_Entity, list[int]]
    partitions: dict[_Entity, int]


def read_gmsh(path: Path) -> Contents:
    stream = Stream(file_bytes(path))
    format4 = _read_format(stream)
    names: dict[_Entity, str] = {}
    entities = _Entities({}, {})
    nodes: list[tuple[Ints, Floats]] = []
    runs: list[_Elements] = []
    meshed, seen = set(), set()
    for section in _sections(stream):
        seen.add(section)
        if section == "PhysicalNames":
            names |= _physical_names(stream)
        elif format4 and section in ("Entities", "PartitionedEntities"):
            entities = format4.entities(partitioned=section != "Entities")
        elif format4 and section == "Nodes":
            nodes.append(format4.nodes())
        elif section in ("Nodes", "ParametricNodes"):
            nodes.append(_format2_nodes(stream, parametric=section != "Nodes"))
        elif format4 and section == "Elements":
            found = format4.elements(entities.physicals)
            runs += [run for _, run in found]
            meshed |= {entity for entity, run in found if len(run.nodes)}
        elif section == "Elements":
            runs += _format2_elements(stream)
        else:
            stream.skip_past(rb"(?=\$End%b\b)" % re.escape(section.encode()))
    if not nodes or "Elements" not in seen:
        raise DamagedError("it lacks $Nodes or $Elements, so it is cut short or was never meshed")

    contents = _contents(nodes, runs, names)
    notes = [_PERIODIC] if "Periodic" in seen else []
    empty = [name for name in names.values() if name not in contents.groups]
    if empty:
        cause = "" if contents.groups else _SAVE_ALL
        notes.append(
            warning(
                "empty_groups",
                f"these groups of the mesh file are empty: {', '.join(empty)}.{cause}",
                subject="mesh",
            )
        )
    _check_partitions(entities.partitions, meshed)
    return contents.with_notes(
        *notes, *_unsaved_notes(set(entities.physicals) - meshed, contents.dim)
    )


def _read_format(stream: Stream) -> _Format4 | None:
    """The reader of the sections if the format is 4, and None if it is 2."""
    if not re.search(rb"\$MeshFormat", stream.data):
        version, binary, size = "1", "0", "8"
    else:
        stream.skip_past(rb"\$MeshFormat")
        version, binary, size = stream.fields(3)
    if version not in ("2", "2.0", "2.1", "2.2", "4", "4.0", "4.1") or size not in ("4", "8"):
        raise InputError(
            f"is in Gmsh's format '{version[:20]}', which is not read. Save it as 4.1 or 2.2."
        )
    if binary == "1":
        # The integer 1 follows, and shows the byte order.
        stream.order = "<"
        stream.order = "<" if stream.integer("i4") == 1 else ">"
    stream.skip_past(rb"\$EndMeshFormat")
    return _Format4(stream, f"u{size}", is_4_0=version != "4.1") if version[0] == "4" else None


def _sections(stream: Stream) -> Iterator[str]:
    """The name of each section, which the caller must read to its end."""
    for line in iter(stream.line, ""):
        if line.startswith("$"):  # Gmsh allows any text between sections
            yield line[1:]
            end = stream.line()
            if end != f"$End{line[1:]}":
                cause = "holds more than it declares" if end else "is cut short"
                raise DamagedError(f"its section {line[:30]} {cause}")


def _physical_names(stream: Stream) -> dict[_Entity, str]:
    """The name of each physical group, by its dimension and tag."""
    count, names = parse_count(stream.line()), []
    for line in iter(stream.peek, ""):
        match = re.fullmatch(r'(\d)\s+-?(\d{1,18})\s+"?(.*?)"?', line)
        if not match:
            break
        names.append(((int(match[1]), int(match[2])), match[3]))
        stream.line()
    check_count("physical names", count, len(names))
    return {entity: name for entity, name in names if name}


def _contents(
    nodes: list[tuple[Ints, Floats]], runs: list[_Elements], names: dict[_Entity, str]
) -> Contents:
    """Gather the elements into blocks by shape, with nodes counted from 0, and name the groups."""
    tags, points = (np.concatenate(parts) for parts in zip(*nodes, strict=True))
    labels, count = Labels(tags, "node"), 0
    alike: dict[tuple[str, int], list[Block]] = defaultdict(list)
    groups: dict[_Entity, list[Ints]] = defaultdict(list)
    for run in (run for run in runs if len(run.nodes)):
        block = Block(run.shape, run.nodes, count + np.arange(len(run.nodes)))
        alike[run.shape, run.nodes.shape[1]].append(block)
        for tag, rows in run.physicals.items():
            groups[block.dim, tag].append(block.numbers[rows])
        count += len(run.nodes)
    blocks = [
        Block(
            shape,
            labels.indices(np.concatenate([part.nodes for part in parts])),
            np.concatenate([part.numbers for part in parts]),
        )
        for (shape, _), parts in alike.items()
    ]
    named: dict[str, list[Ints]] = defaultdict(list)
    for (dim, tag), members in sorted(groups.items()):
        named[names.get((dim, tag), str(tag))] += members
    return Contents(points, blocks, concatenated(named), remedy=_REMEDY)


def _check_partitions(partitions: dict[_Entity, int], meshed: set[_Entity]) -> None:
    """Refuse a file that lists several partitions, and has the elements of only one."""
    held = {number for entity, number in partitions.items() if entity in meshed}
    count = len(set(partitions.values()))
    if len(held) == 1 and count > 1:
        raise InputError(
            f"holds only one of {count} partitions. Save the mesh as one file, without"
            " Mesh.PartitionSplitMeshFiles."
        )


def _unsaved_notes(entities: set[_Entity], dim: int) -> list[str]:
    """A note on the surfaces or volumes among these entities, which have no elements.

    Gmsh saves only what is in a physical group, so an entity that was forgotten leaves a hole.
    """
    top = max((own for own, _ in entities), default=0)
    if top < max(dim, 2):
        return []
    tags = ", ".join(str(tag) for own, tag in sorted(entities) if own == top)
    return [
        f"The mesh file lists the {'surface' if top == 2 else 'volume'}(s) {tags[:80]} without"
        " cells. If they belong to the domain, put them in a physical group in Gmsh."
    ]


@dataclass(frozen=True)
class _Format4:
    """Reads the sections of format 4. `size` is the NumPy type of counts in a binary file."""

    stream: Stream
    size: str
    is_4_0: bool

    def entities(self, *, partitioned: bool) -> _Entities:
        """The section $Entities or $PartitionedEntities."""
        stream, physicals, partitions = self.stream, {}, {}
        if partitioned:
            stream.integer(self.size)
            stream.numbers(2 * stream.integer(self.size), "i4")  # ghost entities
        for dim, count in enumerate(stream.numbers(4, self.size)):
            for _ in range(count):
                tag, parent_dim = stream.integer("i4"), dim
                if partitioned:
                    parent_dim, _ = stream.numbers(2, "i4")
                    owners = self._tags()
                    if len(owners) == 1:  # an interface has several
                        partitions[dim, tag] = owners[0]
                stream.numbers(6 if dim or self.is_4_0 else 3, "f8")  # its bounding box, or a point
                # A minus sign marks a member that runs backwards.
                groups = sorted({abs(group) for group in self._tags()})
                # An interface between partitions repeats the groups of the entity that it cuts.
                physicals[dim, tag] = groups if parent_dim == dim else []
                if dim:
                    self._tags()  # the entities that bound it
        return _Entities(physicals, partitions)

    def nodes(self) -> tuple[Ints, Floats]:
        """The tags and coordinates in the section $Nodes."""
        stream = self.stream
        blocks, declared = self._counts()
        tags: list[Ints] = [np.empty(0, dtype=np.int64)]
        points: list[Floats] = [np.empty((0, 3))]
        for _ in range(blocks):
            (dim, _), parametric, count = self._heading()
            extra = dim if parametric else 0
            if self.is_4_0:
                own, places = _tagged_points(stream, count, extra)
            else:
                own = stream.numbers(count, self.size)
                places = stream.numbers(count * (3 + extra), "f8").reshape(count, 3 + extra)
            tags.append(own)
            points.append(places[:, :3])
        check_count("nodes", declared, sum(map(len, tags)))
        return np.concatenate(tags), np.concatenate(points)

    def elements(self, physicals: dict[_Entity, list[int]]) -> list[tuple[_Entity, _Elements]]:
        """The section $Elements, by entity."""
        blocks, declared = self._counts()
        runs = []
        for _ in range(blocks):
            entity, kind, count = self._heading()
            shape, size = _element_type(kind)
            rows = self.stream.numbers(count * (1 + size), "i4" if self.is_4_0 else self.size)
            nodes = rows.reshape(count, 1 + size)[:, 1:]
            groups = dict.fromkeys(physicals.get(entity, []), np.arange(count))
            runs.append((entity, _Elements(shape, nodes, groups)))
        check_count("elements", declared, sum(len(run.nodes) for _, run in runs))
        return runs

    def _tags(self) -> list[int]:
        """A list of tags that begins with its length."""
        return list(self.stream.numbers(self.stream.integer(self.size), "i4").tolist())

    def _counts(self) -> tuple[int, int]:
        """A section's first line: its number of blocks, and of nodes or elements in all."""
        blocks, members, *_ = self.stream.numbers(2 if self.is_4_0 else 4, self.size).tolist()
        return blocks, members

    def _heading(self) -> tuple[_Entity, int, int]:
        """A block's entity, its element type (of nodes: whether parametric), and its length."""
        first, second, kind = self.stream.numbers(3, "i4").tolist()
        dim, tag = (second, first) if self.is_4_0 else (first, second)
        if not 0 <= dim <= 3:
            raise DamagedError(f"it has an entity of dimension {dim}")
        return (dim, tag), kind, self.stream.integer(self.size)


def _format2_nodes(stream: Stream, *, parametric: bool) -> tuple[Ints, Floats]:
    """The tags and coordinates in the section $Nodes or $ParametricNodes."""
    count = parse_count(stream.line())
    if not parametric:
        return _tagged_points(stream, count)
    tags, points = [np.empty(0, dtype=np.int64)], [np.empty((0, 3))]
    for _ in range(count):
        tags.append(stream.numbers(1, "i4"))
        points.append(stream.numbers(3, "f8")[None])
        dim, _ = stream.numbers(2, "i4")
        stream.numbers(dim % 3, "f8")  # a coordinate on a curve, or two on a surface
    return np.concatenate(tags), np.concatenate(points)


def _format2_elements(stream: Stream) -> list[_Elements]:
    """The section $Elements. An element's first tag is its physical group, or 0 for none."""
    count = parse_count(stream.line())
    runs = []
    read_tables = _format2_binary_tables if stream.order else _format2_text_tables
    for kind, tags, rows in read_tables(stream, count):
        shape, size = _element_type(kind)
        check_count("numbers for an element", tags + size, rows.shape[1])
        own = np.abs(rows[:, 0]) if tags else np.zeros(len(rows), dtype=np.int64)
        physicals = {tag: np.flatnonzero(own == tag) for tag in np.unique(own).tolist() if tag}
        runs.append(_Elements(shape, rows[:, tags:], physicals))
    check_count("elements", count, sum(len(run.nodes) for run in runs))
    return runs


def _format2_text_tables(stream: Stream, count: int) -> Iterator[tuple[int, int, Ints]]:
    """For consecutive elements alike: their type, count of tags, and rows of tags and nodes."""
    lines = filter(None, map(bytes.split, stream.skip_past(rb"(?=\$EndElements)").splitlines()))
    for (head, width), alike in itertools.groupby(lines, lambda words: (words[1:3], len(words))):
        if width < 4:
            raise DamagedError(f"one of its {count:,} elements is incomplete")
        table = parse_numbers(list(itertools.chain.from_iterable(alike)), int).reshape(-1, width)
        yield parse_count(head[0]), parse_count(head[1]), table[:, 3:]


def _format2_binary_tables(stream: Stream, count: int) -> Iterator[tuple[int, int, Ints]]:
    """As `_format2_text_tables`, for a binary file."""
    while count > 0:
        start, header = stream.position, stream.numbers(3, "i4")
        kind, length, tags = header.tolist()
        if length < 1 or tags < 0:
            raise DamagedError("a list of its elements has a count below zero")
        width = 1 + tags + _element_type(kind)[1]
        stream.numbers(length * width, "i4")
        # Gmsh gives every element a header of its own: take all that follow alike at once.
        record = 3 + length * width
        most = max(1, min(count // length, (len(stream.data) - start) // (4 * record), _BATCH))
        records = np.frombuffer(stream.data, f"{stream.order}i4", most * record, start)
        table = records.reshape(most, record)
        alike = int(np.append((table[:, :3] == header).all(axis=1), False).argmin())
        stream.position, count = start + 4 * record * alike, count - length * alike
        yield kind, tags, table[:alike, 3:].reshape(-1, width)[:, 1:].astype(np.int64)


def _tagged_points(stream: Stream, count: int, extra: int = 0) -> tuple[Ints, Floats]:
    """The tags and coordinates in rows of a tag, three coordinates and `extra` numbers."""
    if stream.order:
        row = np.dtype([("tag", "i4"), ("x", "f8", 3 + extra)])
        rows = stream.numbers(count, row)
        return rows["tag"].astype(np.int64), rows["x"][:, :3]
    table = stream.numbers(count * (4 + extra), "f8").reshape(count, 4 + extra)
    return whole_numbers(table[:, 0]), table[:, 1:4]


def _element_type(number: int) -> tuple[str, int]:
    """The shape, and the number of nodes."""
    for shape, types in _TYPES.items():
        if number in types:
            return shape, types[number]
    raise InputError(
        f"has elements of Gmsh's type {number}, which are not read."
        " Mesh again with Mesh.ElementOrder = 1."
    )
