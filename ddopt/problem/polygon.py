"""Mesh a polygon with Shewchuk's Triangle, through MeshPy.

The outlines become one planar graph, of which Triangle makes a constrained Delaunay mesh with a
least angle. That mesh is refined in passes until every cell is as small as asked. Edges so close
together that Triangle might never finish are refused first.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ddopt.arrays import Floats, Ints
from ddopt.checked import checked
from ddopt.errors import InputError
from ddopt.mesh.drawing import Drawing
from ddopt.mesh.locate import place_text
from ddopt.mesh.mesh import Mesh, check_cell_count
from ddopt.mesh.outline import Chain, Corners, planar_graph
from ddopt.notes import warnings_in
from ddopt.problem.expression import parse
from ddopt.problem.grading import graded_sizes
from ddopt.problem.well import Well, check_well

# A gap is narrow if its width is below this share of its length.
_NARROW = 2e-3

# The least angles, in radians, at which Triangle was found to finish: of edges that cross, and of
# a wedge. A layer may thin out by 1 m in 5 km.
_LEAST_CROSSING, _LEAST_WEDGE = 1e-3, 2e-4

# A length below this share of another is rounding.
_ROUNDING = 1e-5

_FIRST_MARKER = 2  # Triangle gives 0 and 1 to unnamed segments
_MIN_ANGLE = 28  # Triangle is known to finish up to about 33 degrees
_MAX_PASSES = 60  # each quarters the areas, so this is far more than any mesh needs
_CELLS_ACROSS = 20  # without a size: coarse, but enough for a first look

# A polygon this many extents from the origin loses two digits of its coordinates.
_FAR = 100

# Points that Triangle may insert for the cells' shape alone, which takes it a second or two.
_MAX_INSERTED = 600_000


@checked
def polygon(
    outline: Corners,
    size: float | str | Callable[..., Any] | None = None,
    *,
    holes: Sequence[Corners] = (),
    regions: Mapping[str, Corners] | None = None,
    lines: Sequence[Corners] = (),
    wells: Mapping[str, Well] | None = None,
) -> Mesh:
    """Triangles with edges of about `size`: a number, or a function of x and y to refine locally.

    `size` defaults to a twentieth of the outline's extent. Cells follow the outlines of `regions`
    and the open `lines`. Named edges, also those inside, become the mesh's boundaries. Cells
    shrink towards the `wells`, which are those of the problem.
    """
    from meshpy import triangle

    wells = wells or {}
    for name, well in wells.items():  # each may be meant for this mesh, or one extruded from it
        check_well(f"wells.{name}", well)
    drawing = Drawing(outline, holes, regions or {}, lines)
    outer, notes = drawing.outer, drawing.notes
    points, segments = planar_graph(drawing.chains)
    origin = _checked_origin(points, np.array(list(segments)))
    names = list(dict.fromkeys(name for name in segments.values() if name))

    info = triangle.MeshInfo()
    info.set_points((points - origin).tolist())
    markers = [names.index(name) + _FIRST_MARKER if name else 0 for name in segments.values()]
    info.set_facets(list(segments), markers)
    # A first, coarse mesh gives a point in every part that is to stay empty.
    nodes, cells = _arrays(triangle.build(info, quality_meshing=False), origin)
    empty = _hole_points(nodes[cells].mean(axis=1), outer, drawing.holes)
    if empty.size:
        info.set_holes((empty - origin).tolist())
    built = _quality_mesh(info, origin)

    if size is None:
        size = np.ptp(outer.starts, axis=0).max() / _CELLS_ACROSS
    for _ in range(_MAX_PASSES):
        nodes, cells = _arrays(built, origin)
        corners = nodes[cells]
        areas = np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1])) / 2
        wanted = _wanted_areas(size, corners, wells)
        if (areas <= wanted.min(axis=1)).all():
            break
        check_cell_count(float((areas / wanted.max(axis=1)).sum()))
        # In steps, or a large cell would be filled with the size wanted at one of its corners.
        built.element_volumes.setup()
        for cell, area in enumerate(np.maximum(wanted.min(axis=1), areas / 4).tolist()):
            built.element_volumes[cell] = area
        built = triangle.refine(built, min_angle=_MIN_ANGLE)

    facets, marks = np.array(built.facets), np.array(built.facet_markers)
    boundaries = {name: facets[marks == i + _FIRST_MARKER] for i, name in enumerate(names)}
    centroids = nodes[cells].mean(axis=1)
    members = {
        name: np.flatnonzero(zone.contains(centroids)) for name, zone in drawing.regions.items()
    }
    for name, found in (boundaries | members).items():
        if len(found) == 0:
            causes = [note for note in warnings_in(notes) if note.code != "line_cut_off"]
            message = f"polygon: '{name}' lies outside the domain. Move or remove it."
            raise InputError(" ".join([message, *causes]))
    return Mesh(nodes, cells, boundaries, members, notes=tuple(notes), examine=False)


def _checked_origin(points: Floats, segments: Ints) -> Floats:
    """Refuse gaps that Triangle cannot mesh, and choose the origin of the coordinates it gets."""
    gaps = list(_narrow_gaps(points, segments))
    for gap in gaps:
        _refuse_tiny_angle(gap)
    # In map coordinates Triangle runs out of digits in a narrow gap, and ends the program.
    far = np.abs(points[0]).max() > _FAR * np.ptp(points, axis=0).max()
    return points[0] if gaps and far else np.zeros(2)


def _quality_mesh(info: Any, origin: Floats) -> Any:
    """A mesh with no angle below `_MIN_ANGLE`, whatever the size of its cells.

    `triangle.build` does the same, but has no argument for Triangle's limit S on inserted points.
    """
    from meshpy import triangle

    # Mesh a planar graph (p), count from zero (z), drop unused points (j), and print nothing (Q).
    built, switches = triangle.MeshInfo(), f"pzjQq{_MIN_ANGLE}S{_MAX_INSERTED}"
    triangle.internals.triangulate(switches, info, built, triangle.MeshInfo(), None)
    # Triangle removes some of its points again, so fewer remain than it was allowed.
    if len(built.points) > len(info.points) + _MAX_INSERTED / 2:
        last = origin + built.points[len(built.points) - 1]
        raise InputError(
            f"polygon: two edges run so close together near {place_text(last)} that"
            f" more than {_MAX_INSERTED // 2:,} cells would fill the gap. Give them the same"
            " coordinates, or move them apart."
        )
    return built


def _arrays(built: Any, origin: Floats) -> tuple[Floats, Ints]:
    """The nodes and cells of one of Triangle's meshes, in the user's coordinates."""
    return origin + np.array(built.points), np.array(built.elements, dtype=np.int64)


def _hole_points(centroids: Floats, outer: Chain, holes: Sequence[Chain]) -> Floats:
    """The centroids that lie in a hole or outside the outline, where no cells may remain."""
    inside = filled = outer.contains(centroids)
    for number, hole in enumerate(holes, start=1):
        within = hole.contains(centroids)
        if not (within & inside).any():
            raise InputError(f"polygon: hole {number} lies outside it. Move or remove the hole.")
        filled = filled & ~within
    if not filled.any():
        raise InputError("polygon: its holes cover all of it. Make them smaller.")
    return centroids[~filled]


def _wanted_areas(size: Any, corners: Floats, wells: Mapping[str, Well]) -> Floats:
    """The area √3/4 · size² of an equilateral triangle, at each cell's corners and centroid."""
    samples = np.concatenate([corners, corners.mean(axis=1, keepdims=True)], axis=1)
    function = parse(size) if isinstance(size, str) else size
    values = function(samples[..., 0], samples[..., 1]) if callable(function) else function
    lengths = np.broadcast_to(np.asarray(values, dtype=float), samples.shape[:2])
    good = (lengths > 0) & np.isfinite(lengths)
    if not good.all():
        raise InputError(
            f"polygon: size is {lengths[~good][0]} at {samples[~good][0].tolist()}."
            " Give a size that is positive everywhere."
        )
    graded = graded_sizes(lengths.ravel(), samples.reshape(-1, 2), list(wells.values()))
    return np.asarray(math.sqrt(3) / 4 * graded.reshape(lengths.shape) ** 2)


@dataclass(frozen=True, eq=False)
class _Gap:
    """A stretch along which two edges run close beside each other.

    `widths` are the distances between the edges at its two ends, of opposite signs if they cross.
    """

    middle: Floats
    length: float
    widths: Floats


def _narrow_gaps(points: Floats, segments: Ints) -> Iterator[_Gap]:
    """Compare each segment with the later ones that are nearly parallel to it."""
    ends = points[segments]
    lengths = np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1)
    directions = (ends[:, 1] - ends[:, 0]) / lengths[:, None]
    for i, (start, direction) in enumerate(zip(ends[:, 0], directions, strict=True)):
        normal = np.array([-direction[1], direction[0]])
        parallel = np.abs(directions[i + 1 :] @ normal) < 2 * _NARROW
        # The ends of the parallel edges, along this one and aside, cut to the stretch beside it.
        offsets = ends[i + 1 :][parallel] - start
        along, aside = offsets @ direction, offsets @ normal
        beside = np.clip(along, 0, lengths[i])
        widths = aside + (beside - along) * np.diff(aside) / np.diff(along)
        stretches = np.ptp(beside, axis=1)
        narrow = np.abs(widths).max(axis=1) < _NARROW * stretches
        for j in np.flatnonzero(narrow & (stretches > _ROUNDING * lengths[i])):
            yield _Gap(start + beside[j].mean() * direction, stretches[j], widths[j])


def _refuse_tiny_angle(gap: _Gap) -> None:
    """Triangle may never finish between two edges that cross or meet at a tiny angle."""
    least, most = np.sort(np.abs(gap.widths))
    crossing = gap.widths.prod() < 0 and least > _ROUNDING * most
    angle = np.ptp(gap.widths) / gap.length
    wedge = least < most / 2
    if (crossing and angle < _LEAST_CROSSING) or (wedge and angle < _LEAST_WEDGE):
        raise InputError(
            f"polygon: two edges near {place_text(gap.middle)} cross or meet, and stay within"
            f" {most:.2g} of each other. Give them the same coordinates, or move them apart."
        )
