"""The pieces of a discretization that are costly to make, and that the steps of a run share."""

from __future__ import annotations

from dataclasses import dataclass

from ddopt.arrays import Sparse
from ddopt.discretization import volume
from ddopt.discretization.boundary import apply_conditions
from ddopt.discretization.material import Material, sample_material
from ddopt.discretization.probes import Probes, place_probes
from ddopt.discretization.space import Space, make_space
from ddopt.discretization.terms import Terms
from ddopt.discretization.wells import place_wells, well_rates
from ddopt.problem.problem import Problem


@dataclass(frozen=True, eq=False)
class Parts:
    """`storage` is M_S, the matrix of (Su, v)."""

    space: Space
    material: Material
    terms: Terms
    probes: Probes
    storage: Sparse


def make_parts(problem: Problem) -> Parts:
    """For a steady problem whose scattered rows are placed."""
    space = make_space(problem.mesh, problem.degree, problem.thickness)
    boundary = apply_conditions(problem, space)
    material = sample_material(problem, space)
    terms = Terms(
        boundary=boundary,
        source=volume.source_vector(space, problem.source),
        reaction=volume.mass_matrix(space, "equation.reaction", problem.reaction),
        wells=place_wells(space, problem.wells, material.metric),
        rates=well_rates(problem.wells),
    )
    return Parts(
        space=space,
        material=material,
        terms=terms,
        probes=place_probes(space, problem.probes),
        storage=volume.mass_matrix(space, "equation.storage", problem.storage),
    )
