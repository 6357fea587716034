"""Solve a model from `build`, with whatever the user changed, and leave the solution in it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ddopt.core.distance import Distance
from ddopt.errors import InputError
from ddopt.formulations.distance import write_parameters
from ddopt.formulations.hard import Hard
from ddopt.formulations.names import is_built_in
from ddopt.formulations.values import write_duals, write_values
from ddopt.modelling import advice
from ddopt.modelling.build import in_users_units
from ddopt.modelling.diagnosis import diagnose
from ddopt.modelling.extract import conclude_model, judge_model
from ddopt.modelling.origin import (
    Changes,
    accept_fixed_heads,
    changes_in,
    origin_of,
    program_in,
    scope_of,
)
from ddopt.modelling.step import UserModelStep, model_as_step
from ddopt.result import Result
from ddopt.solving.arguments import check_solver
from ddopt.solving.attempt import Attempt
from ddopt.solving.conclusion import Account, conclude
from ddopt.solving.drivers.continuation import Continuation
from ddopt.solving.drivers.recording import Recorded
from ddopt.solving.first import MAX_GUIDE_PASSES, first_attempt
from ddopt.solving.journal import STOPS, Journal
from ddopt.solving.proof import Prover, exact_range
from ddopt.solving.route import Route
from ddopt.solving.settings import Settings
from ddopt.solving.solve import plain_route, solve_law
from ddopt.solving.strategy import Auto, Direct, Strategy


def solve_model(model: Any, settings: Settings, progress: Callable[[str], None] | None) -> Result:
    origin, changes = origin_of(model), changes_in(model)
    check_solver(settings)
    if scope_of(model) is not model:
        raise InputError(
            f"'{model.name}' is a block of a larger model. Solve that with"
            " pyo.SolverFactory('ddopt_ipopt'), and then extract this block."
        )
    journal, law = Journal(settings.time_limit, progress), origin.program.law
    accept_fixed_heads(model)
    if not changes and is_built_in(law):
        return advice.with_doubts(model, changes, _solve_unchanged(model, settings, journal))
    if law.needs_multiplier:
        raise InputError(advice.no_multiplier_for(changes))
    return _solve_changed(model, changes, settings, journal)


def _solve_unchanged(model: Any, settings: Settings, journal: Journal) -> Result:
    """With only other data it is still a plain problem, which has the presolve."""
    discretization, program = origin_of(model).discretization, program_in(model)
    material = discretization.material.with_fixed_data(program.distance)
    first = first_attempt(program.equations, material, journal)
    route = plain_route(replace(discretization, material=material), first, settings, journal)
    prover = None if material.depends_on_state else Prover()
    account = solve_law(route, program.law, first=first, settings=settings, prover=prover)

    attempt = account.attempt
    write_parameters(model, attempt.program.distance)
    write_values(model, attempt.law, in_users_units(discretization, attempt.iterate))
    write_duals(model, attempt.program.distance, attempt.iterate)
    least = None if material.depends_on_state else first.objective
    return conclude(discretization, account, settings, rungs=attempt.rungs, unconstrained=least)


def _solve_changed(model: Any, changes: Changes, settings: Settings, journal: Journal) -> Result:
    with model_as_step(model, changes, settings, journal) as step:
        account = _follow(step, settings, journal)
        found = account.attempt
        step.load(found.program, found.iterate)

    # The verdict is that of `extract`, on the model as the user gets it back.
    judged = judge_model(model, changes)
    law = judged.law
    if found.optimality_waived:
        more = {**judged.more_checks, **found.more_checks}
        more.pop("model_optimality", None)
        judged = replace(judged, more_checks=more, optimality_waived=True)
    # What the drivers say is about a hard constraint, so it fits no other law.
    judged = replace(judged, history=found.history, remark=found.remark if law.ceiling == 0 else "")
    if found.status in STOPS or (found.verdict and found.verified):
        judged = judged.saying(found.remark, found.verdict)
    elif not judged.verified and found.status != "solved":
        status, cause = diagnose(model, changes, found, journal)
        judged = judged.saying(cause, "" if status == "not_verified" else status)
    elif not judged.verified:
        judged = judged.saying(" ".join(advice.remedies(model, changes, judged)))

    _, seconds = journal.close_page()
    account = replace(account, attempt=judged, seconds=account.seconds + seconds)
    record = conclude_model(model, changes, account, settings)
    if law.ceiling == 0 and not changes.objective:
        inexact, exact = exact_range(found, found.rungs)
        record = replace(record, inexact_penalty=inexact, exact_penalty=exact)
    return record


def _follow(step: UserModelStep, settings: Settings, journal: Journal) -> Account:
    """The drivers of a plain solve, with the user's model as their step.

    Whatever its formulation, the model as a whole is the drivers' hard problem: see `step.py`.
    """
    program = program_in(step.model).under(Hard())
    material = origin_of(step.model).discretization.material.with_fixed_data(program.distance)
    latest: dict[Distance, Strategy] = {}

    def strategy_for(distance: Distance, near: Attempt) -> Strategy:
        if distance not in latest:
            base = step.judge(replace(program, distance=distance), near)
            strategy = Auto if settings.strategy == "auto" else Direct
            latest.clear()
            latest[distance] = strategy(Continuation(Recorded(step, journal), base))
        return latest[distance]

    first = step.current(program)
    guided = Account(first)
    # The user's changes may take the state far from the rows that the model holds.
    if material.smoothed_data().samples != material.samples:
        guide = Route(material.smoothed_data(), strategy_for, journal, MAX_GUIDE_PASSES)
        first = step.judge(replace(program, distance=guide.material.near(first.state)), first)
        guided = solve_law(guide, Hard(), first=first, settings=settings, prover=None)
        near = guided.attempt if np.isfinite(guided.attempt.objective) else first
        first = step.judge(replace(program, distance=material.near(near.state)), near)
        first = replace(first, guided=near.state)
    route = Route(material, strategy_for, journal)
    account = solve_law(route, Hard(), first=first, settings=settings, prover=None)
    return replace(
        account, stages=guided.stages + account.stages, seconds=guided.seconds + account.seconds
    )
