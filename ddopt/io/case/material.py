"""The [data] table, and coefficients that come from a file."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ddopt.arrays import Floats, Ints
from ddopt.discretization import sampling
from ddopt.discretization.space import make_space
from ddopt.errors import WARNING
from ddopt.io import fields
from ddopt.io.case.section import Section
from ddopt.io.tables.headings import Request
from ddopt.io.tables.read import read_columns
from ddopt.problem.data import Darcy, DataSet, Field, Points, Table
from ddopt.problem.mesh import Mesh

_FILE_KEYS = ("file", "columns", "decimal", "encoding", "sheet")
_KEYS = {
    "field": (*_FILE_KEYS, "gradient", "flux", "interpolation"),
    "darcy": (),
    "points": _FILE_KEYS,
    "table": (*_FILE_KEYS, "interpolate"),
}
_ALL_KEYS = ("kind", "conductivity", *dict.fromkeys(key for keys in _KEYS.values() for key in keys))


def read_data(
    section: Section, mesh: Mesh, degree: int
) -> tuple[Mesh, DataSet | None, dict[str, DataSet]]:
    """The mesh with any regions that `where` adds, the data of the rest, and each region's."""
    zones = section.allow(*_ALL_KEYS, "regions").section("regions", {})
    shared = {key: value for key, value in section.entries.items() if key != "regions"}
    covered, regions = np.zeros(len(mesh.cells), bool), {}
    for name in zones.entries:
        zone = zones.section(name).allow(*_ALL_KEYS, "where")
        if "where" in zone:
            mesh = replace(mesh, regions={**mesh.regions, name: _select(zone, mesh)})
        own = {key: value for key, value in zone.entries.items() if key != "where"}
        if "kind" not in own:  # then it only amends [data]
            replaced = ["gradient", "flux"] if "file" in own else []
            replaced += _FILE_KEYS if "gradient" in own else []
            own = {key: value for key, value in shared.items() if key not in replaced} | own
        members = mesh.regions.get(name, np.arange(len(mesh.cells)))  # Problem refuses a wrong name
        regions[name] = _data_set(replace(zone, entries=own), mesh, degree, members)
        covered[members] = True
    if regions and (covered.all() or not shared):
        return mesh, None, regions
    rest = _data_set(replace(section, entries=shared), mesh, degree, np.flatnonzero(~covered))
    return mesh, rest, regions


def coefficient(section: Section, key: str, mesh: Mesh, default: Any = ...) -> Any:
    """A number, an expression, a matrix of those, or { file, column } with a row for each cell."""
    value = section.entries.get(key)
    if isinstance(value, list):
        entries = section.items(key, "a matrix")
        return [coefficient(entries, i, mesh) for i in entries.entries]
    if not isinstance(value, dict):
        return section.scalar(key, default)
    source = section.section(key).allow("file", "column", "decimal", "encoding", "sheet")
    column = source.get("column", str | int, "a heading in quotes, or a number from 1")
    request = replace(_request(source, [key]), columns={key: column})
    found = _read(source, request, mesh)
    if "x" in found:
        raise source.error("file", "holds another mesh. Give a value for each cell of this one.")
    return found[key]


def _select(zone: Section, mesh: Mesh) -> Ints:
    cells, x = np.arange(len(mesh.cells)), mesh.centroids.T[:, :, None]
    inside = sampling.scalar(zone.name("where"), zone.scalar("where"), mesh, cells, x)
    if not inside.any():
        raise zone.error(
            "where", "holds at no cell's centroid. Check it against the mesh's extent."
        )
    return np.flatnonzero(inside)


def _data_set(section: Section, mesh: Mesh, degree: int, cells: Ints) -> DataSet:
    kind = section.choice("kind", tuple(_KEYS))
    for key in section.entries:
        if key not in ("kind", "conductivity", *_KEYS[kind]):
            raise section.error(
                key, f"has no meaning for {kind} data. Remove it, or change `kind`."
            )
    if kind == "darcy":
        return Darcy(coefficient(section, "conductivity", mesh))
    metric = coefficient(section, "conductivity", mesh) if "conductivity" in section else None
    if kind == "table":
        found = _read(section, _request(section, ["gradient", "flux"]), mesh)
        interpolate = section.get("interpolate", bool, "true or false", False)
        return Table(found["gradient"], found["flux"], metric, interpolate)
    if kind == "field" and section.one_of("file", "gradient") == "gradient":
        section.allow("kind", "conductivity", "gradient", "flux")
        lists = [
            section.items(key, "a list with an entry for each axis") for key in ("gradient", "flux")
        ]
        gradient, flux = ([entries.scalar(i) for i in entries.entries] for entries in lists)
        return Field(gradient, flux, metric)
    if "flux" in section:
        raise section.error("flux", "the file gives the flux too. Remove one of them.")

    axes = "xyz"[: mesh.dim]
    names = [letter + axis for letter in "es" for axis in axes]
    found = _read(section, _request(section, names, list(axes) if kind == "field" else []), mesh)
    pairs = np.column_stack([found[name] for name in names])
    if "x" in found:
        pairs = _scattered(
            section, np.column_stack([found[a] for a in axes]), pairs, mesh, degree, cells
        )
    elif kind == "field":
        _check_rows(section, len(pairs), mesh, cells)
    gradients, fluxes = np.hsplit(pairs, 2)
    return (Field if kind == "field" else Points)(gradients, fluxes, metric)


def _check_rows(section: Section, count: int, mesh: Mesh, cells: Ints) -> None:
    parents = np.arange(len(mesh.cells)) if mesh.parents is None else mesh.parents
    fitting = [parents.max() + 1, len(mesh.cells)]
    if section.place != "data":
        fitting += [len(np.unique(parents[cells])), len(cells)]
    if count not in fitting:
        raise section.error(
            "file",
            f"{section.path('file')}: has {count} rows, but the mesh has {fitting[0]} cells. Give a"
            " row for each cell in the mesh's order. For scattered points give the columns x, y, or"
            ' name them: columns = { x = "Easting", y = "Northing" }.',
        )


def _scattered(
    section: Section, places: Floats, pairs: Floats, mesh: Mesh, degree: int, cells: Ints
) -> Floats:
    space = make_space(mesh, degree)
    targets = space.positions(space.material_rule).reshape(mesh.dim, -1).T
    method = section.choice("interpolation", ("nearest", "linear"), "nearest")
    name = section.path("file").name
    section.notes.append(f"{name}: {len(places)} rows were placed by their coordinates ({method}).")
    if (share := fields.uncovered_share(places, targets[space.points_of(cells)])) > 0.01:
        section.notes.append(
            f"{WARNING}{name}: {share:.0%} of the mesh lies outside the area of its points, and"
            " takes the nearest row. Check that both use the same coordinates."
        )
    with section.blaming("file"):
        return fields.interpolate(places, pairs, targets, method)


def _request(section: Section, names: Sequence[str], optional: Sequence[str] = ()) -> Request:
    mapping = section.section("columns", {}).allow(*names, *optional, "gradient", "flux")
    columns: dict[str, str | int] = {}
    for key, value in mapping.entries.items():
        if isinstance(value, list) and key not in (*names, *optional):  # a heading for each axis
            entries, letter = mapping.items(key, "headings"), "e" if key == "gradient" else "s"
            for axis, i in zip("xyz", entries.entries, strict=False):
                columns[letter + axis] = entries.get(i, str | int, "a heading, or a number from 1")
        else:
            columns[key] = mapping.get(key, str | int, "a heading in quotes, or a number from 1")
    mapped = [name for name in optional if name in columns]
    return Request(
        [*names, *optional] if mapped else names,
        () if mapped else optional,
        columns,
        section.choice("decimal", (".", ","), None),
        section.get("encoding", str, 'a name such as "cp1252"', None),
        section.get("sheet", str, "a sheet's name in quotes", None),
    )


def _read(section: Section, request: Request, mesh: Mesh) -> dict[str, Floats]:
    path = section.path("file")
    on_mesh = path.suffix.lower() in fields.MESH_SUFFIXES
    with section.blaming("file"):
        found = (
            fields.read_mesh_columns(path, request, mesh)
            if on_mesh
            else read_columns(path, request)
        )
    section.notes.extend(found.notes)
    if section.entries.get("kind") == "points":
        return {name: found.values[name] for name in request.names}
    return found.values
