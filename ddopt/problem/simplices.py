"""Where a place lies in relation to a triangle or tetrahedron. Each row is one such pair."""

from __future__ import annotations

import itertools

import numpy as np

from ddopt.arrays import Floats


def barycentric(corners: Floats, places: Floats) -> Floats:
    """The weights of the (rows, dim + 1, dim) corners that give the places. Some are negative
    for a place outside."""
    edges, offsets = corners[:, 1:] - corners[:, :1], places - corners[:, 0]
    normals = _normals(edges)
    others = np.einsum("rij,rj->ri", normals, offsets) / _dot(normals[:, 0], edges[:, 0])[:, None]
    return np.column_stack([1 - others.sum(axis=1), others])


def least_heights(corners: Floats) -> Floats:
    """The smallest distance in each cell from a corner to the plane of the opposite facet."""
    edges = corners[:, 1:] - corners[:, :1]
    normals = _normals(edges)
    largest = np.maximum(
        np.linalg.norm(normals, axis=2).max(axis=1), np.linalg.norm(normals.sum(axis=1), axis=1)
    )
    return np.asarray(np.abs(_dot(normals[:, 0], edges[:, 0])) / largest)


def nearest_on_surface(corners: Floats, places: Floats) -> tuple[Floats, Floats]:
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
    """Of the facets opposite the corners 1, 2, ..., with lengths in proportion to their sizes."""
    if edges.shape[1] == 2:
        return np.asarray(edges[:, ::-1, ::-1] * [[1, -1], [-1, 1]])
    return np.cross(edges[:, [1, 2, 0]], edges[:, [2, 0, 1]])


def _on_edge(ends: Floats) -> Floats:
    """The weights of the point of an edge that is nearest to the origin."""
    span = ends[:, 1] - ends[:, 0]
    along = np.clip(-_dot(ends[:, 0], span) / _dot(span, span), 0, 1)
    return np.column_stack([1 - along, along])


def _on_face(corners: Floats) -> Floats:
    """The weights of the origin's projection on the plane of a triangle."""
    origin, a, b = corners[:, 0], corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]
    normal = np.cross(a, b)
    dual = normal / _dot(normal, normal)[:, None]
    s, t = _dot(np.cross(b, origin), dual), _dot(np.cross(origin, a), dual)
    return np.column_stack([1 - s - t, s, t])


def _dot(a: Floats, b: Floats) -> Floats:
    return np.asarray(np.einsum("ri,ri->r", a, b))
