"""Find the cell that holds a place, or is nearest to it.

A tree of bounding boxes gives the candidate cells, and barycentric coordinates decide among them.
The geometric functions work on rows: row r pairs the cell `corners[r]`, of the shape
(dim + 1, dim), with the place `places[r]`.
"""

from __future__ import annotations

import itertools
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from ddopt.arrays import Bools, Floats, Ints, dot
from ddopt.errors import InputError
from ddopt.mesh.boxes import cell_tree

if TYPE_CHECKING:
    from ddopt.mesh.mesh import Mesh

# A barycentric coordinate this little below zero is rounding: the place is on the cell's side.
_ON_SIDE = 1e-12

# Squares of coordinates beyond this would overflow.
_LARGEST = 1e100

# Widens a search radius, so that rounding cannot put the nearest node itself beyond it.
_MARGIN = 1e-14


@dataclass(frozen=True, eq=False)
class Location:
    """For each place, the nearest point of the mesh: the place itself, unless it lies outside.

    cells        the cell that holds that point; on a shared side, any one of them
    barycentric  (places, dim + 1) weights of the cell's nodes: none negative, with the sum 1
    distances    from the place to that point: 0 inside, and 0 or rounding on the boundary
    far          whether the distance exceeds half the cell's longest edge, which is more than
                 rounded coordinates or a curved boundary cut into straight sides can explain
    """

    cells: Ints
    barycentric: Floats
    distances: Floats
    far: Bools


def locate(mesh: Mesh, places: ArrayLike) -> Location:
    """Locate (places, dim) coordinates. Each call builds a search tree, so ask for all at once."""
    nodes, cells = mesh.nodes, mesh.cells
    points = _checked_places(places, nodes.shape[1])
    tree = cell_tree(nodes, cells)
    found = np.zeros(len(points), dtype=np.int64)
    weights, distances = np.zeros((len(points), cells.shape[1])), np.full(len(points), np.inf)

    for queries, candidates in tree.near(points):
        shares = barycentric(nodes[cells[candidates]], points[queries])
        holds = np.flatnonzero(shares.min(axis=1) >= -_ON_SIDE)
        holds = holds[np.unique(queries[holds], return_index=True)[1]]
        found[queries[holds]], distances[queries[holds]] = candidates[holds], 0
        weights[queries[holds]] = np.maximum(shares[holds], 0)

    # For a place that no cell holds, take the nearest point of the cells around it.
    outside, far = np.flatnonzero(distances), np.zeros(len(points), dtype=bool)
    if outside.size:
        radii = _search_radius(mesh, points[outside])
        for queries, candidates in tree.near(points[outside], radii):
            rows = outside[queries]
            shares, apart = _nearest_on_surface(nodes[cells[candidates]], points[rows])
            order = np.lexsort([apart, rows])
            best = order[np.unique(rows[order], return_index=True)[1]]
            best = best[apart[best] < distances[rows[best]]]
            rows = rows[best]
            found[rows] = candidates[best]
            weights[rows], distances[rows] = shares[best], apart[best]
        corners = nodes[cells[found[outside]]]
        first, second = np.triu_indices(cells.shape[1], 1)
        longest = np.linalg.norm(corners[:, first] - corners[:, second], axis=2).max(axis=1)
        far[outside] = distances[outside] > longest / 2
    return Location(found, weights / weights.sum(axis=1, keepdims=True), distances, far)


def place_text(place: ArrayLike) -> str:
    """A place as a message gives it, with the digits that map coordinates need."""
    return "(" + ", ".join(f"{x + 0.0:.9g}" for x in np.asarray(place, dtype=float)) + ")"


def barycentric(corners: Floats, places: Floats) -> Floats:
    """The weights λ with Σ λᵢ cornerᵢ = place and Σ λᵢ = 1. Outside the cell, some are negative."""
    edges, offsets = corners[:, 1:] - corners[:, :1], places - corners[:, 0]
    normals = _normals(edges)
    others = np.einsum("rij,rj->ri", normals, offsets) / dot(normals[:, 0], edges[:, 0])[:, None]
    return np.column_stack([1 - others.sum(axis=1), others])


def least_heights(corners: Floats) -> Floats:
    """The smallest distance in each cell from a corner to the plane of the opposite facet."""
    edges = corners[:, 1:] - corners[:, :1]
    normals = _normals(edges)
    largest = np.maximum(
        np.linalg.norm(normals, axis=2).max(axis=1), np.linalg.norm(normals.sum(axis=1), axis=1)
    )
    return np.asarray(np.abs(dot(normals[:, 0], edges[:, 0])) / largest)


def _checked_places(places: ArrayLike, dim: int) -> Floats:
    try:
        points = np.asarray(places, dtype=float)
    except (TypeError, ValueError):
        points = np.empty(0)
    if points.shape[1:] != (dim,) or not (np.abs(points) < _LARGEST).all():
        raise InputError(f"a place in a {dim}D mesh has {dim} finite coordinates. Give those.")
    return points


def _search_radius(mesh: Mesh, points: Floats) -> Floats:
    """The distance to the nearest node, which bounds the distance to the nearest cell."""
    from scipy.spatial import KDTree

    used = np.flatnonzero(np.bincount(mesh.cells.ravel()))
    return np.asarray(KDTree(mesh.nodes[used]).query(points)[0] * (1 + _MARGIN))


def _nearest_on_surface(corners: Floats, places: Floats) -> tuple[Floats, Floats]:
    """The barycentric coordinates of the nearest point of each cell's surface, and its distance."""
    count, size, dim = corners.shape
    weights, distances = np.zeros((count, size)), np.full(count, np.inf)
    around = corners - places[:, None]
    for length in range(2, dim + 1):
        for part in map(list, itertools.combinations(range(size), length)):
            shares = (_on_edge if length == 2 else _on_face)(around[:, part])
            apart = np.linalg.norm(np.einsum("ri,rij->rj", shares, around[:, part]), axis=1)
            better = np.flatnonzero((apart < distances) & (shares >= 0).all(axis=1))
            distances[better], weights[better] = apart[better], 0
            weights[better[:, None], part] = shares[better]
    return weights, distances


def _normals(edges: Floats) -> Floats:
    """Normals of the facets opposite the corners 1, 2, ..., in proportion to their sizes."""
    if edges.shape[1] == 2:
        return np.asarray(edges[:, ::-1, ::-1] * [[1, -1], [-1, 1]])
    return np.cross(edges[:, [1, 2, 0]], edges[:, [2, 0, 1]])


def _on_edge(ends: Floats) -> Floats:
    """The weights of the point of an edge that is nearest to the origin."""
    span = ends[:, 1] - ends[:, 0]
    along = np.clip(-dot(ends[:, 0], span) / dot(span, span), 0, 1)
    return np.column_stack([1 - along, along])


def _on_face(corners: Floats) -> Floats:
    """The weights of the origin's projection on the plane of a triangle."""
    origin, a, b = corners[:, 0], corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]
    normal = np.cross(a, b)
    dual = normal / dot(normal, normal)[:, None]
    s, t = dot(np.cross(b, origin), dual), dot(np.cross(origin, a), dual)
    return np.column_stack([1 - s - t, s, t])
