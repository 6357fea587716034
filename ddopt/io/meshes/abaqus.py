"""Abaqus input files (.inp).

A file is a series of cards: a *KEYWORD line with options, and the data lines below it. Cards define
parts, each with its own numbering of nodes and elements, and instances, which are copies of parts
moved into place. All the instances make one mesh, whose groups are the sets and surfaces.
"""

from __future__ import annotations

import copy
import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from ddopt.arrays import Floats, Ints
from ddopt.errors import InputError
from ddopt.io.files import read_text
from ddopt.io.meshes.contents import Block, Contents, DamagedError, Labels, concatenated
from ddopt.io.meshes.stream import parse_numbers, whole_numbers

# Files that include files deeper than this are taken to include themselves.
_DEEPEST = 8

_FIELD = re.compile(r'(?:"[^"]*"|[^,])+')

# The name of a family, then the number of nodes. Letters after it do not change the shape.
_SOLID = r"(?:DCC|DC|AC|EC|EMC|QC|Q|C)3D|COH3D|SC"
_PLANE = (
    r"CPEG|CPE|CPS|CGAX|CAX|(?:DCC|DC|AC|EMC)(?:2D|AX)|COH2D|COHAX|M3D|SFM3D|R3D|DS|S|STRI(?=3)"
)
_LINE = r"T[23]D|R2D|RAX|RB[23]D|DCC?1D|FP[23]D|CONN[23]D"
_FAMILIES = {
    _SOLID: {4: "tetra", 10: "tetra", 5: "pyramid", 13: "pyramid", 6: "wedge", 15: "wedge"}
    | dict.fromkeys([8, 20, 27], "hexahedron"),
    _PLANE: {3: "triangle", 6: "triangle", 4: "quad", 8: "quad", 9: "quad"},
    _LINE: {2: "line", 3: "line"},
}
_OTHERS = {
    r"STRI65": ("triangle", 6),
    r"(B|PIPE)[23][13]\D*|SAX1|SPRING[A2]|DASHPOT[A2]": ("line", 2),
    r"(B|PIPE)[23]2\D*|SAX2": ("line", 3),
    r"MASS|ROTARYI|HEATCAP|SPRING1|DASHPOT1": ("vertex", 1),
}

# The corners of the faces S1, S2, ...
_FACES: dict[str, list[tuple[int, ...]]] = {
    "triangle": [(0, 1), (1, 2), (2, 0)],
    "quad": [(0, 1), (1, 2), (2, 3), (3, 0)],
    "tetra": [(0, 1, 2), (0, 3, 1), (1, 3, 2), (2, 3, 0)],
    "pyramid": [(0, 1, 2, 3), (0, 4, 1), (1, 4, 2), (2, 4, 3), (3, 4, 0)],
    "wedge": [(0, 1, 2), (3, 5, 4), (0, 3, 4, 1), (1, 4, 5, 2), (2, 5, 3, 0)],
    "hexahedron": [
        (0, 1, 2, 3),
        (4, 7, 6, 5),
        (0, 4, 5, 1),
        (1, 5, 6, 2),
        (2, 6, 7, 3),
        (3, 7, 4, 0),
    ],
}

# Keywords that make or move nodes and elements in ways that are not followed here.
_UNREAD = ("ngen", "nfill", "ncopy", "nmap", "elgen", "elcopy", "system", "import")

# Keywords by which Abaqus couples nodes that no element joins. They only give a note here.
_TIES = ("tie", "mpc", "equation", "contactpair", "embeddedelement")


def read_abaqus(path: Path) -> Contents:
    cards = _read_cards(path)
    model = _read_model(cards)
    parts = [*(model.instances if model.has_instances else model.instances | model.parts).values()]
    parts = [part for part in parts if part.labels]
    if not parts:
        raise DamagedError("it has no *NODE")
    meshed = [part for part in parts if part.elements]
    blocks: list[Block] = []
    groups: dict[str, list[Ints]] = defaultdict(list)
    node_sets: dict[str, list[Ints]] = defaultdict(list)
    first_node = 0
    for part in parts:
        nodes = Labels(part.defined("nset"), "node")
        cells = Labels(part.defined("elset"), "element")
        first_cell, first_block = sum(len(block.numbers) for block in blocks), len(blocks)
        for shape, table in part.elements:
            _append(blocks, shape, first_node + nodes.indices(table[:, 1:]))
        found = [
            (node_sets, name, first_node + nodes.indices(labels))
            if kind == "nset"
            else (groups, name, first_cell + cells.indices(labels))
            for (kind, name), labels in part.sets.items()
        ]
        for name, shape, corners in list(_faces(part, blocks[first_block:])):
            found.append((groups, name, _append(blocks, shape, corners)))
        for kept, name, members in found:
            kept[model.spellings[name]].append(members)
            if part.name and len(meshed) > 1:
                kept[f"{part.name}.{model.spellings[name]}"].append(members)
        first_node += len(part.defined("nset"))

    remedy = (
        f"The file has {len(meshed)} parts, each with its own nodes: in Abaqus/CAE, merge the"
        " instances."
    )
    return Contents(
        points=np.concatenate([points for part in parts for points in part.points]),
        blocks=blocks,
        groups=concatenated(groups),
        node_sets=concatenated(node_sets),
        notes=_omission_notes(cards, model, kept={*groups, *node_sets}),
        remedy=remedy if len(meshed) > 1 else "",
    )


def _omission_notes(cards: list[_Card], model: _Model, kept: set[str]) -> list[str]:
    """Notes on the ties, parts and surfaces that are not used. `kept` names the groups that are."""
    notes = []
    ties = sorted({f"*{card.keyword.upper()}" for card in cards if card.keyword in _TIES})
    if ties:
        notes.append(f"The mesh file's {' and '.join(ties)} join no nodes here.")
    used = {card.option("part").lower() for card in cards if card.keyword == "instance"}
    unused = [part.name for key, part in model.parts.items() if key not in used]
    if model.has_instances and unused:
        notes.append(
            f"The mesh file's parts without an instance were left out: {', '.join(unused)}."
        )
    surfaces = {card.option("name") for card in cards if card.keyword == "surface"}
    lost = sorted(name for name in surfaces if model.spellings[name.lower()] not in kept)
    if lost:
        notes.append(f"Surfaces without listed faces were left out: {', '.join(lost)}.")
    return notes


def _append(blocks: list[Block], shape: str, nodes: Ints) -> Ints:
    """Add a block after the others, and return the numbers of its cells."""
    numbers = sum(len(block.numbers) for block in blocks) + np.arange(len(nodes))
    blocks.append(Block(shape, nodes, numbers))
    return numbers


def _faces(part: _Part, blocks: list[Block]) -> Iterator[tuple[str, str, Ints]]:
    """The name, shape and corners of the faces that make up the part's surfaces."""
    for name, entries in part.faces.items():
        for labels, face in entries:
            for block, (_, table) in zip(blocks, part.elements, strict=True):
                chosen = block.corners[np.isin(table[:, 0], labels)]
                if not len(chosen):
                    continue
                faces, number = _FACES.get(block.shape, []), re.fullmatch(r"[SE]([1-6])", face)
                if face in ("", "SPOS", "SNEG"):  # all free faces, or a shell's own side
                    continue
                if not number or int(number[1]) > len(faces):
                    raise InputError(
                        f"its surface '{name}' has the face '{face[:20]}', which is not read."
                        " Name the faces S1, S2, ..., or use a set of nodes."
                    )
                corners = faces[int(number[1]) - 1]
                yield name, ("line", "triangle", "quad")[len(corners) - 2], chosen[:, corners]


@dataclass(frozen=True)
class _Card:
    """A keyword line and its data lines. Keyword and option names are lower case, unspaced."""

    keyword: str
    options: dict[str, str]
    lines: list[str] = field(default_factory=list)

    def option(self, name: str) -> str:
        """The value of an option that the card must have."""
        if not self.options.get(name):
            raise DamagedError(f"a line *{self.keyword.upper()} lacks {name.upper()}=")
        return self.options[name]

    def rows(self) -> list[list[str]]:
        return [row for row in map(_fields, self.lines) if row]


def _read_cards(path: Path) -> list[_Card]:
    cards: list[_Card] = []
    for line in _lines(path, path.parent, 0):
        if isinstance(line, _Card):
            cards.append(line)
        elif cards:
            cards[-1].lines.append(line)
    return cards


def _lines(path: Path, folder: Path, depth: int) -> Iterator[_Card | str]:
    """Keyword lines as empty cards, and data lines as text, with included files in their places."""
    if depth > _DEEPEST:
        raise DamagedError(f"{path.name} includes itself")
    stripped = (line.strip() for line in read_text(path).split("\n"))
    lines = [line for line in stripped if line and not line.startswith("**")][::-1]
    while lines:
        line = lines.pop()
        if not line.startswith("*"):
            yield line
            continue
        while line.endswith(",") and lines and re.match(r"[^*].*=|generate\b", lines[-1], re.I):
            line += lines.pop()
        keyword, *options = _fields(line)
        pairs = (option.partition("=") for option in options)
        card = _Card(
            _normalized(keyword[1:]), {_normalized(name): value.strip() for name, _, value in pairs}
        )
        if card.keyword != "include":
            yield card
        if "input" in card.options and card.keyword in ("include", "node", "element"):
            name = card.option("input").replace("\\", "/")
            beside = path.parent / name
            yield from _lines(beside if beside.is_file() else folder / name, folder, depth + 1)


def _fields(line: str) -> list[str]:
    """Split at the commas that are not within quotes, and drop empty fields."""
    words = (found.strip().replace('"', "") for found in _FIELD.findall(line))
    return [word for word in words if word]


def _normalized(word: str) -> str:
    return "".join(word.lower().split())


@dataclass(eq=False)
class _Part:
    """A part or an instance, under the file's own labels. It is filled card by card.

    labels    the labels of the nodes of each *NODE card
    points    their coordinates
    elements  for each *ELEMENT card, the shape, and rows of a label and its nodes
    sets      ("nset" or "elset", name in lower case) -> labels
    faces     surface -> the labels of elements, with the face of them that it holds
    """

    name: str = ""
    labels: list[Ints] = field(default_factory=list)
    points: list[Floats] = field(default_factory=list)
    elements: list[tuple[str, Ints]] = field(default_factory=list)
    sets: dict[tuple[str, str], Ints] = field(default_factory=dict)
    faces: dict[str, list[tuple[Ints, str]]] = field(default_factory=dict)

    def add_nodes(self, card: _Card) -> None:
        if card.options.get("system", "R").upper() != "R":
            raise InputError("has *NODE with SYSTEM, which is not read. Give x, y and z.")
        # An empty field is zero, and Fortran writes exponents with a D.
        rows = (line.lower().replace("d", "e").split(",") for line in card.lines)
        words = [word.strip() or "0" for row in rows for word in [*row, "", "", ""][:4]]
        table = parse_numbers(words).reshape(-1, 4)
        self.labels.append(whole_numbers(table[:, 0]))
        self.points.append(table[:, 1:])
        if card.options.get("nset"):
            self.extend("nset", card.options["nset"], self.labels[-1])

    def add_elements(self, card: _Card) -> None:
        shape, size = _element_type(card.option("type"))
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
        """Add labels to a set of the kind "nset" or "elset", which is created if it is new."""
        known = self.sets.get((kind, name.lower()), labels)
        self.sets[kind, name.lower()] = np.union1d(known, labels)

    def defined(self, kind: str) -> Ints:
        """The labels of all nodes (for "nset"), or of all elements (for "elset")."""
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


@dataclass(eq=False)
class _Model:
    """The parts and instances of a file, by name in lower case, since Abaqus ignores case.

    instances  what is meshed; "" holds what stands outside any part or instance
    spellings  each name of a set or surface, as the file first writes it
    """

    parts: dict[str, _Part] = field(default_factory=dict)
    instances: dict[str, _Part] = field(default_factory=lambda: {"": _Part()})
    spellings: dict[str, str] = field(default_factory=dict)

    @property
    def has_instances(self) -> bool:
        return len(self.instances) > 1

    def members(self, kind: str, words: list[str], scope: _Part) -> Iterator[tuple[_Part, Ints]]:
        """The labels that these numbers and names of sets stand for, by instance."""
        numbers = [word for word in words if word.isdecimal()]
        if numbers:
            yield scope, parse_numbers(numbers, int)
        for word in (word.lower() for word in words if not word.isdecimal()):
            prefix, _, rest = word.partition(".")
            # A set of the assembly is kept in the instances that it draws on.
            owners = list(self.instances.values()) if scope is self.instances[""] else [scope]
            found = [part for part in owners if (kind, word) in part.sets]
            if found:
                yield from ((part, part.sets[kind, word]) for part in found)
            elif rest and prefix in self.instances:
                yield from self.members(kind, [rest], self.instances[prefix])
            else:
                raise DamagedError(f"it uses the set '{word[:40]}' and does not define it")


def _read_model(cards: list[_Card]) -> _Model:
    """Follow the cards. `scope` is the part or instance that the current card adds to."""
    model = _Model()
    scope = top = model.instances[""]
    placing = None
    for card in cards:
        for name in filter(None, map(card.options.get, ("nset", "elset", "name"))):
            model.spellings.setdefault(name.lower(), name)
        if card.keyword in _UNREAD and (card.lines or card.keyword != "system"):
            raise InputError(
                f"has *{card.keyword.upper()}, which is not read. Import the file in Abaqus/CAE"
                " and write it again, which lists every node and element."
            )
        if card.keyword == "part":
            scope = model.parts[card.option("name").lower()] = _Part(card.option("name"))
        elif card.keyword == "instance":
            scope, placing = _instance(model, card), card
        elif card.keyword in ("endpart", "endinstance"):
            if placing:
                scope.points = [_positioned(points, placing) for points in scope.points]
            scope, placing = top, None
        elif card.keyword == "node":
            scope.add_nodes(card)
        elif card.keyword == "element":
            scope.add_elements(card)
        elif card.keyword in ("nset", "elset"):
            _add_set(model, scope, card)
        elif card.keyword == "surface":
            _add_surface(model, scope, card)
    if scope is not top:
        raise DamagedError(f"it is cut short within '{scope.name}'")
    return model


def _instance(model: _Model, card: _Card) -> _Part:
    """Add the copy of a part that an *INSTANCE card asks for."""
    name, part = card.option("name"), card.option("part")
    if part.lower() not in model.parts or name.lower() in model.instances:
        raise DamagedError(f"the instance '{name}' is there twice, or its part '{part}' is missing")
    instance = model.instances[name.lower()] = copy.deepcopy(model.parts[part.lower()])
    instance.name = name
    return instance


def _positioned(points: Floats, card: _Card) -> Floats:
    """Translate as an *INSTANCE card says, then rotate by θ about the axis n from a to b.

    With r = x − a, Rodrigues' formula gives a + (r·n) n + cos θ (r − (r·n) n) + sin θ n × r.
    """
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


def _add_set(model: _Model, scope: _Part, card: _Card) -> None:
    """An *NSET or *ELSET card lists labels and other sets, or ranges with GENERATE."""
    kind, name = card.keyword, card.option(card.keyword)
    if "instance" in card.options:
        instance = card.option("instance").lower()
        if instance not in model.instances:
            raise DamagedError(f"the set '{name}' is of an instance that is not in the file")
        scope = model.instances[instance]
    words = [word for row in card.rows() for word in row]
    if kind == "nset" and "elset" in card.options:
        sets = model.members("elset", [card.option("elset"), *words], scope)
        found = [(part, part.nodes_of(labels)) for part, labels in sets]
    elif "generate" in card.options:
        found = [(scope, scope.generated(kind, row)) for row in card.rows()]
    else:
        found = list(model.members(kind, words, scope))
    for part, labels in found or [(scope, np.empty(0, dtype=np.int64))]:
        part.extend(kind, name, labels)


def _add_surface(model: _Model, scope: _Part, card: _Card) -> None:
    """A *SURFACE card lists nodes, or elements each with one of its faces."""
    name, kind = card.option("name"), card.options.get("type", "element").lower()
    if kind not in ("node", "element") or {"combine", "crop"} & set(card.options):
        return
    for word, face, *_ in ([*row, ""] for row in card.rows()):
        for part, labels in list(
            model.members("nset" if kind == "node" else "elset", [word], scope)
        ):
            if kind == "node":
                part.extend("nset", name, labels)
            else:
                part.faces.setdefault(name.lower(), []).append((labels, face.upper()))


def _element_type(name: str) -> tuple[str, int]:
    """The shape, and the number of nodes."""
    for pattern, found in _OTHERS.items():
        if re.fullmatch(pattern, name.upper()):
            return found
    for family, shapes in _FAMILIES.items():
        match = re.fullmatch(rf"(?:{family})(\d\d?)(?:[A-Z]+5?)?", name.upper())
        if match and int(match[1]) in shapes:
            return shapes[int(match[1])], int(match[1])
    raise InputError(
        f"has elements of the type {name[:30]}, which are not read. In Abaqus, assign a continuum"
        " type such as CPE4 or C3D8, or leave these elements out."
    )
