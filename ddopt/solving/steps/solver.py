"""Hand a Pyomo model to the solver that the user chose."""

from __future__ import annotations

import time
from collections.abc import Callable
from typing import Any

from ddopt.errors import InputError
from ddopt.nlp import pairs, results
from ddopt.nlp.branches import solve_with_pairs
from ddopt.nlp.compiled import Compiled
from ddopt.nlp.external import run_external
from ddopt.nlp.ipopt import run_ipopt
from ddopt.nlp.options import Options
from ddopt.nlp.registration import NAME
from ddopt.solving.attempt import Call
from ddopt.solving.journal import Journal
from ddopt.solving.settings import INTERIOR, Settings
from ddopt.solving.tuning import OWN


def run_solver(
    model: Any,
    compiled: Callable[[], Compiled],
    *,
    label: str,
    tuning: Options,
    settings: Settings,
    journal: Journal,
) -> Call:
    """Leave the solver's point and duals in the model. Only ddopt's IPOPT asks for `compiled`."""
    solver, options, iterations, note = settings.solver, settings.options, None, ""
    if solver == NAME:

        def watch(iteration: int, objective: float, error: float) -> None:
            journal.tell(f"{label}: iteration {iteration}, {objective:.8g}, error {error:.0e}")

        own, deadline = {**OWN, **tuning}, journal.deadline
        if pairs.active_pairs(model):
            program, outcome = solve_with_pairs(model, own, options, deadline)
            results.load(program, outcome.solution)
        else:
            program = compiled()
            outcome = run_ipopt(program, own, options, deadline=deadline, watch=watch)
            program.load(outcome.solution)
        termination, iterations, seconds = outcome.termination, outcome.iterations, outcome.seconds
    elif solver == INTERIOR:
        raise InputError(
            f"{INTERIOR} solves a Problem, not a changed model. Use the default solver."
        )
    else:
        journal.tell(f"{label}: {solver}")
        cold = {key: value for key, value in tuning.items() if "warm_start" not in key}
        started = time.monotonic()
        with pairs.penalized_pairs(model, pairs.WEIGHTS[-1]):
            termination, note = run_external(model, solver, cold, options, journal.deadline)
        seconds = time.monotonic() - started
    users_limit = termination == "iteration_limit" and "max_iter" in options
    return Call(
        solver,
        termination,
        iterations=iterations,
        seconds=seconds,
        points=len(model.points),
        note=note,
        stops=termination in ("interrupted", "time_limit") or users_limit,
    )
