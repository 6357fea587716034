"""Fixed heads, prescribed fluxes and rivers, and the net outflow through each named boundary."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from ddopt.arrays import Bools, Floats, Ints, Sparse
from ddopt.core.forms import Metric
from ddopt.discretization import reference, sampling
from ddopt.discretization.space import Space
from ddopt.errors import InputError
from ddopt.mesh.mesh import Mesh, label_rows
from ddopt.notes import Note, warning
from ddopt.problem.boundary import Head, River
from ddopt.problem.coefficient import Scalar
from ddopt.problem.problem import Problem

# --- The facets that each boundary entry holds, and integrals over them.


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


# --- Head-dependent boundaries: s·ν = c(u − h) adds ∫c u v to M, and ∫c h v to f.

# The outflow is the conductance times a difference of heads. If the bed passes this many times as
# much as the cells beside it, that difference is lost in heads 1e4 times their fall over a cell.
_STIFF = 1e9


@dataclass(frozen=True, eq=False)
class Bed:
    """One river's parts of M and of f. `levels` are its lowest and highest head, if it has any."""

    matrix: Sparse
    load: Floats
    levels: tuple[float, ...]

    @property
    def conductances(self) -> Floats:
        """By node: the outflow that a unit of head there adds."""
        return np.asarray(self.matrix.sum(axis=0))

    def outflow(self, u: Floats, datum: float) -> float:
        """For heads measured from the datum."""
        conductances = self.conductances
        return float(conductances @ u - (self.load - datum * conductances).sum())


def river_bed(space: Space, what: str, river: River, facets: Facets) -> Bed:
    load, matrices, levels = np.zeros(len(space.coordinates)), [], []
    for patch in patches(space, facets):
        conductance = boundary_values(f"{what}.conductance", river.conductance, space.mesh, patch.x)
        sampling.refuse_negative(f"{what}.conductance", conductance, patch.x)
        head = boundary_values(f"{what}.head", river.head, space.mesh, patch.x)
        weights = conductance * patch.weights
        local = np.einsum("cq,qi,qj->cij", weights, patch.basis, patch.basis)
        matrices.append(space.assemble(local, patch.cells))
        load += space.scatter((weights * head) @ patch.basis, patch.cells)
        levels.append(head[weights > 0])
    heads = np.concatenate(levels)
    extremes = (float(heads.min()), float(heads.max())) if heads.size else ()
    return Bed(sum(matrices[1:], matrices[0]), load, extremes)


def about_stiff_beds(space: Space, beds: Mapping[str, Bed], metric: Metric) -> Iterator[Note]:
    """A warning for each river whose conductance is so large that rounding spoils its outflow."""
    mesh = space.mesh
    for name, bed in beds.items():
        conductances = bed.conductances
        cells = np.flatnonzero((conductances != 0)[space.cell_nodes].any(axis=1))
        points = space.points_of(cells)
        conductivity = np.einsum("pii->p", metric.conductivity[points]) / mesh.dim
        sizes = np.repeat(mesh.volumes[cells] ** (1 / mesh.dim), space.points_per_cell)
        beside = space.weights[points] @ (conductivity / sizes**2)
        if conductances.sum() > _STIFF * beside:
            ratio = conductances.sum() / beside
            yield (
                warning(
                    "conductance_too_large",
                    f"the conductance of boundary '{name}' is {ratio:.0e} times that of the cells"
                    " beside it, so rounding spoils its outflow. It acts as a fixed head: give"
                    " `head` without a conductance.",
                    subject=name,
                )
            )


# --- Fixed heads, prescribed fluxes and rivers, and the net outflow through each named boundary.

# A side on which the thickness is below this share of that in its cells lies on an axis.
_ON_AXIS = 1e-9


@dataclass(frozen=True, eq=False)
class Boundary:
    """What the conditions contribute to the system.

    outflow     by node, what they take from f: ⟨h, v⟩ for a flux h, less the rivers' loads
    prescribed  name -> the net outflow that is given in advance
    shares      name of a fixed side -> (its nodes, its share of each node's flux)
    beds        name of a river -> its terms
    """

    fixed: Bools
    heads: Floats
    outflow: Floats
    prescribed: dict[str, float]
    shares: dict[str, tuple[Ints, Floats]]
    beds: dict[str, Bed]
    notes: tuple[Note, ...]

    def fluxes(self, imbalance: Floats, u: Floats, datum: float) -> dict[str, float]:
        """The net outflow by name. At fixed nodes it is what the balance equation leaves over."""
        found = {
            name: -float(share @ imbalance[nodes]) for name, (nodes, share) in self.shares.items()
        }
        return found | {n: bed.outflow(u, datum) for n, bed in self.beds.items()} | self.prescribed


def apply_conditions(problem: Problem, space: Space) -> Boundary:
    mesh, count = problem.mesh, len(space.coordinates)
    fixed, heads, outflow = np.zeros(count, bool), np.zeros(count), np.zeros(count)
    held, idle = held_facets(problem)
    prescribed = dict.fromkeys(idle, 0.0)
    areas: dict[str, tuple[Ints, Floats]] = {}
    given: dict[str, tuple[Ints, Floats]] = {}
    beds, notes = {}, []
    for name, condition in problem.boundary.items():
        if len(held[name]) == 0:
            notes.append(
                Note(
                    "boundary_covered",
                    f"Later entries cover all of boundary '{name}', so it has no effect.",
                    subject=name,
                )
            )
            prescribed[name] = 0.0
            continue
        what, facets = f"boundary.{name}", facets_of(mesh, name, held[name])
        if isinstance(condition, Head):
            nodes, _ = areas[name] = _node_areas(space, facets)
            x = space.coordinates[nodes].T[:, :, None]
            fixed[nodes] = True
            heads[nodes] = boundary_values(f"{what}.head", condition.value, mesh, x)[:, 0]
            given[name] = nodes, heads[nodes]
        elif isinstance(condition, River):
            beds[name] = river_bed(space, what, condition, facets)
            outflow -= beds[name].load
        else:
            load = _flux_load(space, f"{what}.flux", condition.value, facets)
            outflow += load
            prescribed[name] = float(load.sum())
        if _on_axis(space, facets) and (
            isinstance(condition, Head | River) or condition.value != 0
        ):
            notes.append(
                warning(
                    "boundary_without_thickness",
                    f"the thickness is 0 on boundary '{name}', so no water can cross it."
                    " Give a well there, or let the mesh begin at the well's radius.",
                    subject=name,
                )
            )

    total = np.zeros(count)
    for nodes, area in areas.values():
        total[nodes] += area
    shares: dict[str, tuple[Ints, Floats]] = {
        name: (nodes, area / total[nodes]) for name, (nodes, area) in areas.items()
    }
    notes += _clashes(space, given, heads, fixed)
    return Boundary(fixed, heads, outflow, prescribed, shares, beds, tuple(notes))


def _node_areas(space: Space, facets: Facets) -> tuple[Ints, Floats]:
    """The facets' nodes, and for each the area of those that meet there."""
    on_side = reference.lattice(space.mesh.dim, space.degree + 1).T[facets.sides] == 0
    nodes, inverse = np.unique(space.cell_nodes[facets.cells][on_side], return_inverse=True)
    areas = facets.sizes * space.mean_thickness[facets.cells]
    return nodes, np.bincount(inverse, np.repeat(areas, on_side[0].sum())).astype(float)


def _flux_load(space: Space, what: str, flux: Scalar, facets: Facets) -> Floats:
    load = np.zeros(len(space.coordinates))
    for patch in patches(space, facets):
        weighted = boundary_values(what, flux, space.mesh, patch.x) * patch.weights
        load += space.scatter(weighted @ patch.basis, patch.cells)
    return load


def _on_axis(space: Space, facets: Facets) -> bool:
    if isinstance(space.thickness, float):
        return False
    area = sum(patch.weights.sum() for patch in patches(space, facets))
    return bool(area <= _ON_AXIS * (facets.sizes @ space.mean_thickness[facets.cells]))


def _clashes(
    space: Space, given: dict[str, tuple[Ints, Floats]], heads: Floats, fixed: Bools
) -> Iterator[Note]:
    """A warning for each side whose head gives way to that of a later one."""
    for name, (nodes, own) in given.items():
        rounding = 1e-9 * np.ptp(heads[fixed]) + 1e-14 * np.abs(heads).max()
        if (clash := np.flatnonzero(np.abs(own - heads[nodes]) > rounding)).size:
            node = nodes[clash[0]]
            yield (
                warning(
                    "heads_clash",
                    f"two different heads meet at"
                    f" {sampling.place(space.coordinates.T, (node,))}:"
                    f" {own[clash[0]]:g} on boundary '{name}', and {heads[node]:g} from a later"
                    " entry, which holds.",
                    subject=name,
                )
            )
