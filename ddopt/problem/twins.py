"""Find the nodes of a mesh that coincide."""

from __future__ import annotations

import numpy as np

from ddopt.arrays import Floats, Ints
from ddopt.problem.boxes import box_tree
from ddopt.problem.facets import Surface, first_equal
from ddopt.problem.simplices import least_heights

# A gap narrower than this share of the cells beside it was left by rounding, and was not drawn.
HAIR = 1e-3


def first_twins(nodes: Floats, cells: Ints, surface: Surface) -> Ints:
    """For each node, the lowest number among the nodes at its place.

    Only outer nodes are compared: at an inner node with a twin, cells overlap.
    """
    is_outer = np.bincount(surface.facets.ravel(), minlength=len(nodes)) > 0
    outer, twins = np.flatnonzero(is_outer), np.arange(len(nodes))
    if not outer.size:
        return twins
    twins[outer] = outer[first_equal(nodes[outer])]

    # A node that moves by less than its reach folds none of its cells.
    around = cells[is_outer[cells].any(axis=1)]
    reach = np.full(len(nodes), np.inf)
    np.minimum.at(reach, twins[around], HAIR * least_heights(nodes[around])[:, None])
    kept = outer[twins[outer] == outer]
    places, reach = nodes[kept], reach[kept]
    pairs = np.hstack([np.array(pair) for pair in box_tree(places, places).near(places, reach)])
    pairs = pairs[:, pairs[0] != pairs[1]]
    mutual = np.linalg.norm(places[pairs[0]] - places[pairs[1]], axis=1) <= reach[pairs[1]]
    first, second = kept[pairs[:, mutual]]
    while (twins[first] != twins[second]).any():
        np.minimum.at(twins, first, twins[second])
    return np.asarray(twins[twins])
