"""From a solution on the arrays to the user's result on the mesh."""

from __future__ import annotations

import functools
import logging
import platform
from collections.abc import Sequence
from dataclasses import asdict, replace
from importlib import metadata

import numpy as np

from ddopt.algebra.lagrangian import local_derivatives
from ddopt.arrays import Floats
from ddopt.core.state import State
from ddopt.discretization.budget import water_budget
from ddopt.discretization.discretize import Discretization
from ddopt.discretization.facet_flux import cell_budgets
from ddopt.formulations.names import is_built_in
from ddopt.nlp.ipopt import ipopt_version
from ddopt.result import Result
from ddopt.solving.accuracy import about_accuracy
from ddopt.solving.bound import exact_range
from ddopt.solving.diagnostics import about_law, about_law_between_points, with_support_by_rows
from ddopt.solving.locking import with_locking
from ddopt.solving.misfits import with_misfits
from ddopt.solving.settings import Settings
from ddopt.solving.solution import Attempt, Solution
from ddopt.solving.unconstrained import solve_linear
from ddopt.verification.checks import checks_of
from ddopt.verification.measures import Measures
from ddopt.version import __version__

# A cell is flat if its gradient is below this share of what it is without the law.
_FLAT = 1e-6

# A gradient below this share of the mesh's largest is rounding, so there is none to flatten.
_ROUNDING = 1e-12


def make_result(
    discretization: Discretization,
    solution: Solution,
    settings: Settings,
    without_law: State | None = None,
) -> Result:
    """The solution in the user's units, with all its figures and notes.

    Some figures compare it with the state `without_law`, which is solved for if it is not given.
    """
    solution, facet_flux = _with_cell_budgets(discretization, solution)
    problem, material, attempt = discretization.problem, discretization.material, solution.attempt
    program, state = attempt.program, attempt.state
    equations, distance = program.equations, program.distance.of_material
    without_law = without_law or solve_linear(program).state
    inexact_penalty, exact_penalty = exact_range(solution)
    data_e, data_s = distance.nearest_data(program.metric, state)
    head = discretization.head(state.u)
    budget = water_budget(discretization, equations, state)
    result = Result(
        name=problem.name,
        formulation=attempt.law,
        status=solution.status,
        message=_message(solution),
        program=attempt.stage.program,
        mesh=problem.mesh,
        degree=problem.degree,
        u=head,
        e=state.e,
        s=state.s,
        inflow=equations.on_nodes(equations.load - discretization.equations.load),
        facet_flux=facet_flux,
        multiplier=attempt.multiplier,
        balance_multiplier=attempt.measures.eta,
        compatibility_multiplier=-local_derivatives(program.distance, attempt.multiplier, state)[0],
        node_positions=discretization.space.coordinates,
        positions=discretization.positions,
        weights=equations.weights,
        metric=program.metric.conductivity,
        data_e=data_e,
        data_s=data_s,
        local_distance=distance.local(state),
        objective=attempt.objective,
        distance_squared=program.distance_squared(state),
        unconstrained_objective=solution.unconstrained_objective,
        lower_bound=solution.certificate.lower_bound if solution.certificate else None,
        globally_optimal=solution.is_proved,
        exact_penalty=exact_penalty,
        inexact_penalty=inexact_penalty,
        violation_tolerance=attempt.measures.tolerance,
        tolerance_share=None if program.factors.zones.uniform else attempt.measures.tolerance_share,
        violation_between_points=discretization.violation_between_points(state),
        violating_data_cells=_violating_data_cells(attempt, len(problem.mesh.cells)),
        flat_cells=_flat_cells(state, without_law, len(problem.mesh.cells)),
        boundary_flux=budget.outflows,
        budget=budget.inflows,
        probes=discretization.probes.read(head),
        well_heads=discretization.terms.wells.heads(head),
        error=discretization.exact_errors.errors(u=head, e=state.e, s=state.s),
        data_error=discretization.exact_errors.errors(e=data_e, s=data_s),
        estimated_conductivity=material.estimated,
        history=solution.history,
        checks=attempt.checks,
        notes=(*problem.mesh.notes, *problem.notes, *discretization.notes, *about_law(attempt)),
        settings=asdict(settings),
        versions=dict(versions()),
        stages=solution.stages,
        seconds=solution.seconds,
    )
    if solution.status == "solved":
        doubts = [
            *about_accuracy(result, attempt, budget),
            *about_law_between_points(result, discretization, without_law),
        ]
        result = replace(result, notes=(*result.notes, *doubts))
    result = with_locking(result, solution, without_law)
    if material.depends_on_state:
        result = with_support_by_rows(result, material, solution)
    if discretization.observations:
        result = with_misfits(result, discretization.observations, attempt)
    return result


def log_warnings(results: Sequence[Result]) -> None:
    for note in dict.fromkeys(note for result in results for note in result.warnings):
        logging.getLogger("ddopt").warning(note)


@functools.cache
def versions() -> dict[str, str]:
    libraries = ("pyomo", "numpy", "scipy", "scikit-fem", "rslab")
    return {
        "ddopt": __version__,
        "python": platform.python_version(),
        "ipopt": ".".join(map(str, ipopt_version())),
        **{name: metadata.version(name) for name in libraries},
    }


def _with_cell_budgets(
    discretization: Discretization, solution: Solution
) -> tuple[Solution, Floats | None]:
    """For a conserved flux: the solution with the check of each cell, and the cells' outflows."""
    if not discretization.problem.conservative:
        return solution, None
    attempt, facets = solution.attempt, discretization.space.tests.cell_tests
    budgets = cell_budgets(discretization, attempt.program.equations, attempt.state)
    error = attempt.measures.cell_budget(budgets.errors, facets, budgets.terms)
    checks = {**attempt.extra_checks, **checks_of({"cell_budget": error})}
    return replace(solution, attempt=replace(attempt, extra_checks=checks)), budgets.outflows


def _message(solution: Solution) -> str:
    """The solution's own message, with any likely cause of its failure."""
    message = solution.message
    if solution.status == "not_verified" and not is_built_in(solution.attempt.law):
        message += (
            " If the solver converged, see that `add_to` states the same law as `ceiling`, `cost`"
            " and `offset`."
        )
    errors = [stage for stage in solution.stages if stage.termination == "solver_error"]
    if solution.status != "solved" and errors:
        solver, note = errors[-1].solver, errors[-1].note
        message += f" The solver {solver} said: {note.removeprefix(f'{solver} says: ')}"
    return message


def _flat_cells(state: State, without_law: State, cells: int) -> int:
    """The number of cells in which the law has levelled the head: with e = 0, any flux obeys it."""
    size, free = (np.linalg.norm(x.e.reshape(cells, -1), axis=1) for x in (state, without_law))
    return int(np.count_nonzero((size < _FLAT * free) & (free > _ROUNDING * free.max())))


def _violating_data_cells(attempt: Attempt, cells: int) -> int:
    """The number of cells in which the data themselves break the law."""
    distance, zero = attempt.program.distance.of_material, 0 * attempt.state.u
    data = Measures(attempt.program, State(zero, distance.centre_e, distance.centre_s), zero)
    return int((data.power > data.tolerances).reshape(cells, -1).any(axis=1).sum())
