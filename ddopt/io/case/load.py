"""Read a case file, which is TOML, into a `Problem`.

`load` reads the tables in turn, each by a function of its own. The table [data] is read in
`material`, and [[observed]] in `observed`. docs/case-file.md describes the keys.
"""

from __future__ import annotations

import contextlib
import keyword
import math
import numbers
import os
import re
import tomllib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from ddopt.checked import checked
from ddopt.errors import InputError, suggest
from ddopt.io.case.coefficients import FILE_KEYS, coefficient, read_table
from ddopt.io.case.material import read_data
from ddopt.io.case.observed import read_observed
from ddopt.io.case.section import Section
from ddopt.io.case.typography import name_odd_characters, plain_toml
from ddopt.io.files import read_text
from ddopt.io.outlines import CORNERS, GEOJSON_SUFFIXES, outline_of, read_outline
from ddopt.io.tables.headings import Request
from ddopt.limits import MAX_CASE_BYTES
from ddopt.mesh import grids
from ddopt.mesh.grids import extrude
from ddopt.mesh.mesh import Mesh
from ddopt.mesh.outline import Outline
from ddopt.problem.boundary import Condition, Flux, Head, River
from ddopt.problem.expression import COORDINATES, TIME
from ddopt.problem.polygon import polygon
from ddopt.problem.problem import Exact, Problem, check_degree
from ddopt.problem.time import Time
from ddopt.problem.well import Well, check_well

_MESH_SOURCES = ("file", "rectangle", "box", "polygon")
_OUTLINE_KEYS = ("points", "edges", "center", "radius", "segments")

# A circle's default number of edges. The polygon's area is then within 0.3% of the circle's.
_CIRCLE_SEGMENTS = 48


_TOP_KEYS = (
    "name", "parameters", "mesh", "equation", "boundary", "wells", "probes", "data", "observed",
    "exact", "time",
)  # fmt: skip


@checked
def load(path: str | os.PathLike[str], /, **parameters: float | str) -> Problem:
    """Read a case file, or the case.toml of a folder. Keywords override its [parameters]."""
    file = _case_file(path)
    top = _read_toml(file)
    try:
        top = replace(top.allow(*_TOP_KEYS), timed="time" in top)
        top = replace(top, parameters=_read_parameters(top, parameters))
        geometry, wells = top.section("mesh"), _read_wells(top)
        mesh, degree = _read_mesh(geometry, wells), geometry.count("degree", 0)
        check_degree(mesh, degree)
        mesh, data, regions = read_data(top.section("data"), mesh, degree)
        equation = top.section("equation", {}).allow("source", "reaction", "thickness", "storage")
        sides = top.section("boundary", {})
        default_name = file.resolve().parent.name if file.stem == "case" else file.stem
        return Problem(
            mesh,
            data,
            {name: _read_condition(sides.section(name)) for name in sides.entries},
            source=coefficient(equation, "source", mesh=mesh, default=0.0),
            reaction=coefficient(equation, "reaction", mesh=mesh, default=0.0),
            thickness=coefficient(equation, "thickness", mesh=mesh, default=1.0),
            storage=coefficient(equation, "storage", mesh=mesh, default=0.0),
            time=_read_time(top, mesh),
            wells=wells,
            probes=_read_probes(top, mesh.dim),
            degree=degree,
            regions=regions,
            observed=read_observed(top, mesh.dim),
            exact=_read_exact(top),
            name=top.get("name", str, "a title in quotes", default=default_name),
            notes=tuple(dict.fromkeys(top.notes)),
            origin=str(file),
        )
    except InputError as error:
        hidden = name_odd_characters(str(error), hidden_only=True)
        raise InputError(f"{file}: {error}{hidden}") from None


def parameter_names(path: str | os.PathLike[str]) -> list[str]:
    """The names in a case's [parameters], without building its problem."""
    entries = _read_toml(_case_file(path)).entries.get("parameters")
    return list(entries) if isinstance(entries, dict) else []


def _case_file(path: str | os.PathLike[str]) -> Path:
    file = Path(path)
    return file / "case.toml" if os.path.isdir(file) else file  # noqa: PTH112 (never raises)


def _read_toml(file: Path) -> Section:
    """The whole file as a section. Invalid TOML is tried again with plain quotes and signs."""
    text = read_text(file, limit=MAX_CASE_BYTES)
    top = Section(entries={}, place="", parameters={}, folder=file.parent, notes=[])
    with contextlib.suppress(ValueError, RecursionError):
        return replace(top, entries=tomllib.loads(text))
    text = plain_toml(text) + "\n"  # so that an error at the very end has a line too
    try:
        entries = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        hint = "Put text and expressions in straight quotes, and write decimals with a point."
        if "\\" in text:
            hint += " Write paths with forward slashes."
        if not text.isascii():
            hint += " Save the file as UTF-8."
        odd = ""
        place = re.search(r"line (\d+), column (\d+)", str(error))
        if place:
            line, column = text.split("\n")[int(place[1]) - 1], int(place[2]) - 1
            odd = name_odd_characters(line[column : column + 2], hidden_only=False)
        raise InputError(f"{file}: is not valid TOML: {error}.{odd} {hint}") from None
    note = f"{file.name}: its typographic quotes, spaces and signs were read as plain ones."
    return replace(top, entries=entries, notes=[note])


def _read_parameters(top: Section, overrides: Mapping[str, Any]) -> dict[str, float | str]:
    """The table [parameters], with the caller's `overrides` in place of the file's values."""
    section = top.section("parameters", {})
    for name in overrides:
        if name not in section:
            raise InputError(f"has no parameter '{name}' to set. {suggest(name, section.entries)}")
    plain = {k: float(v) if isinstance(v, numbers.Real) else v for k, v in overrides.items()}
    section = replace(section, entries={**section.entries, **plain})
    for name in section.entries:
        if name in (*COORDINATES, "pi") or not name.isidentifier() or keyword.iskeyword(name):
            raise section.error(name, "is reserved, or is not a name. Choose another.")
        if name == TIME and top.timed:
            raise section.error(name, "is the time in a case with [time]. Choose another name.")
        if not isinstance(section.entries[name], str):
            section.scalar(name)
    # Parse each one now, so that an error names it and not the first key that uses it.
    section = replace(section, parameters=section.entries)
    for name in section.entries:
        section.scalar(name)
    return dict(section.entries)


def _read_mesh(section: Section, wells: Mapping[str, Well]) -> Mesh:
    """The table [mesh]: a file, a grid or a polygon, which may then be extruded."""
    source = section.allow(*_MESH_SOURCES, "degree", "extrude", "merge").one_of(*_MESH_SOURCES)
    merge = section.get("merge", bool, "true or false", default=None)
    if source == "file":
        from ddopt.io.meshes.read import read_mesh

        path = section.path("file")
        with section.blaming("file"):
            mesh = read_mesh(path, merge=merge)
    elif source == "polygon":
        mesh = _read_polygon(section, wells)
    else:
        grid = section.section(source).allow("size", "cells", "origin")
        counts = grid.items("cells", "a list with the number of cells along each axis")
        arguments = [grid.numbers("size"), [float(counts.count(i)) for i in counts.entries]]
        if "origin" in grid:
            arguments.append(grid.numbers("origin"))
        with section.blaming(source):
            mesh = getattr(grids, source)(*arguments)
    if "extrude" in section:
        extrusion = section.section("extrude").allow("height", "layers", "ends")
        ends = _names(extrusion, "ends") if "ends" in extrusion else ("bottom", "top")
        height, layers = extrusion.number("height"), extrusion.count("layers")
        with section.blaming("extrude"):
            mesh = extrude(mesh, height, layers, ends=ends)
    return mesh


def _read_polygon(parent: Section, wells: Mapping[str, Well]) -> Mesh:
    """Triangulate the `polygon` of [mesh], refined around the wells."""
    section = parent.section("polygon")
    outer = _read_outline(section, "size", "holes", "regions", "lines")

    def outlines(key: str) -> list[Outline]:
        if key not in section:
            return []
        entries = section.items(key, "a list of tables { points = [...] }")
        return [_read_outline(entries.section(i)) for i in entries.entries]

    zones = section.section("regions", {})
    regions = {name: _read_outline(zones.section(name)) for name in zones.entries}
    size = section.scalar("size") if "size" in section else None
    holes, lines = outlines("holes"), outlines("lines")
    with parent.blaming("polygon"):
        return polygon(outer, size, holes=holes, regions=regions, lines=lines, wells=wells)


def _read_outline(section: Section, *other_keys: str) -> Outline:
    """An outline by its corners, as a circle or from a file. `other_keys` are the caller's."""
    every = (*_OUTLINE_KEYS, *FILE_KEYS, "feature", *other_keys)
    source = section.allow(*every).one_of("points", "radius", "file")
    if source == "file":
        return _read_outline_file(section, other_keys)
    if source == "radius":
        section.allow(*_OUTLINE_KEYS, *other_keys)
        center = section.numbers("center") if "center" in section else [0.0, 0.0]
        radius, segments = section.number("radius"), section.count("segments", _CIRCLE_SEGMENTS)
        name = section.get("edges", str, "one name for the whole circle", default="")
        with section.blaming(""):
            return Outline.circle(center, radius, segments=segments, edges=name)
    corners = section.allow("points", "edges", *other_keys).items("points", "a list of [x, y]")
    return Outline([corners.numbers(i) for i in corners.entries], _edge_names(section))


def _read_outline_file(section: Section, other_keys: tuple[str, ...]) -> Outline:
    """An outline from GeoJSON, or from a table of its corners."""
    path, edges = section.path("file"), _edge_names(section)
    if path.suffix.lower() in GEOJSON_SUFFIXES:
        section.allow("file", "feature", "edges", *other_keys)
        feature = section.get("feature", str, "a feature's name in quotes", default=None)
        with section.blaming("file"):
            return read_outline(path, feature, edges)
    outline = outline_of(read_table(section.allow(*FILE_KEYS, "edges", *other_keys), CORNERS))
    return Outline(outline.points, edges or outline.edges)


def _edge_names(section: Section) -> str | list[str]:
    edges = section.get("edges", str | list, "a name, or a list of names", default="")
    return edges if isinstance(edges, str) else _names(section, "edges")


def _names(section: Section, key: str) -> list[str]:
    names = section.items(key, "a list of names")
    return [names.get(i, str, "a name in quotes") for i in names.entries]


def _read_condition(section: Section) -> Condition:
    """One entry of [boundary]."""
    key = section.allow("head", "flux", "conductance", "where").one_of("head", "flux")
    where = section.scalar("where") if "where" in section else None
    if "conductance" in section:
        if key == "flux":
            raise section.error("conductance", "goes with a `head`. Remove it, or the flux.")
        return River(section.scalar("head"), section.scalar("conductance"), where)
    return (Head if key == "head" else Flux)(section.scalar(key), where)


def _read_wells(top: Section) -> dict[str, Well]:
    """The table [wells]: entries by name, a `file` of them, or both.

    It is read before the mesh, which is refined around the wells.
    """
    named, table = _entries_and_file(top.section("wells", {}))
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
    for name, where, row in _named_rows(table, request, taken=list(wells)):
        screen = [row[end] for end in ("bottom", "top") if end in row]
        at = [row[axis] for axis in ("xy" if screen else "xyz") if axis in row]
        wells[name] = Well(at, row["rate"], radius=row.get("radius") or None, screen=screen or None)
        check_well(f"{where}: {name}", wells[name])
    return wells


def _read_probes(top: Section, dim: int) -> dict[str, list[float]]:
    """The table [probes]: places by name, a `file` of them, or both."""
    named, table = _entries_and_file(top.section("probes", {}))
    probes = {name: named.numbers(name) for name in named.entries}
    axes = list("xyz"[:dim])
    for name, _, row in _named_rows(table, Request(axes), taken=list(probes)):
        probes[name] = [row[axis] for axis in axes]
    return probes


def _entries_and_file(section: Section) -> tuple[Section, Section]:
    """Split [wells] or [probes] into its entries by name, and the keys that describe a file."""
    keys = FILE_KEYS if isinstance(section.entries.get("file"), str) else ()
    named = section.without(*keys)
    return named, section.without(*named.entries)


def _named_rows(
    table: Section, request: Request, taken: Sequence[str]
) -> Iterator[tuple[str, str, dict[str, float]]]:
    """Each row's name, its place in the file, and its numbers. Names in `taken` are refused."""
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


def _read_time(top: Section, mesh: Mesh) -> Time | None:
    if "time" not in top:
        return None
    section = top.section("time").allow("end", "steps", "times", "growth", "initial", "save_every")
    steady = section.entries.get("initial", "steady") == "steady"
    return Time(
        end=section.number("end") if "end" in section else None,
        steps=section.count("steps") if "steps" in section else None,
        times=section.numbers("times") if "times" in section else None,
        growth=section.number("growth", 1.0),
        initial="steady" if steady else coefficient(section, "initial", mesh),
        save_every=section.count("save_every", 1),
    )


def _read_exact(top: Section) -> Exact | None:
    if "exact" not in top:
        return None
    section = top.section("exact").allow("head", "gradient", "flux")
    return Exact(
        head=section.scalar("head") if "head" in section else None,
        gradient=section.vector("gradient") if "gradient" in section else None,
        flux=section.vector("flux") if "flux" in section else None,
    )
