"""Turn a problem into its arrays."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ddopt.arrays import Floats
from ddopt.core.equations import Equations
from ddopt.core.state import State
from ddopt.discretization import reference
from ddopt.discretization.beside_wells import about_heads_at_wells
from ddopt.discretization.boundary import Boundary
from ddopt.discretization.exact import Yardstick, make_yardstick
from ddopt.discretization.floating import FloatingPart, floating_parts
from ddopt.discretization.footprints import Footprints
from ddopt.discretization.material import Material
from ddopt.discretization.observations import Observations, place_observations
from ddopt.discretization.parts import Parts, make_parts
from ddopt.discretization.placing import place_rows
from ddopt.discretization.probes import Probes
from ddopt.discretization.rivers import about_stiff_beds
from ddopt.discretization.space import Space, chunks
from ddopt.discretization.terms import Terms
from ddopt.errors import InputError
from ddopt.notes import Note
from ddopt.problem.problem import Problem


@dataclass(frozen=True, eq=False)
class Discretization:
    """A problem's `equations` and `material`, and what it takes to read its solutions on the mesh.

    The equations' heads are measured from `datum`, so that differences of 1 on a head of 1e5 keep
    their digits.
    """

    problem: Problem
    space: Space
    equations: Equations
    material: Material
    datum: float
    terms: Terms
    probes: Probes
    floating: tuple[FloatingPart, ...]
    notes: tuple[Note, ...]
    yardstick: Yardstick
    observations: Observations | None

    @property
    def boundary(self) -> Boundary:
        return self.terms.boundary

    @property
    def positions(self) -> Floats:
        """The material points by (point, axis)."""
        return self.space.positions(self.space.material_rule).reshape(self.equations.dim, -1).T

    def head(self, u: Floats) -> Floats:
        """The equations' u as the user's head: on their datum, and of mean zero where it floats."""
        head = u + self.datum
        as_given = self.boundary.fixed & (u == self.equations.heads)
        head[as_given] = self.boundary.heads[as_given]  # to the last digit
        for part in self.floating:
            head[part.nodes] = u[part.nodes] - part.mean @ u[part.nodes]
        if (unused := self.space.unused).any():
            head[unused] = self.space.extend(head, self.space.coordinates[unused])
        return head

    def violation_between_points(self, state: State) -> float:
        """∫(e·s)₊ for the polynomials through the values at the material points."""
        mesh, degree = self.problem.mesh, self.space.degree
        if degree == 0:
            return float(self.equations.weights @ np.maximum(state.power, 0))
        rule = reference.positive_rule(mesh.dim, 8 if mesh.dim == 2 else 6)
        shapes = reference.from_material_points(mesh.dim, degree, rule.points)
        e, s = (field.reshape(len(mesh.cells), -1, mesh.dim) for field in (state.e, state.s))
        total = 0.0
        for cells in chunks(np.arange(len(mesh.cells))):
            power = ((shapes @ e[cells]) * (shapes @ s[cells])).sum(axis=-1)
            measure = self.space.measure(cells, self.space.positions(rule, cells))
            total += float((measure * np.maximum(power, 0)).sum(axis=0) @ rule.weights)
        return total

    def budget(self, equations: Equations, state: State) -> dict[str, float]:
        """The water that each term brings in, for equations whose load a user may have added to."""
        found = self.terms.budget(equations, state, self.datum)
        if (inflow := equations.load - self.equations.load).any():
            found["inflow"] = float(inflow.sum())
        if self.floating:
            found["correction"] = 0.0 - sum(self.terms.net_supply(p.nodes) for p in self.floating)
        return found


def discretize(problem: Problem) -> Discretization:
    with naming_origin(problem):
        if problem.time is not None:
            raise InputError(
                "time: build, discrete_system and export make one steady program, and do not"
                " combine with [time]. Remove it, or use solve, compare or sweep."
            )
        parts = make_parts(placed := place_rows(problem))
        found = assemble(placed, parts)
    unused = (Note("storage_unused", "The storage has no effect without [time]."),) * bool(
        parts.storage.nnz
    )
    return replace(found, notes=found.notes + unused)


@contextlib.contextmanager
def naming_origin(problem: Problem) -> Iterator[None]:
    """Put the case file's name before any error from the block."""
    try:
        yield
    except InputError as error:
        if not problem.origin:
            raise
        raise InputError(f"{problem.origin}: {error}") from error.__cause__


def assemble(
    problem: Problem, parts: Parts, floating: tuple[FloatingPart, ...] | None = None
) -> Discretization:
    """A steady problem's discretization. Its `floating` parts may be known."""
    space, material, terms, boundary = (
        parts.space,
        parts.material,
        parts.terms,
        parts.terms.boundary,
    )
    if floating is None:
        floating = floating_parts(space, boundary.fixed, terms.matrix)
    wells = space.coordinates[terms.wells.shares.matrix.indices]
    footprints = Footprints(space, material.metric, wells)
    observations = place_observations(
        problem.observed, footprints, datum=terms.datum, floating=floating
    )
    notes = (*boundary.notes, *material.notes)
    notes += (*terms.wells.notes, *about_heads_at_wells(problem, parts, observations))
    notes += tuple(about_stiff_beds(space, boundary.beds, material.metric))
    if floating:
        notes += (
            Note(
                "head_floats",
                "A part of the mesh has no fixed head and no reaction: u has mean zero there.",
            ),
        )
    return Discretization(
        problem=problem,
        space=space,
        equations=terms.equations(space, floating, terms.datum),
        material=material,
        datum=terms.datum,
        terms=terms,
        probes=parts.probes,
        floating=floating,
        notes=notes,
        yardstick=make_yardstick(problem.exact, space, floating),
        observations=observations,
    )
