"""The [data] table."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ddopt.arrays import Floats, Ints
from ddopt.data.cloud import Points
from ddopt.data.darcy import Darcy
from ddopt.data.field import Field
from ddopt.data.rows import FITS
from ddopt.data.table import Table
from ddopt.discretization import sampling
from ddopt.discretization.scattered import field_values
from ddopt.io.case.coefficients import FILE_KEYS, by_cell, coefficient, read_table, scattered
from ddopt.io.case.section import Section
from ddopt.io.tables.headings import Request
from ddopt.mesh.mesh import Mesh
from ddopt.problem.data import DataSet

_KEYS = {
    "field": (*FILE_KEYS, "gradient", "flux", "interpolation"),
    "darcy": (),
    "points": (*FILE_KEYS, "fit"),
    "table": (*FILE_KEYS, "interpolate", "fit"),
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
            replaced += (*FILE_KEYS, "interpolation") if "gradient" in own else []
            own = {key: value for key, value in shared.items() if key not in replaced} | own
        members = mesh.regions.get(name, np.arange(len(mesh.cells)))  # Problem refuses a wrong name
        regions[name] = _data_set(replace(zone, entries=own), mesh, degree, members)
        covered[members] = True
    if regions and (covered.all() or not shared):
        return mesh, None, regions
    rest = _data_set(replace(section, entries=shared), mesh, degree, np.flatnonzero(~covered))
    return mesh, rest, regions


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
    fit = section.choice("fit", FITS, "nearest")
    if kind == "table":
        request = Request(["gradient", "flux"], magnitudes=fit == "nearest")
        found = read_table(section, request, mesh).values
        interpolate = section.get("interpolate", bool, "true or false", False)
        return Table(found["gradient"], found["flux"], metric, interpolate=interpolate, fit=fit)
    if kind == "field" and section.one_of("file", "gradient") == "gradient":
        section.allow("kind", "conductivity", "gradient", "flux")
        lists = [
            section.items(key, "a list with an entry for each axis") for key in ("gradient", "flux")
        ]
        gradient, flux = ([entries.scalar(i) for i in entries.entries] for entries in lists)
        return Field(gradient, flux, metric)
    if "flux" in section:
        raise section.error("flux", "the file gives the flux too. Remove one of them.")

    names = [letter + axis for letter in "es" for axis in "xyz"[: mesh.dim]]
    if kind == "points":
        found = read_table(section, Request(names), mesh).values
        return Points(*_halves(np.column_stack([found[name] for name in names])), metric, fit=fit)
    columns = read_table(section, Request(names, list("xyz"[: mesh.dim])), mesh)
    pairs = np.column_stack([columns.values[name] for name in names])
    if "x" in columns.values:
        rows = scattered(section, columns, pairs, mesh)
        with section.blaming("file"):
            pairs, notes = field_values(rows, mesh, cells, degree)
        section.notes.extend(notes)
    else:
        choices = [np.arange(len(mesh.cells)), *([] if section.place == "data" else [cells])]
        pairs = by_cell(section, columns, pairs, mesh, choices)
    return Field(*_halves(pairs), metric)


def _halves(pairs: Floats) -> tuple[Floats, Floats]:
    gradients, fluxes = np.hsplit(pairs, 2)
    return gradients, fluxes
