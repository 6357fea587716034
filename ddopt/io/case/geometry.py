"""The [mesh] table."""

from __future__ import annotations

from ddopt.io.case.section import Section
from ddopt.problem import grids
from ddopt.problem.extrusion import extrude
from ddopt.problem.mesh import Mesh
from ddopt.problem.outline import Outline
from ddopt.problem.polygon import polygon

_SOURCES = ("file", "rectangle", "box", "polygon")
_OUTLINE = ("points", "edges", "center", "radius", "segments")


def read_geometry(section: Section) -> Mesh:
    source = section.allow(*_SOURCES, "degree", "extrude", "merge").one_of(*_SOURCES)
    merge = section.get("merge", bool, "true or false", None)
    if source == "file":
        from ddopt.io.meshes.read import read_mesh

        path = section.path("file")
        with section.blaming("file"):
            mesh = read_mesh(path, merge=merge)
    elif source == "polygon":
        mesh = _polygon(section)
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


def _polygon(parent: Section) -> Mesh:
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
        return polygon(outer, size, holes=holes, regions=regions, lines=lines)


def _outline(section: Section, *other_keys: str) -> Outline:
    if section.allow(*_OUTLINE, *other_keys).one_of("points", "radius") == "radius":
        center = section.numbers("center") if "center" in section else [0.0, 0.0]
        radius, segments = section.number("radius"), section.count("segments", 48)
        name = section.get("edges", str, "one name for the whole circle", "")
        with section.blaming(""):
            return Outline.circle(center, radius, segments, name)
    corners = section.allow("points", "edges", *other_keys).items("points", "a list of [x, y]")
    edges = section.get("edges", str | list, "a name, or a list of names", "")
    points = [corners.numbers(i) for i in corners.entries]
    return Outline(points, edges if isinstance(edges, str) else _names(section, "edges"))


def _names(section: Section, key: str) -> list[str]:
    names = section.items(key, "a list of names")
    return [names.get(i, str, "a name in quotes") for i in names.entries]
