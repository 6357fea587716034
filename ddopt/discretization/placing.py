"""Put scattered rows on the mesh, and say how well they fit it."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ddopt.arrays import Floats, Ints
from ddopt.discretization import coverage, reference
from ddopt.discretization.averaging import cell_fits, rows_by_cell
from ddopt.errors import WARNING, InputError
from ddopt.problem.mesh import Mesh
from ddopt.problem.problem import Problem
from ddopt.problem.scattered import Scattered

# With less than this share of the rows in use, averaging would lower the noise by much.
_USED_SHARE = 0.5

# The members of a data set that are fields in the space of e and s. All others are coefficients.
_FIELDS = ("gradient", "flux")


def place_rows(problem: Problem) -> Problem:
    """The problem with each `Scattered` in a form that can be sampled, and with notes on them."""
    owner = np.full(len(problem.mesh.cells), -1)
    for index, name in enumerate(problem.regions):
        owner[problem.mesh.regions[name]] = index
    notes: list[str] = []

    def placed(what: str, holder: Any, cells: Ints) -> Any:
        """The problem or data set, with the rows among its members placed on these cells."""
        changes = {}
        for name, value in vars(holder).items() if holder and len(cells) else ():
            if name in _FIELDS and (rows := _as_vector(value)):
                named = replace(rows, name=rows.name or what)
                changes[name], said = field_values(named, problem.mesh, cells, problem.degree)
                notes.extend(said)
            elif _holds_rows(value):
                changes[name] = coefficient(f"{what}.{name}", value, cells)
        return replace(holder, **changes) if changes else holder

    def coefficient(what: str, value: Any, cells: Ints) -> Any:
        if not isinstance(value, Scattered):
            return (
                [coefficient(what, part, cells) for part in value] if _holds_rows(value) else value
            )
        # The metric is read at the material points, and everything else is integrated.
        degree = 2 * problem.degree if what.endswith("conductivity") else reference.FINE_DEGREE
        named = replace(value, name=value.name or what)
        found, said = _coefficient_values(named, problem.mesh, cells, degree)
        notes.extend(said)
        return found

    data = placed("data", problem.data, np.flatnonzero(owner < 0))
    regions = {
        name: placed(f"data.regions.{name}", own, np.flatnonzero(owner == index))
        for index, (name, own) in enumerate(problem.regions.items())
    }
    result: Problem = placed("equation", problem, np.arange(len(owner)))
    for name, condition in problem.boundary.items():
        for rows in vars(condition).values():
            if isinstance(rows, Scattered):
                notes += _notes(replace(rows, name=rows.name or f"boundary.{name}"), problem.mesh)
    if not notes:
        return problem
    distinct = tuple(dict.fromkeys([*problem.notes, *notes]))
    return replace(result, data=data, regions=regions, notes=distinct)


def field_values(rows: Scattered, mesh: Mesh, cells: Ints, degree: int) -> tuple[Floats, list[str]]:
    """A row for each material point of the mesh, zero outside `cells`; and notes."""
    notes = _notes(rows, mesh, cells)
    rule, shape = reference.rule(mesh.dim, 2 * degree), rows.values.shape[1:]
    if rows.interpolation == "mean":
        columns = rows.values.reshape(len(rows.values), -1)
        found, own = cell_fits(mesh, cells, places=rows.places, values=columns, degree=degree)
        if not own.all():
            notes.append(
                f"{rows.name}: {np.sum(~own):,} of {len(cells):,} cells hold too few rows for a"
                " mean, and borrow the nearest."
            )
    else:
        notes += _unused(rows, mesh, cells, rule)
        found = rows.at(_points(mesh, cells, rule))
    values = np.zeros((len(mesh.cells), len(rule.weights), *shape))
    values[cells] = found.reshape(len(cells), len(rule.weights), *shape)
    return values.reshape(-1, *shape), notes


def _coefficient_values(
    rows: Scattered, mesh: Mesh, cells: Ints, degree: int
) -> tuple[Floats | Scattered, list[str]]:
    """The mean in each cell, or else the rows as a function for a rule of `degree`; and notes.

    The mean is constant in a cell, for a sloping fit could turn a positive coefficient negative.
    """
    if rows.interpolation == "mean":
        return field_values(rows, mesh, cells, 0)
    notes = _notes(rows, mesh, cells)
    if _unused(rows, mesh, cells, reference.rule(mesh.dim, 0)):  # the quick test first
        notes += _unused(rows, mesh, cells, reference.rule(mesh.dim, degree))
    return rows, notes


def _holds_rows(value: object) -> bool:
    parts = value if isinstance(value, list | tuple) else ()
    return isinstance(value, Scattered) or any(map(_holds_rows, parts))


def _as_vector(value: Any) -> Scattered | None:
    """The rows of a vector, also if it is given by components at the same places."""
    if isinstance(value, Scattered) or not _holds_rows(value):
        return value if isinstance(value, Scattered) else None
    first: Scattered = value[0]
    alike = all(
        isinstance(part, Scattered)
        and part.values.ndim == 1
        and part.interpolation == first.interpolation
        and np.array_equal(part.places, first.places)
        for part in value
    )
    return replace(first, values=np.column_stack([p.values for p in value])) if alike else None


def _points(mesh: Mesh, cells: Ints, rule: reference.Rule) -> Floats:
    return np.asarray(rule.barycentric @ mesh.nodes[mesh.cells[cells]]).reshape(-1, mesh.dim)


def _notes(rows: Scattered, mesh: Mesh, cells: Ints | None = None) -> list[str]:
    """That the rows were placed, and a warning if they miss the mesh or do not cover `cells`."""
    if rows.places.shape[1] != mesh.dim:
        raise InputError(
            f"{rows.name}: its places have {rows.places.shape[1]} coordinates, but the mesh is"
            f" {mesh.dim}D. Give {mesh.dim}."
        )
    count, method = len(rows.places), rows.interpolation
    notes = [f"{rows.name}: {count:,} rows were placed by their coordinates ({method})."]
    doubt = coverage.stray_rows(mesh, rows.places)
    if not doubt and cells is not None and len(cells):
        doubt = coverage.gaps(mesh, cells, rows.places)
    return [*notes, f"{WARNING}{rows.name}: {doubt}"] if doubt else notes


def _unused(rows: Scattered, mesh: Mesh, cells: Ints, rule: reference.Rule) -> list[str]:
    """A warning, if the rule's points draw on few of the rows that lie in the cells."""
    try:
        used = len(np.unique(rows.stencil(_points(mesh, cells, rule))[0]))
    except InputError as error:
        raise InputError(f"{rows.name}: {error}") from None
    if used >= _USED_SHARE * len(rows.places):
        return []
    inside = np.count_nonzero(rows_by_cell(mesh, rows.places)[cells].sum(axis=0))
    if used >= _USED_SHARE * inside:
        return []
    return [
        f"{WARNING}{rows.name}: most rows go unused: the cells hold {inside:,}, and draw on"
        f' {used:,}. Set interpolation = "mean" to use them all, which averages their noise out.'
    ]
