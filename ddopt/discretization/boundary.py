"""The boundary conditions' terms in the balance equation M u − HᵀW s = f.

With the thickness b, the outward normal ν, the head's basis functions φ and the test functions v:

    fixed head  u = g             u_i = g(x_i) at the boundary's nodes
    flux        s·ν = h           f_i −= ∫_Γ b h v_i
    river       s·ν = c (u − r)   M_ij += ∫_Γ b c v_i φ_j  and  f_i += ∫_Γ b c r v_i

Where the balance is tested by facet, v and φ count by their means on each facet.

No water crosses the rest of the boundary. Where entries overlap, the later one holds.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ddopt.arrays import Bools, Floats, Ints, Sparse
from ddopt.discretization import reference, sampling
from ddopt.discretization.space import Space
from ddopt.errors import InputError
from ddopt.mesh.facets import label_rows
from ddopt.mesh.mesh import Mesh
from ddopt.notes import Note, warning
from ddopt.problem.boundary import Head, River
from ddopt.problem.coefficient import Scalar
from ddopt.problem.problem import Problem

# A side on which the thickness is below this share of that in its cells lies on an axis.
_AXIS_THICKNESS = 1e-9

# Two heads at one node count as equal if they differ only by rounding: by these shares of the
# range of the fixed heads, and of the largest.
_HEAD_RANGE_ROUNDING, _HEAD_SIZE_ROUNDING = 1e-9, 1e-14


@dataclass(frozen=True, eq=False)
class Boundary:
    """What the boundary conditions contribute to the system.

    fixed        by node, whether its head is given
    heads        by node, that head, or else 0
    nodes        name of a fixed side -> its nodes
    fixed_tests  by test function, whether it lies on a fixed side, and so has no equation
    outflow      by test function, what f loses: ∫_Γ b h v_i of the fluxes, less the rivers' loads
    flux_load    by test function, ∫_Γ b h v_i of the fluxes alone
    prescribed   name -> the net outflow, where it is known in advance
    shares       name of a fixed side -> (its test functions, its share of the outflow of each).
                 Sides that meet at a node share its outflow in proportion to their areas there
    rivers       name of a river -> its terms
    """

    fixed: Bools
    heads: Floats
    nodes: dict[str, Ints]
    fixed_tests: Bools
    outflow: Floats
    flux_load: Floats
    prescribed: dict[str, float]
    shares: dict[str, tuple[Ints, Floats]]
    rivers: dict[str, RiverTerms]
    notes: tuple[Note, ...]


@dataclass(frozen=True, eq=False)
class RiverTerms:
    """One river's terms, for its conductance c and its head r.

    matrix  ∫_Γ b c v_i φ_j, which is added to M
    load    ∫_Γ b c r v_i, which is added to f
    levels  the lowest and the highest r where c > 0; empty if c is 0 throughout
    """

    matrix: Sparse
    load: Floats
    levels: tuple[float, ...]

    @property
    def conductances(self) -> Floats:
        """∫_Γ b c φ_i by node: the outflow that a unit of head there adds."""
        return np.asarray(self.matrix.sum(axis=0))

    @property
    def by_test(self) -> Floats:
        """∫_Γ b c v_i by test function: the outflow there that a unit of head everywhere adds."""
        return np.asarray(self.matrix.sum(axis=1))


def apply_conditions(problem: Problem, space: Space) -> Boundary:
    """Assemble the terms of all the problem's boundary conditions."""
    mesh, count = problem.mesh, len(space.coordinates)
    fixed, heads, tests = np.zeros(count, bool), np.zeros(count), space.tests
    outflow, flux_load = np.zeros((2, tests.count))
    held, without_condition = facets_by_boundary(problem)
    prescribed = dict.fromkeys(without_condition, 0.0)
    areas: dict[str, tuple[Ints, Floats]] = {}
    given: dict[str, tuple[Ints, Floats]] = {}
    rivers, notes = {}, []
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
        what, facets = f"boundary.{name}", _facets_of(mesh, name, held[name])
        if isinstance(condition, Head):
            nodes = np.unique(space.cell_nodes[facets.cells][space.nodes_on_side[facets.sides]])
            areas[name] = _areas(space, facets)
            x = space.coordinates[nodes].T[:, :, None]
            fixed[nodes] = True
            heads[nodes] = _boundary_values(f"{what}.head", condition.value, mesh=mesh, x=x)[:, 0]
            given[name] = nodes, heads[nodes]
        elif isinstance(condition, River):
            rivers[name] = _river_terms(space, what, river=condition, facets=facets)
            outflow -= rivers[name].load
        else:
            load = _flux_load(space, f"{what}.flux", flux=condition.value, facets=facets)
            outflow += load
            flux_load += load
            prescribed[name] = float(load.sum())
        expects_flow = isinstance(condition, Head | River) or condition.value != 0
        if _on_axis(space, facets) and expects_flow:
            notes.append(
                warning(
                    "boundary_without_thickness",
                    f"the thickness is 0 on boundary '{name}', so no water can cross it."
                    " Give a well there, or let the mesh begin at the well's radius.",
                    subject=name,
                )
            )

    total = np.zeros(tests.count)
    for own, area in areas.values():
        total[own] += area
    shares: dict[str, tuple[Ints, Floats]] = {
        name: (own, area / total[own]) for name, (own, area) in areas.items()
    }
    notes += _head_clashes(space, given, heads=heads, fixed=fixed)
    return Boundary(
        fixed=fixed,
        heads=heads,
        nodes={name: nodes for name, (nodes, _) in given.items()},
        fixed_tests=total > 0,
        outflow=outflow,
        flux_load=flux_load,
        prescribed=prescribed,
        shares=shares,
        rivers=rivers,
        notes=tuple(notes),
    )


def facets_by_boundary(problem: Problem) -> tuple[dict[str, Ints], list[str]]:
    """Assign each facet to the last boundary entry that selects it.

    Returns the facets by name, as rows of nodes, and the names of the mesh's outer groups that have
    no condition and so carry no flow.
    """
    mesh = problem.mesh
    outer = functools.cache(mesh.boundary_facets)
    selected = {
        name: facets
        for name, facets in mesh.boundaries.items()
        if name not in problem.boundary and len(facets) and _adjacent_cells(mesh, None, facets)[2]
    }
    for name, condition in problem.boundary.items():
        if condition.where is None:
            selected[name] = mesh.boundaries[name]
        else:
            x = mesh.nodes[outer()].mean(axis=1).T[:, :, None]
            where = _boundary_values(f"boundary.{name}.where", condition.where, mesh=mesh, x=x)
            selected[name] = outer()[where[:, 0] != 0]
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
    # The first occurrence in the reversed list is the last entry that selects the facet.
    _, from_end = np.unique(label_rows(facets)[::-1], return_index=True)
    last = len(facets) - 1 - from_end
    held = {name: facets[last[owners[last] == i]] for i, name in enumerate(selected)}
    return held, [name for name in held if name not in problem.boundary and len(held[name])]


def _flux_load(space: Space, what: str, flux: Scalar, facets: _Facets) -> Floats:
    """∫_Γ b h v_i by test function, for the prescribed `flux` h."""
    load = np.zeros(space.tests.piece_count)
    for rule in _facet_rules(space, facets):
        weighted = _boundary_values(what, flux, mesh=space.mesh, x=rule.x) * rule.weights
        load += space.tests.vector(weighted @ rule.basis, rule.cells)
    return np.asarray(space.tests.join(load))


def _river_terms(space: Space, what: str, river: River, facets: _Facets) -> RiverTerms:
    mesh, tests = space.mesh, space.tests
    load, matrices, levels = np.zeros(tests.piece_count), [], []
    for rule in _facet_rules(space, facets):
        x = rule.x
        conductance = _boundary_values(f"{what}.conductance", river.conductance, mesh=mesh, x=x)
        sampling.refuse_negative(f"{what}.conductance", conductance, x)
        head = _boundary_values(f"{what}.head", river.head, mesh=mesh, x=x)
        weights = conductance * rule.weights
        local = np.einsum("cq,qi,qj->cij", weights, rule.basis, rule.basis)
        matrices.append(tests.matrix(local, rule.cells))
        load += tests.vector((weights * head) @ rule.basis, rule.cells)
        levels.append(head[weights > 0])
    heads = np.concatenate(levels)
    extremes = (float(heads.min()), float(heads.max())) if heads.size else ()
    return RiverTerms(tests.join(sum(matrices[1:], matrices[0])), tests.join(load), extremes)


def _areas(space: Space, facets: _Facets) -> tuple[Ints, Floats]:
    """The test functions on these facets, and for each the area of the facets that it is on."""
    on_side = space.tests.on_side[facets.sides]
    tests, inverse = np.unique(space.tests.cell_tests[facets.cells][on_side], return_inverse=True)
    areas = facets.sizes * space.mean_thickness[facets.cells]
    return tests, np.bincount(inverse, np.repeat(areas, on_side[0].sum())).astype(float)


def _boundary_values(what: str, value: Scalar, mesh: Mesh, x: Floats) -> Floats:
    """A coefficient's values by (facet, point). An array by cell has no meaning on facets."""
    if not isinstance(value, str) and np.ndim(value) > 0:  # type: ignore[arg-type]
        raise InputError(f"{what}: give one number, an expression or a function, not an array.")
    return sampling.scalar(what, value, mesh=mesh, cells=np.empty(0, dtype=np.int64), x=x)


@dataclass(frozen=True, eq=False)
class _Facets:
    """Each facet by a cell that has it, the cell's vertex opposite it, and its length or area."""

    cells: Ints
    sides: Ints
    sizes: Floats


def _facets_of(mesh: Mesh, name: str, nodes: Ints) -> _Facets:
    """The facets that have these rows of nodes. Their sizes come from the Gram determinant."""
    cells, sides, _ = _adjacent_cells(mesh, name, nodes)
    edges = mesh.nodes[nodes[:, 1:]] - mesh.nodes[nodes[:, :1]]
    gram = edges @ edges.transpose(0, 2, 1)
    return _Facets(cells, sides, np.sqrt(np.linalg.det(gram)) / math.factorial(mesh.dim - 1))


def _adjacent_cells(mesh: Mesh, name: str | None, facets: Ints) -> tuple[Ints, Ints, bool]:
    """Each facet's cell and the vertex opposite it, and whether all lie on the outer boundary.

    Given the `name` of their boundary entry, facets that belong to no cell are refused.
    """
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


@dataclass(frozen=True, eq=False)
class _FacetRule:
    """A quadrature rule on facets: ∫_Γ b f ≈ Σ weights · f(x).

    All its facets lie opposite the same local vertex of their `cells`, and so share one `basis`.

    x        by (axis, facet, point)
    weights  by (facet, point), including the facet's size and the thickness b
    basis    by (point, basis function of the cell); exactly 0 for those that vanish on the facet
    """

    cells: Ints
    x: Floats
    weights: Floats
    basis: Floats


def _facet_rules(space: Space, facets: _Facets) -> Iterator[_FacetRule]:
    """Rules that together integrate over the facets: one for each local side of a cell."""
    dim, degree = space.mesh.dim, space.degree + 1
    on_facet = reference.rule(dim - 1, reference.FINE_DEGREE)
    for side in np.unique(facets.sides):
        points = np.insert(on_facet.barycentric, side, 0.0, axis=1)[:, 1:]
        chosen = facets.sides == side
        cells = facets.cells[chosen]
        x = space.positions(reference.Rule(points, on_facet.weights), cells)
        weights = on_facet.weights * facets.sizes[chosen, None]
        values = reference.basis(dim, degree, points)[0] * space.nodes_on_side[side]
        basis = space.tests.on_facet(values, on_facet.weights)
        weights = weights * space.thickness_at(cells, x, on_facets=True)
        yield _FacetRule(cells=cells, x=x, weights=weights, basis=basis)


def _on_axis(space: Space, facets: _Facets) -> bool:
    """Whether the thickness vanishes on these facets, as on the axis of a radial problem."""
    if isinstance(space.thickness, float):
        return False
    area = sum(rule.weights.sum() for rule in _facet_rules(space, facets))
    return bool(area <= _AXIS_THICKNESS * (facets.sizes @ space.mean_thickness[facets.cells]))


def _head_clashes(
    space: Space, given: dict[str, tuple[Ints, Floats]], heads: Floats, fixed: Bools
) -> Iterator[Note]:
    """A warning for each side whose head gives way to that of a later one."""
    for name, (nodes, own) in given.items():
        rounding = _HEAD_RANGE_ROUNDING * np.ptp(heads[fixed])
        rounding += _HEAD_SIZE_ROUNDING * np.abs(heads).max()
        clash = np.flatnonzero(np.abs(own - heads[nodes]) > rounding)
        if clash.size:
            node = nodes[clash[0]]
            yield warning(
                "heads_clash",
                f"two different heads meet at"
                f" {sampling.place(space.coordinates.T, (node,))}:"
                f" {own[clash[0]]:g} on boundary '{name}', and {heads[node]:g} from a later"
                " entry, which holds.",
                subject=name,
            )
