"""The [wells] and [probes] tables. Each has entries by name, a `file` of them, or both."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

from ddopt.io.case.columns import FILE_KEYS, read_table
from ddopt.io.case.section import Section
from ddopt.io.tables.headings import Request
from ddopt.problem.well import Well, check_well


def read_wells(top: Section) -> dict[str, Well]:
    """They are read before the mesh, which is refined around them."""
    named, table = _split(top.section("wells", {}))
    wells = {}
    for name in named.entries:
        entry = named.section(name).allow("at", "rate", "radius", "screen")
        wells[name] = Well(
            at=entry.numbers("at"),
            rate=entry.scalar("rate"),
            radius=entry.number("radius") if "radius" in entry else None,
            screen=entry.numbers("screen") if "screen" in entry else None,
        )
        check_well(entry.place, wells[name])
    request = Request(["x", "y", "rate"], sparse=["z", "radius", "bottom", "top"])
    for name, where, row in _rows(table, request, taken=list(wells)):
        screen = [row[end] for end in ("bottom", "top") if end in row]
        at = [row[axis] for axis in ("xy" if screen else "xyz") if axis in row]
        wells[name] = Well(at, row["rate"], row.get("radius") or None, screen or None)
        check_well(f"{where}: {name}", wells[name])
    return wells


def read_probes(top: Section, dim: int) -> dict[str, list[float]]:
    named, table = _split(top.section("probes", {}))
    probes = {name: named.numbers(name) for name in named.entries}
    axes = list("xyz"[:dim])
    for name, _, row in _rows(table, Request(axes), taken=list(probes)):
        probes[name] = [row[axis] for axis in axes]
    return probes


def _split(section: Section) -> tuple[Section, Section]:
    """The entries by name, and the keys that describe a file."""
    keys = FILE_KEYS if isinstance(section.entries.get("file"), str) else ()
    named = {key: value for key, value in section.entries.items() if key not in keys}
    of_file = {key: value for key, value in section.entries.items() if key in keys}
    return replace(section, entries=named), replace(section, entries=of_file)


def _rows(
    table: Section, request: Request, taken: Sequence[str]
) -> Iterator[tuple[str, str, dict[str, float]]]:
    """Each row's name, its place in the file, and the numbers that it holds."""
    if not table.entries:
        return
    found, names = read_table(table, replace(request, labels=["name"])), set(taken)
    for row in range(len(found.values["x"])):
        name = (found.labels["name"][row] if "name" in found.labels else "") or str(row + 1)
        where = f"{table.path('file').name}, {found.where(row)}"
        if name in names:
            raise table.error("file", f"{where}: the name '{name}' is taken. Give each its own.")
        names.add(name)
        values = {key: float(column[row]) for key, column in found.values.items()}
        given = {key: value for key, value in values.items() if not math.isnan(value)}
        yield name, f"{table.name('file')}: {where}", given
