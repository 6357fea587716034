"""The sections of a Gmsh file, and its physical groups."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ddopt.arrays import Floats, Ints
from ddopt.errors import InputError
from ddopt.io.meshes.contents import Block, Contents, DamagedError, Labels, check_count, united
from ddopt.io.meshes.gmsh import version2
from ddopt.io.meshes.gmsh.elements import Run
from ddopt.io.meshes.gmsh.version4 import Entities, Entity, Sections
from ddopt.io.meshes.stream import Stream, count_of, file_bytes
from ddopt.notes import warning

_REMEDY = "In Gmsh, apply BooleanFragments or Coherence to the shapes before meshing."
_SAVE_ALL = " In format 2, Gmsh's Mesh.SaveAll loses the groups. Save without it, or in format 4.1."
_PERIODIC = (
    "The mesh file pairs periodic sides. They are not tied: each takes its own boundary condition."
)


def read_gmsh(path: Path) -> Contents:
    stream = Stream(file_bytes(path))
    modern = _read_format(stream)
    names: dict[Entity, str] = {}
    entities = Entities({}, {})
    nodes: list[tuple[Ints, Floats]] = []
    runs: list[Run] = []
    filled, seen = set(), set()
    for section in _sections(stream):
        seen.add(section)
        if section == "PhysicalNames":
            names |= _physical_names(stream)
        elif modern and section in ("Entities", "PartitionedEntities"):
            entities = modern.entities(partitioned=section != "Entities")
        elif modern and section == "Nodes":
            nodes.append(modern.nodes())
        elif section in ("Nodes", "ParametricNodes"):
            nodes.append(version2.read_nodes(stream, parametric=section != "Nodes"))
        elif modern and section == "Elements":
            found = modern.elements(entities.physicals)
            runs += [run for _, run in found]
            filled |= {entity for entity, run in found if len(run.nodes)}
        elif section == "Elements":
            runs += version2.read_elements(stream)
        else:
            stream.skip_past(rb"(?=\$End%b\b)" % re.escape(section.encode()))
    if not nodes or "Elements" not in seen:
        raise DamagedError("it lacks $Nodes or $Elements, so it is cut short or was never meshed")

    contents = _contents(nodes, runs, names)
    notes = [_PERIODIC] if "Periodic" in seen else []
    if empty := [name for name in names.values() if name not in contents.groups]:
        cause = "" if contents.groups else _SAVE_ALL
        notes.append(
            warning(
                "empty_groups",
                f"these groups of the mesh file are empty: {', '.join(empty)}.{cause}",
                subject="mesh",
            )
        )
    _check_partitions(entities.partitions, filled)
    return contents.noting(*notes, *_unsaved(set(entities.physicals) - filled, contents.dim))


def _read_format(stream: Stream) -> Sections | None:
    """The reader of the sections if the format is 4, and None if it is 2."""
    if not re.search(rb"\$MeshFormat", stream.data):
        version, binary, size = "1", "0", "8"
    else:
        stream.skip_past(rb"\$MeshFormat")
        version, binary, size, *_ = *stream.line().split(), "", "", ""
    if version not in ("2", "2.0", "2.1", "2.2", "4", "4.0", "4.1") or size not in ("4", "8"):
        raise InputError(
            f"is in Gmsh's format '{version[:20]}', which is not read. Save it as 4.1 or 2.2."
        )
    if binary == "1":
        stream.order = "<"
        stream.order = "<" if stream.integer("i4") == 1 else ">"
    stream.skip_past(rb"\$EndMeshFormat")
    return Sections(stream, f"u{size}", early=version != "4.1") if version[0] == "4" else None


def _sections(stream: Stream) -> Iterator[str]:
    """The name of each section, which the caller must read to its end."""
    while line := stream.line():
        if line.startswith("$"):  # Gmsh allows any text between sections
            yield line[1:]
            if (end := stream.line()) != f"$End{line[1:]}":
                cause = "holds more than it declares" if end else "is cut short"
                raise DamagedError(f"its section {line[:30]} {cause}")


def _physical_names(stream: Stream) -> dict[Entity, str]:
    count, names = count_of(stream.line()), []
    while match := re.fullmatch(r'(\d)\s+-?(\d{1,18})\s+"?(.*?)"?', stream.peek()):
        names.append(((int(match[1]), int(match[2])), match[3]))
        stream.line()
    check_count("physical names", count, len(names))
    return {entity: name for entity, name in names if name}


def _contents(
    nodes: list[tuple[Ints, Floats]], runs: list[Run], names: dict[Entity, str]
) -> Contents:
    tags, points = (np.concatenate(parts) for parts in zip(*nodes, strict=True))
    labels, count = Labels(tags, "node"), 0
    alike: dict[tuple[str, int], list[Block]] = defaultdict(list)
    groups: dict[Entity, list[Ints]] = defaultdict(list)
    for run in (run for run in runs if len(run.nodes)):
        block = Block(run.shape, run.nodes, count + np.arange(len(run.nodes)))
        alike[run.shape, run.nodes.shape[1]].append(block)
        for tag, rows in run.physicals.items():
            groups[block.dim, tag].append(block.numbers[rows])
        count += len(run.nodes)
    blocks = [
        Block(
            shape,
            labels.places(np.concatenate([part.nodes for part in parts])),
            np.concatenate([part.numbers for part in parts]),
        )
        for (shape, _), parts in alike.items()
    ]
    named: dict[str, list[Ints]] = defaultdict(list)
    for (dim, tag), members in sorted(groups.items()):
        named[names.get((dim, tag), str(tag))] += members
    return Contents(points, blocks, united(named), remedy=_REMEDY)


def _check_partitions(partitions: dict[Entity, int], filled: set[Entity]) -> None:
    held = {number for entity, number in partitions.items() if entity in filled}
    if len(held) == 1 < (count := len(set(partitions.values()))):
        raise InputError(
            f"holds only one of {count} partitions. Save the mesh as one file, without"
            " Mesh.PartitionSplitMeshFiles."
        )


def _unsaved(entities: set[Entity], dim: int) -> list[str]:
    """Gmsh saves only what is in a physical group, and one that was forgotten leaves a hole."""
    top = max((own for own, _ in entities), default=0)
    if top < max(dim, 2):
        return []
    tags = ", ".join(str(tag) for own, tag in sorted(entities) if own == top)
    return [
        f"The mesh file lists the {'surface' if top == 2 else 'volume'}(s) {tags[:80]} without"
        " cells. If they belong to the domain, put them in a physical group in Gmsh."
    ]
