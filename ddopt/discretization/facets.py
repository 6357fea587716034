"""The facets that each boundary entry holds, and integrals over them."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ddopt.arrays import Floats, Ints
from ddopt.discretization import reference, sampling
from ddopt.discretization.space import Space
from ddopt.errors import InputError
from ddopt.problem.coefficient import Scalar
from ddopt.problem.mesh import Mesh, label_rows
from ddopt.problem.problem import Problem


@dataclass(frozen=True, eq=False)
class Facets:
    """Each facet by a cell that has it, the cell's vertex opposite it, and its length or area."""

    cells: Ints
    sides: Ints
    sizes: Floats


@dataclass(frozen=True, eq=False)
class Patch:
    """The fine rule on the facets that are the same side of their cells.

    x        by (axis, facet, point)
    weights  by (facet, point), with the thickness
    basis    by (point, function of the cell); exactly 0 for those that vanish on the facet
    """

    cells: Ints
    x: Floats
    weights: Floats
    basis: Floats


def patches(space: Space, facets: Facets) -> Iterator[Patch]:
    dim, degree = space.mesh.dim, space.degree + 1
    on_facet = reference.rule(dim - 1, reference.FINE_DEGREE)
    for side in np.unique(facets.sides):
        points = np.insert(on_facet.barycentric, side, 0.0, axis=1)[:, 1:]
        chosen = facets.sides == side
        cells = facets.cells[chosen]
        x = space.positions(reference.Rule(points, on_facet.weights), cells)
        weights = on_facet.weights * facets.sizes[chosen, None]
        on_side = reference.lattice(dim, degree)[:, side] == 0
        basis = reference.basis(dim, degree, points)[0] * on_side
        yield Patch(cells, x, weights * space.thickness_at(cells, x, on_facets=True), basis)


def facets_of(mesh: Mesh, name: str, nodes: Ints) -> Facets:
    cells, sides, _ = _locate(mesh, name, nodes)
    return Facets(cells, sides, _sizes(mesh, nodes))


def held_facets(problem: Problem) -> tuple[dict[str, Ints], list[str]]:
    """The facets on which each entry has the last word, and the mesh's groups with no flow."""
    mesh = problem.mesh
    outer = functools.cache(mesh.boundary_facets)
    selected = {
        name: facets
        for name, facets in mesh.boundaries.items()
        if name not in problem.boundary and len(facets) and _locate(mesh, None, facets)[2]
    }
    for name, condition in problem.boundary.items():
        if condition.where is None:
            selected[name] = mesh.boundaries[name]
        else:
            x = mesh.nodes[outer()].mean(axis=1).T[:, :, None]
            inside = boundary_values(f"boundary.{name}.where", condition.where, mesh, x)[:, 0] != 0
            selected[name] = outer()[inside]
        if len(selected[name]) == 0:
            low, high = mesh.nodes.min(axis=0).tolist(), mesh.nodes.max(axis=0).tolist()
            raise InputError(
                f"boundary.{name}: selects no facet. `where` is tested at the midpoints of boundary"
                f" facets, and the mesh spans {low} to {high}. Allow for rounding: x < 1e-9."
            )
    if not selected:
        return {}, []
    facets = np.sort(np.concatenate(list(selected.values())), axis=1)
    owners = np.repeat(np.arange(len(selected)), [len(group) for group in selected.values()])
    _, from_end = np.unique(label_rows(facets)[::-1], return_index=True)
    last = len(facets) - 1 - from_end
    held = {name: facets[last[owners[last] == i]] for i, name in enumerate(selected)}
    return held, [name for name in held if name not in problem.boundary and len(held[name])]


def _locate(mesh: Mesh, name: str | None, facets: Ints) -> tuple[Ints, Ints, bool]:
    """Each facet's cell and the vertex opposite it, and whether all lie on the outer boundary."""
    marked = np.zeros(len(mesh.nodes), bool)
    marked[facets] = True
    near = np.flatnonzero(marked[mesh.cells].sum(axis=1) >= mesh.dim)
    faces = np.concatenate([np.delete(mesh.cells[near], i, axis=1) for i in range(mesh.dim + 1)])
    labels = label_rows(np.sort(np.concatenate([faces, facets]), axis=1))
    of_faces, wanted = labels[: len(faces)], labels[len(faces) :]
    neighbours = np.bincount(of_faces, minlength=len(labels))[wanted]
    if name is not None and (neighbours == 0).any():
        raise InputError(
            f"boundary.{name}: its facet with nodes {facets[neighbours.argmin()].tolist()} is not"
            " a side of any cell. Embed the group in the mesh when generating it."
        )
    face_of = np.zeros(len(labels), dtype=np.int64)
    face_of[of_faces] = np.arange(len(faces))
    sides, index = np.divmod(face_of[wanted], max(len(near), 1))
    return near[index] if len(near) else index, sides, bool((neighbours == 1).all())


def _sizes(mesh: Mesh, facets: Ints) -> Floats:
    edges = mesh.nodes[facets[:, 1:]] - mesh.nodes[facets[:, :1]]
    gram = edges @ edges.transpose(0, 2, 1)
    return np.asarray(np.sqrt(np.linalg.det(gram)) / math.factorial(mesh.dim - 1))


def boundary_values(what: str, value: Scalar, mesh: Mesh, x: Floats) -> Floats:
    if not isinstance(value, str) and np.ndim(value) > 0:  # type: ignore[arg-type]
        raise InputError(f"{what}: give one number, an expression or a function, not an array.")
    return sampling.scalar(what, value, mesh, np.empty(0, dtype=np.int64), x)
