"""Backward Euler: each step is a steady program, solved and checked like any other."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

from ddopt.algebra.factors import Factors
from ddopt.core.formulation import Formulation
from ddopt.core.state import State
from ddopt.discretization.discretize import Discretization
from ddopt.discretization.storage import PreviousHead
from ddopt.discretization.timeline import Timeline
from ddopt.errors import InputError
from ddopt.result import Result
from ddopt.solving.conclusion import Account, conclude
from ddopt.solving.first import first_attempt
from ddopt.solving.journal import Journal
from ddopt.solving.overshoot import about_overshoot
from ddopt.solving.proof import Prover
from ddopt.solving.rest import at_rest
from ddopt.solving.settings import Settings
from ddopt.solving.solve import plain_route, solve_law

# Steps whose lengths differ by less than this share are equal but for rounding, and share factors.
_SAME_LENGTH = 1e-9


def march(
    timeline: Timeline, law: Formulation, settings: Settings, clock: Journal
) -> Iterator[Result]:
    """A record for each step, after that of a steady start. `clock` holds the run's time limit."""
    times, start = timeline.levels.tolist(), None
    earlier = None if timeline.initial is None else PreviousHead(timeline.initial, 0.0)
    factors, length = None, math.inf
    for index in range(0 if earlier is None else 1, len(times)):
        t = times[index]
        journal = clock.for_part(f"step {index} of {len(times) - 1}, t = {t:.6g}")
        if index and not math.isclose(t - times[index - 1], length, rel_tol=_SAME_LENGTH):
            factors, length = None, t - times[index - 1]
        try:
            step = timeline.steady() if earlier is None else timeline.step(t, length, earlier)
            factors = factors or Factors(step.equations, step.material.metric)
            record, start = _solve(step, law, settings, journal, factors=factors, start=start)
        except InputError as error:
            raise InputError(f"at t = {t:.9g}: {error}") from error.__cause__
        clock.stopped = journal.stopped
        earlier = (
            PreviousHead(record.u, 0.0) if step.floating else PreviousHead(start.u, step.datum)
        )
        yield replace(record, time=t, notes=record.notes + about_overshoot(step, factors))


def _solve(
    step: Discretization,
    law: Formulation,
    settings: Settings,
    journal: Journal,
    *,
    factors: Factors,
    start: State | None,
) -> tuple[Result, State]:
    first = first_attempt(step.equations, step.material, journal, factors=factors, start=start)
    route = plain_route(step, first, settings, journal)
    prover = None if step.material.depends_on_state else Prover()
    least = first.objective if prover else None
    if (
        prover
        and settings.strategy == "auto"
        and not journal.stopped
        and (rest := at_rest(first, law))
    ):
        attempt, certificate = rest
        account = Account(journal.record(attempt), certificate, *journal.close_page())
        record = conclude(step, account, settings, unconstrained=least)
        return replace(record, exact_penalty=None), attempt.state
    account = solve_law(route, law, first=first, settings=settings, prover=prover)
    record = conclude(step, account, settings, rungs=account.attempt.rungs, unconstrained=least)
    return record, account.attempt.state
