"""From an attempt on the arrays to a result on the mesh."""

from __future__ import annotations

import functools
import logging
import platform
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from importlib import metadata

import numpy as np

from ddopt.algebra.lagrangian import local_derivatives
from ddopt.core.state import State
from ddopt.discretization.discretize import Discretization
from ddopt.formulations.names import is_built_in
from ddopt.nlp.ipopt import ipopt_version
from ddopt.result import Result, Stage
from ddopt.solving import cautions
from ddopt.solving.agreement import agreement
from ddopt.solving.attempt import Attempt
from ddopt.solving.evidence import gather_evidence
from ddopt.solving.proof import exact_range
from ddopt.solving.settings import Settings
from ddopt.verification.certificate import Certificate
from ddopt.verification.measures import Measures
from ddopt.version import __version__

_MAY_DISAGREE = (
    " If the solver converged, see that `add_to` states the same law as `ceiling`, `cost` and"
    " `offset`."
)


@dataclass(frozen=True, eq=False)
class Account:
    """A law's last attempt, its lower bound, and the work that went into them."""

    attempt: Attempt
    certificate: Certificate | None = None
    stages: tuple[Stage, ...] = ()
    seconds: float = 0.0
    guided: State | None = None  # see `Attempt`


def conclude(
    discretization: Discretization,
    account: Account,
    settings: Settings,
    *,
    rungs: Sequence[Attempt] = (),
    unconstrained: float | None = None,
) -> Result:
    """`rungs` are the penalties solved, and `unconstrained` is the optimum without the law."""
    attempt, certificate = account.attempt, account.certificate
    problem, material = discretization.problem, discretization.material
    law, program, state = attempt.law, attempt.program, attempt.state
    equations, distance = program.equations, program.distance.of_material

    has_penalty = law.limit > 0 and (law.spares_admissible_points or not law.has_cost)
    inexact, exact = exact_range(attempt, rungs) if has_penalty else (None, None)
    outside = material.outside(state) if material.depends_on_state else None
    evidence = gather_evidence(material, attempt, account.guided)
    notes = [*problem.mesh.notes, *problem.notes]
    notes += [*discretization.notes, *cautions.about_law(attempt), *evidence.notes]
    notes += (
        [] if outside is None else cautions.about_rows(attempt, outside, material.is_nearest_point)
    )
    agreed = agreement(discretization.observations, attempt)
    notes += agreed.notes
    doubted = attempt.status == "not_verified" and not is_built_in(law)
    data = Measures(program, State(0 * state.u, distance.centre_e, distance.centre_s), 0 * state.u)
    violating_data = (data.power > data.tolerance).reshape(len(problem.mesh.cells), -1)
    data_e, data_s = distance.nearest_data(program.metric, state)
    head = discretization.head(state.u)
    return Result(
        name=problem.name,
        formulation=law,
        status=attempt.status,
        message=attempt.message + _MAY_DISAGREE * doubted + _complaint(account),
        program=attempt.origin,
        mesh=problem.mesh,
        degree=problem.degree,
        u=head,
        e=state.e,
        s=state.s,
        inflow=equations.load - discretization.equations.load,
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
        unconstrained_objective=unconstrained,
        lower_bound=certificate.lower_bound if certificate else None,
        globally_optimal=bool(
            attempt.status == "solved" and certificate and certificate.closes_gap
        ),
        exact_penalty=exact,
        inexact_penalty=inexact,
        violation_tolerance=attempt.measures.tolerance,
        violation_between_points=discretization.violation_between_points(state),
        violating_data_cells=int(violating_data.any(axis=1).sum()),
        boundary_flux=discretization.boundary.fluxes(
            equations.imbalance(state), state.u, discretization.datum
        ),
        budget=discretization.budget(equations, state),
        probes=discretization.probes.read(head),
        well_heads=discretization.terms.wells.heads(head),
        error=discretization.exact_errors.errors(u=head, e=state.e, s=state.s),
        data_error=discretization.exact_errors.errors(e=data_e, s=data_s),
        estimated_conductivity=material.estimated,
        outside_data_share=(
            None if outside is None else float(np.average(outside, weights=equations.weights))
        ),
        surfaces=evidence.surfaces,
        outlier_rows=evidence.outlier_rows,
        settled=evidence.settled,
        uncertainty=evidence.uncertainty,
        fit_difference=evidence.fit_difference,
        observed=agreed.observed,
        observed_weight=agreed.weight,
        observed_misfit=agreed.misfit,
        gaps=agreed.gaps,
        history=attempt.history,
        checks=attempt.checks,
        notes=tuple(notes),
        settings=asdict(settings),
        versions=dict(versions()),
        stages=account.stages,
        seconds=account.seconds,
    )


def _complaint(account: Account) -> str:
    """What a solver said when it could not run, if that may be why there is no solution."""
    errors = [stage for stage in account.stages if stage.termination == "solver_error"]
    if account.attempt.status == "solved" or not errors:
        return ""
    return f" The solver {errors[-1].solver} said: {errors[-1].note}"


def log_warnings(records: list[Result]) -> list[Result]:
    for note in dict.fromkeys(note for record in records for note in record.warnings):
        logging.getLogger("ddopt").warning(note)
    return records


@functools.cache
def versions() -> dict[str, str]:
    return {
        "ddopt": __version__,
        "python": platform.python_version(),
        "ipopt": ".".join(map(str, ipopt_version())),
        **{
            name: metadata.version(name)
            for name in ("pyomo", "numpy", "scipy", "scikit-fem", "rslab")
        },
    }
