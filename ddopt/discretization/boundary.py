"""Fixed heads, prescribed fluxes and rivers, and the net outflow through each named boundary."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ddopt.arrays import Bools, Floats, Ints
from ddopt.discretization import reference, sampling
from ddopt.discretization.facets import Facets, boundary_values, facets_of, held_facets, patches
from ddopt.discretization.rivers import Bed, river_bed
from ddopt.discretization.space import Space
from ddopt.notes import Note, warning
from ddopt.problem.boundary import Head, River
from ddopt.problem.coefficient import Scalar
from ddopt.problem.problem import Problem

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
