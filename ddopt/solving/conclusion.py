"""From an answer on the arrays to a result on the mesh."""

from __future__ import annotations

import functools
import math
import platform
from collections.abc import Iterator
from dataclasses import asdict
from importlib import metadata

import numpy as np

from ddopt.algebra.lagrangian import local_derivatives
from ddopt.discretization.system import State
from ddopt.errors import WARNING
from ddopt.formulations.penalty import Penalty
from ddopt.formulations.smoothed import Smoothed
from ddopt.nlp.ipopt import ipopt_version
from ddopt.result import Record
from ddopt.solving import continuation
from ddopt.solving.assignment.search import outside_share
from ddopt.solving.point import Point
from ddopt.solving.strategy import Answer
from ddopt.solving.workspace import Workspace
from ddopt.verification.certificate import CONVEX_LIMIT, Certificate, certify
from ddopt.verification.checks import violation_tolerance
from ddopt.version import __version__

# From this share of the domain on, states outside the sampled range get a note.
_OUTSIDE_NOTE = 0.01

# So does a distance to the nearest measured rows of this share of the state's norm.
_FAR_NOTE = 0.25


def prove(space: Workspace, answer: Answer, earlier: Certificate | None = None) -> Certificate:
    """A lower bound for this field of data, from the multipliers at hand."""
    space.journal.tell("proving a lower bound")
    point, source = answer.point, answer.source
    # A penalty's multipliers stay bounded where the hard program's are not unique.
    multipliers = [source.multiplier] if np.isfinite(source.multiplier).all() else []
    convex = space.solved.get((None, Penalty(CONVEX_LIMIT)))
    usable = convex is not None and convex.verified and point.formulation.limit > CONVEX_LIMIT
    return certify(
        *(space.system, space.dual_value, point.formulation, point.state, multipliers),
        convex.multiplier if convex and usable else None,
        known=earlier.lower_bound if earlier else 0.0,
    )


def conclude(
    space: Workspace,
    answer: Answer,
    certificate: Certificate | None,
    history: tuple[float, ...] = (),
) -> Record:
    discretization, system, point = space.discretization, space.system, answer.point
    problem, state, samples = discretization.problem, point.state, discretization.samples
    solved = answer.status == "solved"
    inexact, exact = None, None
    if math.isinf(point.formulation.limit) or isinstance(point.formulation, Penalty):
        inexact, exact = continuation.exact_range(space, answer.source)

    outside = outside_share(samples, system, state) if samples else None
    data = State(state.u, system.data_e, system.data_s)
    violating_data = data.power > violation_tolerance(system, data)
    return Record(
        name=problem.name,
        formulation=point.formulation,
        status=answer.status,
        message=answer.message,
        program=point.program,
        mesh=problem.mesh,
        degree=problem.degree,
        u=discretization.head(state.u),
        e=state.e,
        s=state.s,
        multiplier=point.multiplier,
        balance_multiplier=point.eta,
        compatibility_multiplier=-local_derivatives(system, point.multiplier, state)[0],
        node_positions=discretization.space.coordinates,
        positions=discretization.positions,
        weights=system.weights,
        metric=system.metric,
        data_e=system.nearest_data(state)[0],
        data_s=system.nearest_data(state)[1],
        local_distance=system.local_distance(state),
        objective=point.objective,
        distance_squared=system.distance_squared(state),
        unconstrained_objective=None if samples else space.base.objective,
        lower_bound=certificate.lower_bound if certificate else None,
        globally_optimal=bool(solved and certificate and certificate.closes_gap),
        exact_penalty=exact,
        inexact_penalty=inexact,
        violation_tolerance=violation_tolerance(system, state),
        violation_between_points=discretization.violation_between_points(state),
        violating_data_cells=int(violating_data.reshape(len(problem.mesh.cells), -1).any(1).sum()),
        boundary_flux=discretization.boundary.fluxes(system.imbalance(state)),
        estimated_conductivity=discretization.estimated_conductivity,
        outside_data_share=outside,
        history=history,
        checks=point.checks,
        notes=(*discretization.notes, *_warnings(space, point, outside)),
        settings=asdict(space.settings),
        versions=dict(versions()),
        stages=tuple(space.journal.stages),
        seconds=space.journal.elapsed,
    )


def _warnings(space: Workspace, point: Point, outside: float | None) -> Iterator[str]:
    energy = point.measures.energy
    if outside is not None and outside >= _OUTSIDE_NOTE:
        yield (
            f"{WARNING}in {outside:.0%} of the domain the state lies outside the sampled range, so"
            " the data do not support the solution there. Measure over a wider range."
        )
    elif outside is not None and (far := (point.measures.distance / energy) ** 0.5) >= _FAR_NOTE:
        yield (
            f"{WARNING}the state lies {far:.0%} of its own norm away from the nearest rows, so the"
            " data are sparse where it matters. Add rows, or for a table set interpolate = true."
        )
    law, density = point.formulation, energy / space.system.weights.sum()
    if isinstance(law, Smoothed) and law.R and law.epsilon > density:
        yield (
            f"{WARNING}ε = {law.epsilon:g} exceeds the typical |e·s| of {density:.2g}, so the"
            " penalty pushes on admissible states too. Choose ε well below that."
        )


@functools.cache
def versions() -> dict[str, str]:
    return {
        "ddopt": __version__,
        "python": platform.python_version(),
        "ipopt": ".".join(map(str, ipopt_version())),
        **{name: metadata.version(name) for name in ("pyomo", "numpy", "scipy", "scikit-fem")},
    }
