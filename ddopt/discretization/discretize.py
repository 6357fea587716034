"""Turn a problem into its arrays."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ddopt.arrays import Bools, Floats
from ddopt.core.equations import Equations
from ddopt.core.state import State
from ddopt.discretization import reference, volume
from ddopt.discretization.boundary import Boundary, apply_conditions
from ddopt.discretization.exact import Yardstick, make_yardstick
from ddopt.discretization.floating import FloatingPart, balanced_load, floating_parts
from ddopt.discretization.material import Material, sample_material
from ddopt.discretization.placing import place_rows
from ddopt.discretization.space import Space, chunks, make_space
from ddopt.errors import InputError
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
    boundary: Boundary
    floating: tuple[FloatingPart, ...]
    notes: tuple[str, ...]
    yardstick: Yardstick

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
        if (unused := _unused(self.space)).any():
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
            total += float(mesh.volumes[cells] @ np.maximum(power, 0) @ rule.weights)
        return total


def discretize(problem: Problem) -> Discretization:
    try:
        return _discretize(place_rows(problem))
    except InputError as error:
        if not problem.origin:
            raise
        raise InputError(f"{problem.origin}: {error}") from error.__cause__


def _discretize(problem: Problem) -> Discretization:
    space = make_space(problem.mesh, problem.degree)
    boundary = apply_conditions(problem, space)
    material = sample_material(problem, space)
    reaction = volume.reaction_matrix(space, problem.reaction)
    floating = floating_parts(space, boundary.fixed, reaction)
    source = volume.source_vector(space, problem.source)

    given = boundary.heads[boundary.fixed]
    datum = float(given.min() + given.max()) / 2 if given.size else 0.0
    fixed = boundary.fixed | _unused(space)
    fixed[[part.nodes[0] for part in floating]] = True
    equations = Equations(
        dim=problem.mesh.dim,
        weights=space.weights,
        gradient=space.gradient_matrix(),
        reaction=reaction,
        load=balanced_load(space, floating, source, boundary.outflow),
        fixed=fixed,
        heads=np.where(boundary.fixed, boundary.heads, datum),
        balanced=np.flatnonzero(~fixed),
    ).measured_from(datum)
    notes = (*problem.mesh.notes, *problem.notes, *boundary.notes, *material.notes)
    if floating:
        notes += ("A part of the mesh has no fixed head and no reaction: u has mean zero there.",)
    return Discretization(
        problem=problem,
        space=space,
        equations=equations,
        material=material,
        datum=datum,
        boundary=boundary,
        floating=floating,
        notes=notes,
        yardstick=make_yardstick(problem.exact, space, floating),
    )


def _unused(space: Space) -> Bools:
    return np.asarray(np.bincount(space.cell_nodes.ravel(), minlength=len(space.coordinates)) == 0)
