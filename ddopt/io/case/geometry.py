"""The [mesh] table."""

from __future__ import annotations

from collections.abc import Mapping

from ddopt.io.case.columns import FILE_KEYS, read_table
from ddopt.io.case.section import Section
from ddopt.io.outlines import CORNERS, GEOJSON_SUFFIXES, outline_of, read_outline
from ddopt.problem import grids
from ddopt.problem.extrusion import extrude
from ddopt.problem.mesh import Mesh
from ddopt.problem.outline import Outline
from ddopt.problem.polygon import polygon
from ddopt.problem.well import Well

_SOURCES = ("file", "rectangle", "box", "polygon")
_OUTLINE = ("points", "edges", "center", "radius", "segments")


def read_geometry(section: Section, wells: Mapping[str, Well]) -> Mesh:
    source = section.allow(*_SOURCES, "degree", "extrude", "merge").one_of(*_SOURCES)
    merge = section.get("merge", bool, "true or false", None)
    if source == "file":
        from ddopt.io.meshes.read import read_mesh

        path = section.path("file")
        with section.blaming("file"):
            mesh = read_mesh(path, merge=merge)
    elif source == "polygon":
        mesh = _polygon(section, wells)
    else:
        grid = section.section(source).allow("size", "cells", "origin")
        counts = grid.items("cells", "a list with the number of cells along each axis")
        arguments = [grid.numbers("size"), [float(counts.count(i)) for i in counts.entries]]
        arguments += [grid.numbers("origin")] if "origin" in grid else []
        with section.blaming(source):
            mesh = getattr(grids, source)(*arguments)
    if "extrude" in section:
        sweep = section.section("extrude").allow("height", "layers", "ends")
        ends = _names(sweep, "ends") if "ends" in sweep else ("bottom", "top")
        height, layers = sweep.number("height"), sweep.count("layers")
        with section.blaming("extrude"):
            mesh = extrude(mesh, height, layers, ends)
    return mesh


def _polygon(parent: Section, wells: Mapping[str, Well]) -> Mesh:
    section = parent.section("polygon")
    outer = _outline(section, "size", "holes", "regions", "lines")

    def outlines(key: str) -> list[Outline]:
        if key not in section:
            return []
        entries = section.items(key, "a list of tables { points = [...] }")
        return [_outline(entries.section(i)) for i in entries.entries]

    zones = section.section("regions", {})
    regions = {name: _outline(zones.section(name)) for name in zones.entries}
    size = section.scalar("size") if "size" in section else None
    holes, lines = outlines("holes"), outlines("lines")
    with parent.blaming("polygon"):
        return polygon(outer, size, holes=holes, regions=regions, lines=lines, wells=wells)


def _outline(section: Section, *other_keys: str) -> Outline:
    every = (*_OUTLINE, *FILE_KEYS, "feature", *other_keys)
    source = section.allow(*every).one_of("points", "radius", "file")
    if source == "file":
        return _outline_file(section, other_keys)
    if source == "radius":
        section.allow(*_OUTLINE, *other_keys)
        center = section.numbers("center") if "center" in section else [0.0, 0.0]
        radius, segments = section.number("radius"), section.count("segments", 48)
        name = section.get("edges", str, "one name for the whole circle", "")
        with section.blaming(""):
            return Outline.circle(center, radius, segments, name)
    corners = section.allow("points", "edges", *other_keys).items("points", "a list of [x, y]")
    return Outline([corners.numbers(i) for i in corners.entries], _edges(section))


def _outline_file(section: Section, other_keys: tuple[str, ...]) -> Outline:
    path, edges = section.path("file"), _edges(section)
    if path.suffix.lower() in GEOJSON_SUFFIXES:
        section.allow("file", "feature", "edges", *other_keys)
        feature = section.get("feature", str, "a feature's name in quotes", None)
        with section.blaming("file"):
            return read_outline(path, feature, edges)
    outline = outline_of(read_table(section.allow(*FILE_KEYS, "edges", *other_keys), CORNERS))
    return Outline(outline.points, edges or outline.edges)


def _edges(section: Section) -> str | list[str]:
    edges = section.get("edges", str | list, "a name, or a list of names", "")
    return edges if isinstance(edges, str) else _names(section, "edges")


def _names(section: Section, key: str) -> list[str]:
    names = section.items(key, "a list of names")
    return [names.get(i, str, "a name in quotes") for i in names.entries]
