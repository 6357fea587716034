"""Fixed heads, prescribed fluxes, and the net outflow through each named boundary."""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ddopt.arrays import Bools, Floats, Ints
from ddopt.discretization import reference, sampling
from ddopt.discretization.space import Space
from ddopt.errors import WARNING, InputError
from ddopt.problem.boundary import Head
from ddopt.problem.coefficient import Scalar
from ddopt.problem.mesh import Mesh, label_rows
from ddopt.problem.problem import Problem


@dataclass(frozen=True, eq=False)
class Boundary:
    """What the conditions contribute to the system.

    outflow     ⟨h, v⟩ by node
    prescribed  name -> the net outflow that is given in advance
    shares      name of a fixed side -> (its nodes, its share of each node's flux)
    """

    fixed: Bools
    heads: Floats
    outflow: Floats
    prescribed: dict[str, float]
    shares: dict[str, tuple[Ints, Floats]]
    notes: tuple[str, ...]

    def fluxes(self, imbalance: Floats) -> dict[str, float]:
        """The net outflow by name. At fixed nodes it is what the balance equation leaves over."""
        found = {
            name: -float(share @ imbalance[nodes]) for name, (nodes, share) in self.shares.items()
        }
        return found | self.prescribed


def apply_conditions(problem: Problem, space: Space) -> Boundary:
    mesh, count = problem.mesh, len(space.coordinates)
    fixed, heads, outflow = np.zeros(count, bool), np.zeros(count), np.zeros(count)
    held, idle = _held_facets(problem)
    prescribed = dict.fromkeys(idle, 0.0)
    areas: dict[str, tuple[Any, Any]] = {}
    given: dict[str, Floats] = {}
    notes = []
    for name, condition in problem.boundary.items():
        if len(held[name]) == 0:
            notes.append(f"Later entries cover all of boundary '{name}', so it has no effect.")
            prescribed[name] = 0.0
            continue
        cells, sides, _ = _locate(mesh, name, held[name])
        sizes = _sizes(mesh, held[name])
        if isinstance(condition, Head):
            on_side = reference.lattice(mesh.dim, space.degree + 1).T[sides] == 0
            touched = space.cell_nodes[cells][on_side]
            nodes, inverse = np.unique(touched, return_inverse=True)
            areas[name] = nodes, np.bincount(inverse, np.repeat(sizes, on_side[0].sum()))
            x = space.coordinates[nodes].T[:, :, None]
            given[name] = _values(f"boundary.{name}.head", condition.value, mesh, x)[:, 0]
            fixed[nodes], heads[nodes] = True, given[name]
        else:
            load = _flux_load(space, f"boundary.{name}.flux", condition.value, cells, sides, sizes)
            outflow += load
            prescribed[name] = float(load.sum())

    total = np.zeros(count)
    for name, (nodes, area) in areas.items():
        total[nodes] += area
        rounding = 1e-9 * np.ptp(heads[fixed]) + 1e-14 * np.abs(heads).max()
        if (clash := np.flatnonzero(np.abs(given[name] - heads[nodes]) > rounding)).size:
            node = nodes[clash[0]]
            notes.append(
                f"{WARNING}two different heads meet at"
                f" {sampling.place(space.coordinates.T, (node,))}:"
                f" {given[name][clash[0]]:g} on boundary '{name}', and {heads[node]:g} from a later"
                " entry, which holds."
            )
    shares = {name: (nodes, area / total[nodes]) for name, (nodes, area) in areas.items()}
    return Boundary(fixed, heads, outflow, prescribed, shares, tuple(notes))


def _held_facets(problem: Problem) -> tuple[dict[str, Ints], list[str]]:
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
            inside = _values(f"boundary.{name}.where", condition.where, mesh, x)[:, 0] != 0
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


def _flux_load(
    space: Space, what: str, flux: Scalar, cells: Ints, sides: Ints, sizes: Floats
) -> Floats:
    dim = space.mesh.dim
    on_facet = reference.rule(dim - 1, reference.FINE_DEGREE)
    load = np.zeros(len(space.coordinates))
    for side in np.unique(sides):
        points = np.insert(on_facet.barycentric, side, 0.0, axis=1)[:, 1:]
        chosen = sides == side
        x = space.positions(reference.Rule(points, on_facet.weights), cells[chosen])
        weighted = _values(what, flux, space.mesh, x) * on_facet.weights * sizes[chosen, None]
        values, _ = reference.basis(dim, space.degree + 1, points)
        load += space.scatter(weighted @ values, cells[chosen])
    return load


def _values(what: str, value: Scalar, mesh: Mesh, x: Floats) -> Floats:
    if not isinstance(value, str) and np.ndim(value) > 0:  # type: ignore[arg-type]
        raise InputError(f"{what}: give one number, an expression or a function, not an array.")
    return sampling.scalar(what, value, mesh, np.empty(0, dtype=np.int64), x)
