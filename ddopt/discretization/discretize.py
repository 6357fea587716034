"""Turn a steady problem into its arrays, and read solutions of those arrays back on the mesh.

`make_parts` does the costly work: the finite-element space, the integrals, and the data at the
material points. `assemble` adds those up to the `Equations`. The steps of a run in time share the
first, and repeat only the second.
"""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from ddopt.arrays import Floats, Sparse
from ddopt.core.equations import Equations
from ddopt.core.state import State
from ddopt.discretization import reference
from ddopt.discretization.boundary import Boundary, apply_conditions
from ddopt.discretization.exact import ExactErrors, prepare_exact_errors
from ddopt.discretization.floating import FloatingPart, floating_parts
from ddopt.discretization.material import Material, sample_material
from ddopt.discretization.observations import (
    LocatedReadings,
    Observations,
    locate_readings,
    place_observations,
)
from ddopt.discretization.probes import Probes, place_probes
from ddopt.discretization.scattered import place_rows
from ddopt.discretization.space import Space, chunks, make_space, mass_matrix, source_vector
from ddopt.discretization.terms import BalanceTerms
from ddopt.discretization.wells import place_wells, point_loads, well_rates
from ddopt.discretization.windows import AveragingWindows
from ddopt.errors import InputError
from ddopt.notes import Note, warning
from ddopt.problem.observed import Observed
from ddopt.problem.problem import Problem

# A place is at a well if the well's nodes have this weight in its head: within half a cell or so.
_AT_WELL = 0.5


@dataclass(frozen=True, eq=False)
class Discretization:
    """A problem's `equations` and `material`, and what it takes to read its solutions on the mesh.

    The equations' heads are measured from `datum`, so that differences of 1 on a head of 1e5 keep
    their digits. `terms` are those that M and f are the sums of, and `floating` the parts of the
    mesh whose head has no fixed level. `notes` come after the problem's own.
    """

    problem: Problem
    space: Space
    equations: Equations
    material: Material
    datum: float
    terms: BalanceTerms
    probes: Probes
    floating: tuple[FloatingPart, ...]
    notes: tuple[Note, ...]
    exact_errors: ExactErrors
    observations: Observations | None

    @property
    def boundary(self) -> Boundary:
        return self.terms.boundary

    @property
    def positions(self) -> Floats:
        """The material points by (point, axis)."""
        return self.space.positions(self.space.material_rule).reshape(self.equations.dim, -1).T

    @functools.cached_property
    def inflow_by_piece(self) -> Sparse:
        """By (piece of a test function, node): the load of a unit inflow, as of a well there."""
        at_nodes = sp.eye_array(len(self.space.coordinates), format="csr")
        return point_loads(self.space, self.material.metric, at_nodes).T

    @property
    def inflow_loads(self) -> Sparse:
        """By (test function, node): what a unit inflow adds to f."""
        return self.space.tests.join(self.inflow_by_piece)

    @property
    def well_loads(self) -> Sparse:
        """By (test function, well): what a unit rate adds to f."""
        return self.space.tests.join(self.terms.wells.loads)

    def head(self, u: Floats) -> Floats:
        """The equations' u as the user's head: on their datum, and of mean zero where it floats."""
        head = u + self.datum
        as_given = self.boundary.fixed & (u == self.equations.heads)
        head[as_given] = self.boundary.heads[as_given]  # to the last digit
        for part in self.floating:
            head[part.nodes] = u[part.nodes] - part.mean @ u[part.nodes]
        unused = self.space.unused
        if unused.any():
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


def discretize(problem: Problem) -> Discretization:
    """The arrays of a steady problem. One in time has a `Timeline` instead."""
    with naming_origin(problem):
        if problem.time is not None:
            raise InputError(
                "time: discrete_system gives one steady program, and does not combine with"
                " [time]. Remove it, or use build, solve, compare or sweep."
            )
        placed = place_rows(problem)
        parts = make_parts(placed, problem.observed)
        found = assemble(placed, parts)
    if parts.storage.nnz:
        unused = Note("storage_unused", "The storage has no effect without [time].")
        return replace(found, notes=(*found.notes, unused))
    return found


@contextlib.contextmanager
def naming_origin(problem: Problem) -> Iterator[None]:
    """Put the case file's name before any error from the block."""
    try:
        yield
    except InputError as error:
        if not problem.origin:
            raise
        raise InputError(f"{problem.origin}: {error}") from error.__cause__


@dataclass(frozen=True, eq=False)
class Parts:
    """What the steps of a run in time share. `storage` is M_S, that of (Su, v) by piece."""

    space: Space
    material: Material
    terms: BalanceTerms
    probes: Probes
    storage: Sparse
    observed: tuple[LocatedReadings, ...]
    windows: AveragingWindows


def make_parts(problem: Problem, observed: Sequence[Observed]) -> Parts:
    """For a steady problem whose scattered rows are placed."""
    space = make_space(
        problem.mesh, problem.degree, problem.thickness, conservative=problem.conservative
    )
    boundary = apply_conditions(problem, space)
    material = sample_material(problem, space)
    terms = BalanceTerms(
        space=space,
        boundary=boundary,
        source=source_vector(space, problem.source),
        reaction=mass_matrix(space, "equation.reaction", problem.reaction),
        wells=place_wells(space, problem.wells, material.metric),
        rates=well_rates(problem.wells),
    )
    at_wells = space.coordinates[terms.wells.shares.matrix.indices]
    return Parts(
        space=space,
        material=material,
        terms=terms,
        probes=place_probes(space, problem.probes),
        storage=mass_matrix(space, "equation.storage", problem.storage),
        observed=locate_readings(observed, problem.mesh),
        windows=AveragingWindows(space, material.metric, at_wells),
    )


def assemble(
    problem: Problem, parts: Parts, floating: tuple[FloatingPart, ...] | None = None
) -> Discretization:
    """A steady problem's discretization. Its `floating` parts may be known."""
    space, material, terms = parts.space, parts.material, parts.terms
    boundary = terms.boundary
    if floating is None:
        floating = floating_parts(space, boundary, terms.matrix)
    observations = place_observations(
        parts.observed, parts.windows, datum=terms.datum, floating=floating
    )
    notes = (*boundary.notes, *material.notes)
    notes += (*terms.wells.notes, *_about_heads_at_wells(problem, parts, observations))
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
        equations=terms.equations(floating, terms.datum),
        material=material,
        datum=terms.datum,
        terms=terms,
        probes=parts.probes,
        floating=floating,
        notes=notes,
        exact_errors=prepare_exact_errors(problem.exact, space, floating),
        observations=observations,
    )


def _about_heads_at_wells(
    problem: Problem, parts: Parts, observations: Observations | None
) -> Iterator[Note]:
    """A warning for the probes, and for each set of observed heads, at an unresolved well."""
    terms = parts.terms
    names = terms.wells.shares.names
    # The head is singular at a well that pumps. But in a vertical section a screen is a sheet,
    # at which the head is finite.
    singular = [
        row
        for row, name in enumerate(names)
        if terms.rates[name]
        and name not in terms.wells.resolved
        and len(problem.wells[name].at) > 1
    ]
    if not singular:
        return
    shares = abs(terms.wells.shares.matrix[singular]).multiply(~terms.boundary.fixed).tocsr()
    largest = abs(terms.wells.shares.matrix[singular]).max(axis=1).toarray().ravel()

    def at_well(what: str, reader: str, well: int, others: int) -> Note:
        more = f" So do {others} more." if others else ""
        return warning(
            "head_at_well",
            f"{what} lies at the well '{names[singular[well]]}', where the head depends on"
            f" the size of the cells.{more} Give the well a radius, and cells smaller than that;"
            " or read the head a few cells away.",
            subject=reader,
        )

    found = _at_wells(parts.probes.matrix, shares, largest)
    if found:
        row, well = found[0]
        name = parts.probes.names[row]
        yield at_well(f"the probe '{name}'", name, well, len(found) - 1)
    for component in observations.components if observations else ():
        found = _at_wells(component.at_rows, shares, largest) if component.name == "head" else []
        if found:
            (row, well), observed = found[0], component.observed
            what = f"the head in {observed.name}, {observed.where(component.rows[row])},"
            yield at_well(what, observed.name, well, len(found) - 1)


def _at_wells(readers: Sparse, shares: Sparse, largest: Floats) -> list[tuple[int, int]]:
    """Each row of `readers` that is at a well, with that well.

    Both matrices have a column for each node, and `largest` is each well's largest share.
    """
    overlap = (abs(readers) @ shares.T).tocoo()
    near = overlap.data > _AT_WELL * largest[overlap.col]
    rows, first = np.unique(overlap.row[near], return_index=True)
    return list(zip(rows.tolist(), overlap.col[near][first].tolist(), strict=True))
