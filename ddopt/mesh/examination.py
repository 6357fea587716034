"""Look for the faults of a mesh that a solve would not notice: cracks and overlaps.

Each fault shows at an outer facet, which is a facet of one cell only. Coincident nodes are found
among the nodes of those facets. Then points just off each facet are located: another cell on the
inner side is an overlap, and one on the outer side is a neighbour that is not joined to it.
"""

from __future__ import annotations

import numpy as np

from ddopt.arrays import Bools, Floats, Ints
from ddopt.mesh.boxes import BoxTree, box_tree, cell_tree
from ddopt.mesh.facets import OuterFacets, first_equal, outer_facets
from ddopt.mesh.locate import barycentric, least_heights, place_text
from ddopt.notes import warning

# A gap narrower than this share of the cells beside it was left by rounding, and was not drawn.
ROUNDING_GAP = 1e-3

# The codes of the warnings that this module gives.
MESH_FAULTS = ("coincident_nodes", "overlapping_cells", "hanging_nodes")

# A facet is probed at its middle, and at this share of the way from each corner to the middle.
_NEAR_CORNER = 0.05

# A probe must lie this many rounding errors off its facet for its side to be certain.
_LEAST_ROUNDINGS = 100


def examine_cells(nodes: Floats, cells: Ints, merge: bool | None) -> tuple[Ints, list[str]]:
    """The result of `first_coincident`, and notes on the faults found. `merge` is as in `Mesh`."""
    surface = outer_facets(nodes, cells)
    first_at_place = first_coincident(nodes, cells, surface)
    notes: list[str] = []
    doubled = np.flatnonzero(first_at_place != np.arange(len(nodes)))
    if doubled.size:
        found = f"{len(doubled):,} node(s) that coincide with another, {_where(nodes[doubled])}"
        if merge is None:
            notes.append(
                warning(
                    "coincident_nodes",
                    f"the mesh has {found}. No water passes between the cells there. Set"
                    " merge = true to join them, or merge = false if a slit is meant.",
                    subject="mesh",
                )
            )
        elif merge:
            notes.append(f"The mesh had {found}. They were merged.")
        # Whether or not they are joined, the two sides of a slit are not reported again as a crack.
        cells = first_at_place[cells]
        surface = outer_facets(nodes, cells)

    tree = cell_tree(nodes, cells)
    inside = _has_cell_beside(nodes, cells, surface, tree=tree, side=1)
    outside = _has_cell_beside(nodes, cells, surface, tree=tree, side=-1)
    middles = nodes[surface.facets].mean(axis=1)
    overlaps = np.vstack([nodes[cells[surface.folded]].mean(axis=1), middles[inside]])
    if overlaps.size:
        notes.append(
            warning(
                "overlapping_cells",
                f"the mesh has cells that overlap, {_where(overlaps)}. The ground there counts"
                " twice. Cut the shapes against each other, so that they share their sides, and"
                " remesh.",
                subject="mesh",
            )
        )
    cracks = outside & ~inside
    if cracks.any():
        notes.append(
            warning(
                "hanging_nodes",
                f"the mesh has hanging nodes, or sides that do not match: {cracks.sum():,}"
                f" facet(s) touch a cell to which they are not joined, {_where(middles[cracks])}."
                " They act as a wall. Remesh so that neighbouring cells share whole sides.",
                subject="mesh",
            )
        )
    return first_at_place, notes


def first_coincident(nodes: Floats, cells: Ints, surface: OuterFacets) -> Ints:
    """For each node, the lowest number among the nodes at its place, to within rounding.

    Only outer nodes are compared. Where an inner node coincides with another, cells overlap, and
    that is reported as an overlap.
    """
    is_outer = np.bincount(surface.facets.ravel(), minlength=len(nodes)) > 0
    outer, first_at_place = np.flatnonzero(is_outer), np.arange(len(nodes))
    if not outer.size:
        return first_at_place
    first_at_place[outer] = outer[first_equal(nodes[outer])]

    # A node that moves by less than this tolerance inverts none of its cells.
    around = cells[is_outer[cells].any(axis=1)]
    tolerance = np.full(len(nodes), np.inf)
    np.minimum.at(
        tolerance, first_at_place[around], ROUNDING_GAP * least_heights(nodes[around])[:, None]
    )
    kept = outer[first_at_place[outer] == outer]
    places, tolerance = nodes[kept], tolerance[kept]
    pairs = np.hstack([np.array(pair) for pair in box_tree(places, places).near(places, tolerance)])
    pairs = pairs[:, pairs[0] != pairs[1]]
    mutual = np.linalg.norm(places[pairs[0]] - places[pairs[1]], axis=1) <= tolerance[pairs[1]]
    first, second = kept[pairs[:, mutual]]
    # Spread the lowest number through each cluster of nodes that are near each other.
    while (first_at_place[first] != first_at_place[second]).any():
        np.minimum.at(first_at_place, first, first_at_place[second])
    return np.asarray(first_at_place[first_at_place])


def _has_cell_beside(
    nodes: Floats, cells: Ints, surface: OuterFacets, *, tree: BoxTree, side: int
) -> Bools:
    """Which outer facets have another cell just inside (`side` 1) or outside (-1) of them."""
    corners, dim = nodes[surface.facets], nodes.shape[1]
    middles = corners.mean(axis=1)
    inwards = nodes[surface.apexes] - middles
    # A long cell must not probe across a narrow hole at its end.
    shortest = np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2).min(axis=1)
    steps = ROUNDING_GAP * np.minimum(1, shortest / np.linalg.norm(inwards, axis=1))
    central = (middles + side * steps[:, None] * inwards)[:, None]
    probes = np.hstack([central, corners + _NEAR_CORNER * (central - corners)]).reshape(-1, dim)
    facets = np.arange(len(corners)).repeat(dim + 1)

    shifts = np.outer(steps, [1, *[_NEAR_CORNER] * dim]).ravel()
    heights = least_heights(nodes[cells[surface.cells]])[facets]
    certain = shifts * heights > _LEAST_ROUNDINGS * np.spacing(np.abs(probes).max(axis=1))
    probes, facets = probes[certain], facets[certain]

    covered = np.zeros(len(corners), dtype=bool)
    for probed, candidates in tree.near(probes):
        other = candidates != surface.cells[facets[probed]]
        probed, candidates = probed[other], candidates[other]
        holds = barycentric(nodes[cells[candidates]], probes[probed]).min(axis=1) >= 0
        covered[facets[probed[holds]]] = True
    return covered


def _where(places: Floats) -> str:
    """The first of these places and their bounding box, for a message."""
    low, high = places.min(axis=0), places.max(axis=0)
    first = f"at {place_text(places[0])}"
    if (low == high).all():
        return first
    return f"{first} and elsewhere between {place_text(low)} and {place_text(high)}"
