"""The table [mesh] of a case file: a mesh file, a grid or a polygon, which may then be extruded."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace

from ddopt.io.case.coefficients import FILE_KEYS, read_table
from ddopt.io.case.section import Section
from ddopt.io.outlines import CORNERS, GEOJSON_SUFFIXES, outline_of, read_outline
from ddopt.mesh import grids
from ddopt.mesh.grids import extrude
from ddopt.mesh.mesh import Mesh
from ddopt.mesh.outline import CIRCLE_SEGMENTS, Outline
from ddopt.problem.polygon import polygon
from ddopt.problem.well import Well

_MESH_SOURCES = ("file", "rectangle", "box", "polygon")
_OUTLINE_KEYS = ("points", "edges", "center", "radius", "segments")


def read_geometry(section: Section, wells_in: Callable[[int], Mapping[str, Well]]) -> Mesh:
    """The mesh. `wells_in(dim)` reads the wells, towards which a polygon's cells shrink."""
    section.allow(*_MESH_SOURCES, "degree", "conservative", "extrude", "merge")
    source = section.one_of(*_MESH_SOURCES)
    merge = section.get("merge", bool, "true or false", default=None)
    if source == "file":
        from ddopt.io.meshes.read import read_mesh

        path = section.path("file")
        with section.blaming("file"):
            mesh = read_mesh(path, merge=merge)
    elif source == "polygon":
        mesh = _read_polygon(section, wells_in(3 if "extrude" in section else 2))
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
        radius, segments = section.number("radius"), section.count("segments", CIRCLE_SEGMENTS)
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
    found = read_table(section.allow(*FILE_KEYS, "edges", *other_keys), CORNERS)
    outline = outline_of(found, path.name)
    return replace(outline, edges=edges or outline.edges)


def _edge_names(section: Section) -> str | list[str]:
    edges = section.get("edges", str | list, "a name, or a list of names", default="")
    return edges if isinstance(edges, str) else _names(section, "edges")


def _names(section: Section, key: str) -> list[str]:
    names = section.items(key, "a list of names")
    return [names.get(i, str, "a name in quotes") for i in names.entries]
