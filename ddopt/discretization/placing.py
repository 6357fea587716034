"""Find the scattered rows anywhere in a problem, and put them on its mesh."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ddopt.arrays import Ints
from ddopt.discretization import reference
from ddopt.discretization.interpolation import coefficient_values, coverage_notes, field_values
from ddopt.problem.problem import Problem
from ddopt.problem.scattered import Scattered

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
        found, said = coefficient_values(named, problem.mesh, cells, degree)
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
                named = replace(rows, name=rows.name or f"boundary.{name}")
                notes += coverage_notes(named, problem.mesh)
    if not notes:
        return problem
    distinct = tuple(dict.fromkeys([*problem.notes, *notes]))
    return replace(result, data=data, regions=regions, notes=distinct)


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
