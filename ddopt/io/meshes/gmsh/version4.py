"""Gmsh's formats 4.0 and 4.1, where elements belong to entities, and those to physical groups."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from ddopt.arrays import Floats, Ints
from ddopt.io.meshes.contents import DamagedError, check_count
from ddopt.io.meshes.gmsh.elements import Run, element_type
from ddopt.io.meshes.gmsh.version2 import tagged_points
from ddopt.io.meshes.stream import Stream

Entity: TypeAlias = tuple[int, int]  # dimension and tag


@dataclass(frozen=True)
class Entities:
    """The physical groups of each entity, and in a partitioned mesh its partition."""

    physicals: dict[Entity, list[int]]
    partitions: dict[Entity, int]


@dataclass(frozen=True)
class Sections:
    """`size` is the type of counts, and `early` marks format 4.0."""

    stream: Stream
    size: str
    early: bool

    def entities(self, *, partitioned: bool) -> Entities:
        stream, physicals, partitions = self.stream, {}, {}
        if partitioned:
            stream.integer(self.size)
            stream.numbers(2 * stream.integer(self.size), "i4")  # ghost entities
        for dim, count in enumerate(stream.numbers(4, self.size)):
            for _ in range(count):
                tag, parent_dim = stream.integer("i4"), dim
                if partitioned:
                    parent_dim, _ = stream.numbers(2, "i4")
                    if len(owners := self._tags()) == 1:  # a seam has several
                        partitions[dim, tag] = owners[0]
                stream.numbers(6 if dim or self.early else 3, "f8")
                # A minus sign marks a member that runs backwards.
                groups = sorted({abs(group) for group in self._tags()})
                # A seam between partitions repeats the groups of the entity that it cuts.
                physicals[dim, tag] = groups if parent_dim == dim else []
                if dim:
                    self._tags()
        return Entities(physicals, partitions)

    def nodes(self) -> tuple[Ints, Floats]:
        stream = self.stream
        blocks, declared = self._counts()
        tags: list[Ints] = [np.empty(0, dtype=np.int64)]
        points: list[Floats] = [np.empty((0, 3))]
        for _ in range(blocks):
            (dim, _), parametric, count = self._heading()
            more = dim if parametric else 0
            if self.early:
                own, places = tagged_points(stream, count, more)
            else:
                own = stream.numbers(count, self.size)
                places = stream.numbers(count * (3 + more), "f8").reshape(count, 3 + more)
            tags.append(own)
            points.append(places[:, :3])
        check_count("nodes", declared, sum(map(len, tags)))
        return np.concatenate(tags), np.concatenate(points)

    def elements(self, physicals: dict[Entity, list[int]]) -> list[tuple[Entity, Run]]:
        blocks, declared = self._counts()
        runs = []
        for _ in range(blocks):
            entity, kind, count = self._heading()
            shape, size = element_type(kind)
            rows = self.stream.numbers(count * (1 + size), "i4" if self.early else self.size)
            nodes = rows.reshape(count, 1 + size)[:, 1:]
            groups = dict.fromkeys(physicals.get(entity, []), np.arange(count))
            runs.append((entity, Run(shape, nodes, groups)))
        check_count("elements", declared, sum(len(run.nodes) for _, run in runs))
        return runs

    def _tags(self) -> list[int]:
        return list(self.stream.numbers(self.stream.integer(self.size), "i4").tolist())

    def _counts(self) -> tuple[int, int]:
        blocks, members, *_ = self.stream.numbers(2 if self.early else 4, self.size).tolist()
        return blocks, members

    def _heading(self) -> tuple[Entity, int, int]:
        first, second, kind = self.stream.numbers(3, "i4").tolist()
        dim, tag = (second, first) if self.early else (first, second)
        if not 0 <= dim <= 3:
            raise DamagedError(f"it has an entity of dimension {dim}")
        return (dim, tag), kind, self.stream.integer(self.size)
