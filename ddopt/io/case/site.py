"""The tables [boundary], [wells] and [probes] of a case file, with their series by time."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

from ddopt.io.case.coefficients import FILE_KEYS, column_source, read_table
from ddopt.io.case.section import Section
from ddopt.io.tables.headings import Request
from ddopt.io.tables.rows import Columns
from ddopt.notes import Note, warning
from ddopt.problem.boundary import Condition, Flux, Head, River
from ddopt.problem.expression import Expression
from ddopt.problem.time_series import TimeSeries
from ddopt.problem.well import Well, check_well

# The columns of a table of wells that only a 3D mesh has a use for.
_LEVELS = ("z", "bottom", "top")

_ROW_PER_PERIOD = (
    "If the rows are periods of one well, name that well once in [wells], with"
    ' rate = { file = "…", column = "…" } and a column t in that file.'
)


def read_condition(section: Section) -> Condition:
    """One entry of [boundary]."""
    key = section.allow("head", "flux", "conductance", "where").one_of("head", "flux")
    where = section.scalar("where") if "where" in section else None
    value = _scalar_or_series(section, key)
    if "conductance" in section:
        if key == "flux":
            raise section.error("conductance", "goes with a `head`. Remove it, or the flux.")
        return River(value, section.scalar("conductance"), where)
    return (Head if key == "head" else Flux)(value, where)


def read_wells(top: Section, dim: int) -> dict[str, Well]:
    """The table [wells]: entries by name, a `file` of them, or both."""
    named, table = _entries_and_file(top.section("wells", {}))
    wells = {}
    for name in named.entries:
        entry = named.section(name).allow("at", "rate", "radius", "screen")
        wells[name] = Well(
            at=entry.numbers("at"),
            rate=_scalar_or_series(entry, "rate"),
            radius=entry.number("radius") if "radius" in entry else None,
            screen=entry.numbers("screen") if "screen" in entry else None,
        )
        check_well(entry.place, wells[name])
    if table.entries:
        wells |= _wells_in_file(table, dim, taken=list(wells))
    return wells


def read_probes(top: Section, dim: int) -> dict[str, list[float]]:
    """The table [probes]: places by name, a `file` of them, or both."""
    named, table = _entries_and_file(top.section("probes", {}))
    probes = {name: named.numbers(name) for name in named.entries}
    if table.entries:
        axes = list("xyz"[:dim])
        found = read_table(table, Request(axes, labels=["name"]))
        for row, name in enumerate(_row_names(table, found, taken=list(probes))):
            probes[name] = [float(found.values[axis][row]) for axis in axes]
    return probes


def _scalar_or_series(section: Section, key: str) -> float | Expression | TimeSeries:
    """A number, an expression, or { file, column }, which goes by the file's column t."""
    if not isinstance(section.entries.get(key), dict):
        return section.scalar(key)
    source = section.section(key).allow(*FILE_KEYS, "column")
    if not section.timed:
        raise source.error(
            "", "is a series by time, but the case is steady. Add [time], or give a number."
        )
    source, column = column_source(source, key)
    found = read_table(source, Request(["t", key], columns={key: column}))
    values, name = found.vouch_for(found.values[key]), source.path("file").name
    with source.blaming("file"):
        return TimeSeries(found.values["t"], values, name=name, lines=found.lines)


def _wells_in_file(table: Section, dim: int, taken: Sequence[str]) -> dict[str, Well]:
    # In 2D the levels are read as text: they only tell apart the wells of one place.
    numbers, texts = (_LEVELS, ()) if dim == 3 else ((), _LEVELS)
    request = Request(["x", "y", "rate"], sparse=["radius", *numbers], labels=["name", *texts])
    found, file = read_table(table, request), table.path("file").name
    wells = {}
    for row, name in enumerate(_row_names(table, found, taken, remedy=_ROW_PER_PERIOD)):
        values = {key: float(column[row]) for key, column in found.values.items()}
        given = {key: value for key, value in values.items() if not math.isnan(value)}
        screen = [given[end] for end in ("bottom", "top") if end in given]
        at = [given[axis] for axis in ("xy" if screen else "xyz") if axis in given]
        radius = given.get("radius") or None
        wells[name] = Well(at, given["rate"], radius=radius, screen=screen or None)
        check_well(f"{table.name('file')}: {file}, {found.where(row)}: {name}", wells[name], dim)
    unused = [level for level in _LEVELS if level in found.labels]
    if unused:
        levels = " and ".join(unused)
        text = f"{file}: the mesh is 2D, so its wells lie at x and y, whatever their {levels}."
        table.notes.append(Note("well_levels_unused", text, subject=file))
    table.notes.extend(_about_repeated_places(file, found))
    return wells


def _about_repeated_places(file: str, found: Columns) -> Iterator[Note]:
    """A warning if rows have one place and level, as in a table with a row for each period."""
    columns = found.values | found.labels
    place = [list(map(str, columns[key])) for key in ("x", "y", *_LEVELS) if key in columns]
    first_rows: dict[tuple[str, ...], int] = {}
    repeats = []
    for row, key in enumerate(zip(*place, strict=True)):
        if first_rows.setdefault(key, row) != row:
            repeats.append((first_rows[key], row))
    if repeats:
        first, second = map(found.where, repeats[0])
        yield warning(
            "wells_coincide",
            f"{file}: {len(repeats)} well(s) have the same place as an earlier one, such as those"
            f" in {first} and {second}. They pump at once, so their rates add up."
            f" {_ROW_PER_PERIOD}",
            subject=file,
        )


def _entries_and_file(section: Section) -> tuple[Section, Section]:
    """Split [wells] or [probes] into its entries by name, and the keys that describe a file."""
    keys = FILE_KEYS if isinstance(section.entries.get("file"), str) else ()
    named = section.without(*keys)
    return named, section.without(*named.entries)


def _row_names(table: Section, found: Columns, taken: Sequence[str], remedy: str = "") -> list[str]:
    """Each row's name, or else its number. A name that is repeated or `taken` is refused."""
    given = found.labels.get("name", [""] * len(found.values["x"]))
    names = [name or str(number) for number, name in enumerate(given, start=1)]
    seen = set(taken)
    for row, name in enumerate(names):
        if name in seen:
            where = f"{table.path('file').name}, {found.where(row)}"
            message = f"{where}: the name '{name}' is taken. Give each its own. {remedy}"
            raise table.error("file", message.strip())
        seen.add(name)
    return names
