"""The difference between two solutions on different meshes of one domain."""

from __future__ import annotations

from typing import Protocol

import numpy as np

from ddopt.arrays import Floats, Ints
from ddopt.discretization import reference
from ddopt.discretization.exact import relative_norm, shape_functions
from ddopt.discretization.space import Space, chunks, make_space
from ddopt.problem.locate import locate
from ddopt.problem.mesh import Mesh
from ddopt.problem.simplices import barycentric


class Solution(Protocol):
    """What is needed of a result."""

    @property
    def mesh(self) -> Mesh: ...
    @property
    def degree(self) -> int: ...
    @property
    def u(self) -> Floats: ...
    @property
    def e(self) -> Floats: ...
    @property
    def s(self) -> Floats: ...
    @property
    def weights(self) -> Floats: ...


def relative_differences(coarse: Solution, fine: Solution) -> dict[str, float]:
    """‖coarse − fine‖ / ‖fine‖ in L², for u, e and s, integrated over the fine mesh."""
    coarse_space, fine_space = (make_space(each.mesh, each.degree) for each in (coarse, fine))
    rule = reference.rule(fine.mesh.dim, 2 * max(coarse.degree, fine.degree) + 2)
    holders = _holders(coarse.mesh, fine_space, rule)
    sizes = fine.weights.reshape(len(fine.mesh.cells), -1).sum(axis=1)  # with the thickness
    differences, norms = dict.fromkeys("ues", 0.0), dict.fromkeys("ues", 0.0)
    for cells in chunks(np.arange(len(fine.mesh.cells))):
        places = fine_space.positions(rule, cells).reshape(fine.mesh.dim, -1).T
        weights = np.outer(sizes[cells], rule.weights).ravel()
        found = _values(coarse, coarse_space, holders[cells].ravel(), places)
        wanted = _values(fine, fine_space, np.repeat(cells, len(rule.weights)), places)
        for name in differences:
            differences[name] += float(weights @ ((found[name] - wanted[name]) ** 2).sum(axis=1))
            norms[name] += float(weights @ (wanted[name] ** 2).sum(axis=1))
    return {name: relative_norm(differences[name], norms[name]) for name in differences}


def _holders(coarse: Mesh, fine: Space, rule: reference.Rule) -> Ints:
    """By (fine cell, point of the rule), the coarse cell there. Most share their centroid's."""
    own = locate(coarse, fine.mesh.centroids).cells
    places, corners = fine.positions(rule).transpose(1, 2, 0), coarse.nodes[coarse.cells[own]]
    holders = np.repeat(own[:, None], len(rule.weights), axis=1)
    outside = np.column_stack(
        [barycentric(corners, places[:, i]).min(axis=1) < 0 for i in range(len(rule.weights))]
    )
    if outside.any():
        holders[outside] = locate(coarse, places[outside]).cells
    return holders


def _values(solution: Solution, space: Space, cells: Ints, places: Floats) -> dict[str, Floats]:
    """Each field by (place, component), where each place has its own cell."""
    mesh = space.mesh
    shapes = shape_functions(space, barycentric(mesh.nodes[mesh.cells[cells]], places)[:, 1:])
    points = space.points_of(cells).reshape(len(cells), -1)
    local = {
        "u": solution.u[space.cell_nodes[cells]][..., None],
        "e": solution.e[points],
        "s": solution.s[points],
    }
    return {name: np.einsum("pf,pfa->pa", shapes[name], local[name]) for name in local}
