"""The solution without the law, from which every solve starts."""

from __future__ import annotations

import time
from dataclasses import replace

import numpy as np

from ddopt.algebra.factors import Factors
from ddopt.core.distance import Distance
from ddopt.core.equations import Equations
from ddopt.core.state import State
from ddopt.discretization.material import Material
from ddopt.errors import InputError
from ddopt.formulations.unconstrained import Unconstrained
from ddopt.program import Program
from ddopt.solving.attempt import Attempt
from ddopt.solving.drivers.reassignment import reassign
from ddopt.solving.journal import Journal
from ddopt.solving.steps.linear import solve_linear

# A pass over the rows is one back-substitution. One over their guide is a factorization.
_MAX_PASSES, MAX_GUIDE_PASSES = 2000, 40


def first_attempt(
    equations: Equations,
    material: Material,
    journal: Journal,
    *,
    factors: Factors | None = None,
    start: State | None = None,
) -> Attempt:
    """A step in time may bring the `factors` of its matrices, and the last state as a `start`."""
    journal.tell("solving without the second law")
    started, shared = time.monotonic(), factors or Factors(equations, material.metric)

    def solve(distance: Distance, _: object = None) -> Attempt:
        return solve_linear(Program(equations, distance, Unconstrained(), shared))

    def settle(data: Material, state: State, max_passes: int) -> Attempt:
        first = solve(data.near(state))
        return reassign(
            solve, first, start=state, material=data, max_passes=max_passes, journal=journal
        )

    try:
        starts, guided = [start or shared.darcy_state(equations)], None
        if (guide := material.smoothed_data()).samples != material.samples:
            guided = settle(guide, starts[0], MAX_GUIDE_PASSES).state
            # The last step's state does not obey these equations, so it is no candidate.
            starts = [guided] if start else [*starts, guided]
            starts.sort(key=lambda state: material.near(state).squared(equations.weights, state))
        attempt = settle(material, starts[0], _MAX_PASSES)
    except np.linalg.LinAlgError:
        raise InputError(
            "The equations are singular to rounding. Fix a head on every connected part of the"
            " mesh, and keep the conductivity and the reaction within some twelve decades."
        ) from None
    call = replace(
        attempt.call,
        termination=attempt.verdict or "converged",
        iterations=len(attempt.history),
        seconds=time.monotonic() - started,
    )
    origin = "unconstrained alternation" if material.depends_on_state else attempt.origin
    return replace(attempt, origin=origin, call=call, guided=guided)
