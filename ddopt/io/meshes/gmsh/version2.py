"""Nodes and elements in Gmsh's format 2, where each element names its own physical group."""

from __future__ import annotations

import itertools
from collections.abc import Iterator

import numpy as np

from ddopt.arrays import Floats, Ints
from ddopt.io.meshes.contents import DamagedError, check_count
from ddopt.io.meshes.gmsh.elements import Run, element_type
from ddopt.io.meshes.stream import Stream, count_of, parse_numbers, whole


def read_nodes(stream: Stream, *, parametric: bool) -> tuple[Ints, Floats]:
    count = count_of(stream.line())
    if not parametric:
        return tagged_points(stream, count)
    tags, points = [np.empty(0, dtype=np.int64)], [np.empty((0, 3))]
    for _ in range(count):
        tags.append(stream.numbers(1, "i4"))
        points.append(stream.numbers(3, "f8")[None])
        dim, _ = stream.numbers(2, "i4")
        stream.numbers(dim % 3, "f8")  # a coordinate on a curve, or two on a surface
    return np.concatenate(tags), np.concatenate(points)


def tagged_points(stream: Stream, count: int, more: int = 0) -> tuple[Ints, Floats]:
    """Rows of a tag, three coordinates and `more` numbers."""
    if stream.order:
        row = np.dtype([("tag", "i4"), ("x", "f8", 3 + more)])
        rows = stream.numbers(count, row)
        return rows["tag"].astype(np.int64), rows["x"][:, :3]
    table = stream.numbers(count * (4 + more), "f8").reshape(count, 4 + more)
    return whole(table[:, 0]), table[:, 1:4]


def read_elements(stream: Stream) -> list[Run]:
    count = count_of(stream.line())
    runs = []
    for kind, tags, rows in (_binary if stream.order else _text)(stream, count):
        shape, size = element_type(kind)
        check_count("numbers for an element", tags + size, rows.shape[1])
        own = np.abs(rows[:, 0]) if tags else np.zeros(len(rows), dtype=np.int64)
        physicals = {tag: np.flatnonzero(own == tag) for tag in np.unique(own).tolist() if tag}
        runs.append(Run(shape, rows[:, tags:], physicals))
    check_count("elements", count, sum(len(run.nodes) for run in runs))
    return runs


def _text(stream: Stream, count: int) -> Iterator[tuple[int, int, Ints]]:
    """Tables of elements alike: their type, their count of tags, and their tags and nodes."""
    lines = filter(None, map(bytes.split, stream.skip_past(rb"(?=\$EndElements)").splitlines()))
    for (head, width), alike in itertools.groupby(lines, lambda words: (words[1:3], len(words))):
        if width < 4:
            raise DamagedError(f"one of its {count:,} elements is incomplete")
        table = parse_numbers(list(itertools.chain.from_iterable(alike)), int).reshape(-1, width)
        yield count_of(head[0]), count_of(head[1]), table[:, 3:]


def _binary(stream: Stream, count: int) -> Iterator[tuple[int, int, Ints]]:
    while count > 0:
        start, header = stream.position, stream.numbers(3, "i4")
        kind, length, tags = header.tolist()
        if length < 1 or tags < 0:
            raise DamagedError("a list of its elements has a count below zero")
        width = 1 + tags + element_type(kind)[1]
        stream.numbers(length * width, "i4")
        # Gmsh gives every element a header of its own: take all that follow alike at once.
        record = 3 + length * width
        most = max(1, min(count // length, (len(stream.data) - start) // (4 * record), 10_000))
        records = np.frombuffer(stream.data, f"{stream.order}i4", most * record, start)
        table = records.reshape(most, record)
        alike = int(np.append((table[:, :3] == header).all(axis=1), False).argmin())
        stream.position, count = start + 4 * record * alike, count - length * alike
        yield kind, tags, table[:alike, 3:].reshape(-1, width)[:, 1:].astype(np.int64)
