"""Without the law the program is linear, and one back-substitution solves it."""

from __future__ import annotations

import time

import numpy as np

from ddopt.formulations.unconstrained import Unconstrained
from ddopt.program import Program
from ddopt.solving.attempt import Attempt, Call
from ddopt.verification.measures import Measures


def solve_linear(program: Program) -> Attempt:
    started, law = time.monotonic(), Unconstrained()
    lagrangian = program.factors.unconstrained(program.distance)
    state, _ = lagrangian.stationary_point(program.equations, program.distance)
    count = len(program.equations.weights)
    call = Call(
        "RSLAB", "converged", iterations=0, seconds=time.monotonic() - started, points=count
    )
    return Attempt(law, Measures(program, state, np.zeros(count)), law.label, call)
