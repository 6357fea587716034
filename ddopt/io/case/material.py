"""Read the table [data] and its [data.regions.NAME] into data sets.

A region with a `kind` stands alone. One without inherits the keys of [data], and amends them.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ddopt.arrays import Ints
from ddopt.data.cloud import Points
from ddopt.data.darcy import Darcy
from ddopt.data.field import Field
from ddopt.data.rows import FITS
from ddopt.data.table import Table
from ddopt.discretization import sampling
from ddopt.discretization.scattered import field_values
from ddopt.io.case.coefficients import (
    FILE_KEYS,
    coefficient,
    read_table,
    scattered_rows,
    values_by_cell,
)
from ddopt.io.case.section import Section
from ddopt.io.tables.headings import Request
from ddopt.mesh.mesh import Mesh
from ddopt.problem.data import DataSet
from ddopt.problem.observed import components_of

# The keys that each kind of data takes, besides the common ones.
_KEYS_BY_KIND = {
    "field": (*FILE_KEYS, "gradient", "flux", "interpolation"),
    "darcy": (),
    "points": (*FILE_KEYS, "fit"),
    "table": (*FILE_KEYS, "interpolate", "fit"),
}
_COMMON_KEYS = ("kind", "conductivity")
_ALL_KEYS = (*_COMMON_KEYS, *dict.fromkeys(key for keys in _KEYS_BY_KIND.values() for key in keys))


def read_data(
    section: Section, mesh: Mesh, degree: int
) -> tuple[Mesh, DataSet | None, dict[str, DataSet]]:
    """The mesh, the data set of the cells in no region, and each region's data set.

    The mesh is returned because a region's `where` adds that region to it.
    """
    zones = section.allow(*_ALL_KEYS, "regions").section("regions", {})
    shared = section.without("regions")
    covered, regions = np.zeros(len(mesh.cells), bool), {}
    for name in zones.entries:
        zone = zones.section(name).allow(*_ALL_KEYS, "where")
        if "where" in zone:
            mesh = replace(mesh, regions={**mesh.regions, name: _cells_where(zone, mesh)})
        own = zone.without("where")
        if "kind" not in own:
            own = _with_inherited_keys(own, shared)
        members = mesh.regions.get(name, np.arange(len(mesh.cells)))  # Problem refuses a wrong name
        regions[name] = _data_set(own, mesh, degree=degree, cells=members)
        covered[members] = True
    if regions and (covered.all() or not shared.entries):
        return mesh, None, regions
    rest = _data_set(shared, mesh, degree=degree, cells=np.flatnonzero(~covered))
    return mesh, rest, regions


def _with_inherited_keys(own: Section, shared: Section) -> Section:
    """A region's keys over those of [data]. Its file displaces expressions, and vice versa."""
    if "file" in own:
        shared = shared.without("gradient", "flux")
    if "gradient" in own:
        shared = shared.without(*FILE_KEYS, "interpolation")
    return replace(own, entries={**shared.entries, **own.entries})


def _cells_where(zone: Section, mesh: Mesh) -> Ints:
    """The cells at whose centroid the region's `where` is true."""
    cells, x = np.arange(len(mesh.cells)), mesh.centroids.T[:, :, None]
    inside = sampling.scalar(zone.name("where"), zone.scalar("where"), mesh=mesh, cells=cells, x=x)
    if not inside.any():
        raise zone.error(
            "where", "holds at no cell's centroid. Check it against the mesh's extent."
        )
    return np.flatnonzero(inside)


def _data_set(section: Section, mesh: Mesh, degree: int, cells: Ints) -> DataSet:
    """The data set that a section describes, which will hold for these `cells`."""
    kind = section.choice("kind", tuple(_KEYS_BY_KIND))
    for key in section.entries:
        if key not in (*_COMMON_KEYS, *_KEYS_BY_KIND[kind]):
            raise section.error(
                key, f"has no meaning for {kind} data. Remove it, or change `kind`."
            )
    if kind == "darcy":
        return Darcy(coefficient(section, "conductivity", mesh))
    metric = coefficient(section, "conductivity", mesh) if "conductivity" in section else None
    fit = section.choice("fit", FITS, "nearest")
    if kind == "table":
        request = Request(["gradient", "flux"], magnitudes=fit == "nearest")
        found = read_table(section, request, mesh)
        gradients, fluxes = (found.vouch_for(found.values[name]) for name in request.names)
        interpolate = section.get("interpolate", bool, "true or false", default=False)
        return Table(gradients, fluxes, metric, interpolate=interpolate, fit=fit)
    if kind == "field" and section.one_of("file", "gradient") == "gradient":
        section.allow(*_COMMON_KEYS, "gradient", "flux")
        return Field(section.vector("gradient"), section.vector("flux"), metric)
    if "flux" in section:
        raise section.error("flux", "the file gives the flux too. Remove one of them.")

    names = components_of("gradient", mesh.dim) + components_of("flux", mesh.dim)
    if kind == "points":
        found = read_table(section, Request(names), mesh)
        pairs = np.column_stack([found.values[name] for name in names])
        gradients, fluxes = np.hsplit(found.vouch_for(pairs), 2)
        return Points(gradients, fluxes, metric, fit=fit)
    columns = read_table(section, Request(names, list("xyz"[: mesh.dim]), located=True), mesh)
    pairs = np.column_stack([columns.values[name] for name in names])
    if "x" in columns.values:
        rows = scattered_rows(section, columns, values=pairs, mesh=mesh)
        with section.blaming("file"):
            pairs, notes = field_values(rows, mesh, cells=cells, degree=degree)
        section.notes.extend(notes)
    else:
        choices: list[Ints] = [np.arange(len(mesh.cells))]
        if section.place != "data":  # a region's file may have rows for its own cells only
            choices.append(cells)
        pairs = values_by_cell(section, columns, values=pairs, mesh=mesh, choices=choices)
    gradients, fluxes = np.hsplit(columns.vouch_for(pairs), 2)
    return Field(gradients, fluxes, metric)
