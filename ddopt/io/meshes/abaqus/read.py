"""The instances of an Abaqus model as one mesh, with its sets and surfaces as groups."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ddopt.arrays import Ints
from ddopt.errors import InputError
from ddopt.io.meshes.abaqus.cards import read_cards
from ddopt.io.meshes.abaqus.elements import FACES
from ddopt.io.meshes.abaqus.model import read_model
from ddopt.io.meshes.abaqus.part import Part
from ddopt.io.meshes.contents import Block, Contents, DamagedError, Labels, united

_TIES = ("tie", "mpc", "equation", "contactpair", "embeddedelement")


def read_abaqus(path: Path) -> Contents:
    cards = read_cards(path)
    model = read_model(cards)
    placed = len(model.instances) > 1
    parts = [*(model.instances if placed else model.instances | model.parts).values()]
    if not (parts := [part for part in parts if part.labels]):
        raise DamagedError("it has no *NODE")
    meshed = [part for part in parts if part.elements]
    blocks: list[Block] = []
    groups: dict[str, list[Ints]] = defaultdict(list)
    node_sets: dict[str, list[Ints]] = defaultdict(list)
    start = 0
    for part in parts:
        nodes = Labels(part.defined("nset"), "node")
        cells = Labels(part.defined("elset"), "element")
        first, own = sum(len(block.numbers) for block in blocks), len(blocks)
        for shape, table in part.elements:
            _append(blocks, shape, start + nodes.places(table[:, 1:]))
        found = [
            (node_sets, name, start + nodes.places(labels))
            if kind == "nset"
            else (groups, name, first + cells.places(labels))
            for (kind, name), labels in part.sets.items()
        ]
        for name, shape, corners in list(_faces(part, blocks[own:])):
            found.append((groups, name, _append(blocks, shape, corners)))
        for kept, name, members in found:
            kept[model.spellings[name]].append(members)
            if part.name and len(meshed) > 1:
                kept[f"{part.name}.{model.spellings[name]}"].append(members)
        start += len(part.defined("nset"))

    notes = []
    if ties := sorted({f"*{card.keyword.upper()}" for card in cards if card.keyword in _TIES}):
        notes.append(f"The mesh file's {' and '.join(ties)} join no nodes here.")
    used = {card.option("part").lower() for card in cards if card.keyword == "instance"}
    if placed and (idle := [part.name for key, part in model.parts.items() if key not in used]):
        notes.append(f"The mesh file's parts without an instance were left out: {', '.join(idle)}.")
    surfaces = {card.option("name") for card in cards if card.keyword == "surface"}
    if lost := sorted(
        n for n in surfaces if model.spellings[n.lower()] not in {*groups, *node_sets}
    ):
        notes.append(f"Surfaces without listed faces were left out: {', '.join(lost)}.")
    remedy = (
        f"The file has {len(meshed)} parts, each with its own nodes: in Abaqus/CAE, merge the"
        " instances."
    )
    return Contents(
        points=np.concatenate([points for part in parts for points in part.points]),
        blocks=blocks,
        groups=united(groups),
        node_sets=united(node_sets),
        notes=notes,
        remedy=remedy if len(meshed) > 1 else "",
    )


def _append(blocks: list[Block], shape: str, nodes: Ints) -> Ints:
    numbers = sum(len(block.numbers) for block in blocks) + np.arange(len(nodes))
    blocks.append(Block(shape, nodes, numbers))
    return numbers


def _faces(part: Part, blocks: list[Block]) -> Iterator[tuple[str, str, Ints]]:
    """The name, shape and corners of the faces that make up the part's surfaces."""
    for name, entries in part.faces.items():
        for labels, face in entries:
            for block, (_, table) in zip(blocks, part.elements, strict=True):
                if not len(chosen := block.corners[np.isin(table[:, 0], labels)]):
                    continue
                faces, number = FACES.get(block.shape, []), re.fullmatch(r"[SE]([1-6])", face)
                if face in ("", "SPOS", "SNEG"):  # all free faces, or a shell's own side
                    continue
                if not number or int(number[1]) > len(faces):
                    raise InputError(
                        f"its surface '{name}' has the face '{face[:20]}', which is not read."
                        " Name the faces S1, S2, ..., or use a set of nodes."
                    )
                corners = faces[int(number[1]) - 1]
                yield name, ("line", "triangle", "quad")[len(corners) - 2], chosen[:, corners]
