"""The nodes, elements and sets of a part or an instance, under the file's own numbers."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from ddopt.arrays import Floats, Ints
from ddopt.errors import InputError
from ddopt.io.meshes.abaqus.cards import Card
from ddopt.io.meshes.abaqus.elements import element_type
from ddopt.io.meshes.contents import DamagedError
from ddopt.io.meshes.stream import parse_numbers, whole


@dataclass(eq=False)
class Part:
    """Filled card by card. Abaqus ignores case, so `sets` has (kind, name in lower case) as keys.

    elements  runs of one shape: the shape, and rows of a label and its nodes
    faces     surface -> the labels of elements, with the face of them that it holds
    """

    name: str = ""
    labels: list[Ints] = field(default_factory=list)
    points: list[Floats] = field(default_factory=list)
    elements: list[tuple[str, Ints]] = field(default_factory=list)
    sets: dict[tuple[str, str], Ints] = field(default_factory=dict)
    faces: dict[str, list[tuple[Ints, str]]] = field(default_factory=dict)

    def add_nodes(self, card: Card) -> None:
        if card.options.get("system", "R").upper() != "R":
            raise InputError("has *NODE with SYSTEM, which is not read. Give x, y and z.")
        # An empty field is zero, and Fortran writes exponents with a D.
        rows = (line.lower().replace("d", "e").split(",") for line in card.lines)
        words = [word.strip() or "0" for row in rows for word in [*row, "", "", ""][:4]]
        table = parse_numbers(words).reshape(-1, 4)
        self.labels.append(whole(table[:, 0]))
        self.points.append(table[:, 1:])
        if card.options.get("nset"):
            self.extend("nset", card.options["nset"], self.labels[-1])

    def add_elements(self, card: Card) -> None:
        shape, size = element_type(card.option("type"))
        words: list[str] = []
        for line in card.lines:
            row = line.replace(",", " ").split()
            if len(words) % (1 + size) + len(row) > 1 + size:
                raise DamagedError(f"an element near '{line[:40]}' does not have {size} nodes")
            words += row
        if len(words) % (1 + size):
            raise DamagedError(f"its last element of the type {card.option('type')} is cut short")
        table = parse_numbers(words, int).reshape(-1, 1 + size)
        # A line of three nodes has its middle second.
        self.elements.append(
            (shape, table[:, [0, 1, 3, 2]] if (shape, size) == ("line", 3) else table)
        )
        if card.options.get("elset"):
            self.extend("elset", card.options["elset"], table[:, 0])

    def extend(self, kind: str, name: str, labels: Ints) -> None:
        known = self.sets.get((kind, name.lower()), labels)
        self.sets[kind, name.lower()] = np.union1d(known, labels)

    def defined(self, kind: str) -> Ints:
        """The labels of all nodes, or of all elements."""
        parts = self.labels if kind == "nset" else [table[:, 0] for _, table in self.elements]
        return np.concatenate([np.empty(0, dtype=np.int64), *parts])

    def generated(self, kind: str, row: list[str]) -> Ints:
        """The labels of a range "first, last, step" that exist."""
        first, last, step = parse_numbers([*row, 1, 1][:3], int)
        if len(row) < 2 or step < 1 or not 0 <= first <= last:
            raise DamagedError(f"'{', '.join(row)[:40]}' is not a range of first, last and step")
        labels = self.defined(kind)
        within = (labels >= first) & (labels <= last) & ((labels - first) % step == 0)
        return np.asarray(labels[within])

    def nodes_of(self, elements: Ints) -> Ints:
        rows = [table[np.isin(table[:, 0], elements), 1:].ravel() for _, table in self.elements]
        return np.concatenate([np.empty(0, dtype=np.int64), *rows])


def placed(points: Floats, card: Card) -> Floats:
    """As an *INSTANCE card says: first moved, then turned about an axis from a to b."""
    rows = [parse_numbers(row) for row in card.rows()]
    if [len(row) for row in rows] not in ([], [2], [3], [2, 7], [3, 7]):
        raise DamagedError("an *INSTANCE is not followed by a translation and a rotation")
    if rows:
        points = points + np.pad(rows[0], (0, 3 - len(rows[0])))
    if len(rows) == 2:
        a, b, angle = rows[1][:3], rows[1][3:6], np.radians(rows[1][6])
        axis, arms = (b - a) / np.linalg.norm(b - a), points - a
        along = np.outer(arms @ axis, axis)
        points = a + along + np.cos(angle) * (arms - along) + np.sin(angle) * np.cross(axis, arms)
    return points
