"""The keyword lines of an input file, each with the data lines below it."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from ddopt.io.files import read_text
from ddopt.io.meshes.contents import DamagedError

# Files that include files this deep down go round in a circle.
_DEEPEST = 8

_FIELD = re.compile(r'(?:"[^"]*"|[^,])+')


@dataclass(frozen=True)
class Card:
    """The keyword and the names of its options are in lower case, without spaces."""

    keyword: str
    options: dict[str, str]
    lines: list[str] = field(default_factory=list)

    def option(self, name: str) -> str:
        if not self.options.get(name):
            raise DamagedError(f"a line *{self.keyword.upper()} lacks {name.upper()}=")
        return self.options[name]

    def rows(self) -> list[list[str]]:
        return [row for line in self.lines if (row := fields(line))]


def fields(line: str) -> list[str]:
    return [word for found in _FIELD.findall(line) if (word := found.strip().replace('"', ""))]


def read_cards(path: Path) -> list[Card]:
    cards: list[Card] = []
    for line in _lines(path, path.parent, 0):
        if isinstance(line, Card):
            cards.append(line)
        elif cards:
            cards[-1].lines.append(line)
    return cards


def _lines(path: Path, folder: Path, depth: int) -> Iterator[Card | str]:
    """Keyword lines as empty cards, and data lines as text, with included files in their places."""
    if depth > _DEEPEST:
        raise DamagedError(f"{path.name} includes itself")
    stripped = (line.strip() for line in read_text(path).split("\n"))
    lines = [line for line in stripped if line and not line.startswith("**")][::-1]
    while lines:
        if not (line := lines.pop()).startswith("*"):
            yield line
            continue
        while line.endswith(",") and lines and re.match(r"[^*].*=|generate\b", lines[-1], re.I):
            line += lines.pop()
        keyword, *options = fields(line)
        pairs = (option.partition("=") for option in options)
        card = Card(_plain(keyword[1:]), {_plain(name): value.strip() for name, _, value in pairs})
        if card.keyword != "include":
            yield card
        if "input" in card.options and card.keyword in ("include", "node", "element"):
            name = card.option("input").replace("\\", "/")
            beside = path.parent / name
            yield from _lines(beside if beside.is_file() else folder / name, folder, depth + 1)


def _plain(word: str) -> str:
    return "".join(word.lower().split())
