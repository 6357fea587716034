"""Follow the cards of an input file through its parts, instances and assembly."""

from __future__ import annotations

import copy
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from ddopt.arrays import Ints
from ddopt.errors import InputError
from ddopt.io.meshes.abaqus.cards import Card
from ddopt.io.meshes.abaqus.part import Part, placed
from ddopt.io.meshes.contents import DamagedError
from ddopt.io.meshes.stream import parse_numbers

# Keywords that make or move nodes and elements in ways that are not followed here.
_UNREAD = ("ngen", "nfill", "ncopy", "nmap", "elgen", "elcopy", "system", "import")


@dataclass(eq=False)
class Model:
    """Names are keys in lower case.

    instances  what is meshed; "" holds what stands outside any part or instance
    spellings  each name of a set or surface, as the file first writes it
    """

    parts: dict[str, Part] = field(default_factory=dict)
    instances: dict[str, Part] = field(default_factory=lambda: {"": Part()})
    spellings: dict[str, str] = field(default_factory=dict)

    def members(self, kind: str, words: list[str], scope: Part) -> Iterator[tuple[Part, Ints]]:
        """The labels that these numbers and names of sets stand for, by instance."""
        if numbers := [word for word in words if word.isdecimal()]:
            yield scope, parse_numbers(numbers, int)
        for word in (word.lower() for word in words if not word.isdecimal()):
            prefix, _, rest = word.partition(".")
            # A set of the assembly is kept in the instances that it draws on.
            owners = list(self.instances.values()) if scope is self.instances[""] else [scope]
            if found := [part for part in owners if (kind, word) in part.sets]:
                yield from ((part, part.sets[kind, word]) for part in found)
            elif rest and prefix in self.instances:
                yield from self.members(kind, [rest], self.instances[prefix])
            else:
                raise DamagedError(f"it uses the set '{word[:40]}' and does not define it")


def read_model(cards: list[Card]) -> Model:
    model = Model()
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
            scope = model.parts[card.option("name").lower()] = Part(card.option("name"))
        elif card.keyword == "instance":
            scope, placing = _instance(model, card), card
        elif card.keyword in ("endpart", "endinstance"):
            if placing:
                scope.points = [placed(points, placing) for points in scope.points]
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


def _instance(model: Model, card: Card) -> Part:
    name, part = card.option("name"), card.option("part")
    if part.lower() not in model.parts or name.lower() in model.instances:
        raise DamagedError(f"the instance '{name}' is there twice, or its part '{part}' is missing")
    instance = model.instances[name.lower()] = copy.deepcopy(model.parts[part.lower()])
    instance.name = name
    return instance


def _add_set(model: Model, scope: Part, card: Card) -> None:
    kind, name = card.keyword, card.option(card.keyword)
    if "instance" in card.options:
        if (instance := card.option("instance").lower()) not in model.instances:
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


def _add_surface(model: Model, scope: Part, card: Card) -> None:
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
