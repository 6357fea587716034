"""Find the cell that holds a place, or is nearest to it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from ddopt.arrays import Bools, Floats, Ints
from ddopt.errors import InputError
from ddopt.problem.boxes import cell_tree
from ddopt.problem.simplices import barycentric, nearest_on_surface

# A barycentric coordinate this little below zero is rounding: the place is on the cell's side.
_ON_SIDE = 1e-12

# Squares of coordinates beyond this would overflow.
_LARGEST = 1e100


class Cells(Protocol):
    """What is needed of a `Mesh`."""

    @property
    def nodes(self) -> Floats: ...
    @property
    def cells(self) -> Ints: ...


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


def locate(mesh: Cells, places: ArrayLike) -> Location:
    """Locate (places, dim) coordinates. Each call builds a search tree, so ask for all at once."""
    nodes, cells = mesh.nodes, mesh.cells
    points = _checked(places, nodes.shape[1])
    tree = cell_tree(nodes, cells)
    found = np.zeros(len(points), dtype=np.int64)
    weights, distances = np.zeros((len(points), cells.shape[1])), np.full(len(points), np.inf)

    for asked, tried in tree.near(points):
        shares = barycentric(nodes[cells[tried]], points[asked])
        holds = np.flatnonzero(shares.min(axis=1) >= -_ON_SIDE)
        holds = holds[np.unique(asked[holds], return_index=True)[1]]
        found[asked[holds]], distances[asked[holds]] = tried[holds], 0
        weights[asked[holds]] = np.maximum(shares[holds], 0)

    outside, far = np.flatnonzero(distances), np.zeros(len(points), dtype=bool)
    if outside.size:
        for asked, tried in tree.near(points[outside], _reach(mesh, points[outside])):
            rows = outside[asked]
            shares, apart = nearest_on_surface(nodes[cells[tried]], points[rows])
            order = np.lexsort([apart, rows])
            best = order[np.unique(rows[order], return_index=True)[1]]
            best = best[apart[best] < distances[rows[best]]]
            rows = rows[best]
            found[rows], weights[rows], distances[rows] = tried[best], shares[best], apart[best]
        corners = nodes[cells[found[outside]]]
        first, second = np.triu_indices(cells.shape[1], 1)
        longest = np.linalg.norm(corners[:, first] - corners[:, second], axis=2).max(axis=1)
        far[outside] = distances[outside] > longest / 2
    return Location(found, weights / weights.sum(axis=1, keepdims=True), distances, far)


def place_text(place: ArrayLike) -> str:
    """A place as a message gives it, with the digits that map coordinates need."""
    return "(" + ", ".join(f"{x + 0.0:.9g}" for x in np.asarray(place, dtype=float)) + ")"


def _reach(mesh: Cells, points: Floats) -> Floats:
    """No cell can be the nearest that is farther away than the nearest node."""
    from scipy.spatial import KDTree

    used = np.flatnonzero(np.bincount(mesh.cells.ravel()))
    return np.asarray(KDTree(mesh.nodes[used]).query(points)[0] * (1 + 1e-14))


def _checked(places: ArrayLike, dim: int) -> Floats:
    try:
        points = np.asarray(places, dtype=float)
    except (TypeError, ValueError):
        points = np.empty(0)
    if points.shape[1:] != (dim,) or not (np.abs(points) < _LARGEST).all():
        raise InputError(f"a place in a {dim}D mesh has {dim} finite coordinates. Give those.")
    return points
