"""Solve a problem under one law, or under several that share their work."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from dataclasses import replace

from ddopt.core.distance import Distance
from ddopt.core.formulation import Formulation
from ddopt.discretization.discretize import Discretization, discretize
from ddopt.nlp.registration import NAME
from ddopt.problem.problem import Problem
from ddopt.result import Result
from ddopt.solving.arguments import check_arguments, check_solver
from ddopt.solving.attempt import Attempt
from ddopt.solving.conclusion import Account, conclude, log_warnings
from ddopt.solving.drivers.continuation import Continuation
from ddopt.solving.drivers.presolve import Presolve
from ddopt.solving.drivers.recording import Recorded
from ddopt.solving.drivers.start import FastStart
from ddopt.solving.first import first_attempt
from ddopt.solving.journal import STOPS, Journal, StoppedError
from ddopt.solving.proof import Prover, exact_range
from ddopt.solving.route import Route
from ddopt.solving.settings import INTERIOR, PATHS, Settings
from ddopt.solving.steps.interior import InteriorStep
from ddopt.solving.steps.linear import solve_linear
from ddopt.solving.steps.model import ModelStep
from ddopt.solving.strategy import Auto, Direct, Strategy, beats
from ddopt.solving.weighing import weigh_observations

__all__ = ["check_solver", "plain_route", "solve_law", "solve_together"]


def solve_together(
    problem: Problem,
    formulations: Sequence[Formulation],
    settings: Settings,
    progress: Callable[[str], None] | None = None,
    following: Callable[[float | None], Sequence[Formulation]] = lambda _: (),
) -> list[Result]:
    """Solve each formulation, then offer each solution as a start to the others.

    `following` names more formulations, given the exact penalty of the last of the first ones.
    """
    check_arguments(problem, formulations)
    check_solver(settings)
    journal = Journal(settings.time_limit, progress)
    journal.tell("discretizing")
    discretization = weigh_observations(discretize(problem), journal)
    first = first_attempt(discretization.equations, discretization.material, journal)
    route = plain_route(discretization, first, settings, journal)
    prover = None if discretization.material.depends_on_state else Prover()

    solve = functools.partial(solve_law, route, first=first, settings=settings, prover=prover)
    accounts = [solve(law) for law in formulations]
    last = accounts[-1].attempt
    more = following(exact_range(last, last.rungs)[1])
    check_arguments(problem, more)
    accounts += [solve(law) for law in more]
    if settings.strategy == "auto":
        _share_starts(route, accounts, prover)

    def records() -> list[Result]:
        rungs = [rung for account in accounts for rung in account.attempt.rungs]
        least = None if discretization.material.depends_on_state else first.objective
        return [
            conclude(discretization, account, settings, rungs=rungs, unconstrained=least)
            for account in accounts
        ]

    try:
        return log_warnings(records())
    except KeyboardInterrupt:  # all the work is done, and only a second Ctrl-C gives it up
        return log_warnings(records())


def plain_route(
    discretization: Discretization, first: Attempt, settings: Settings, journal: Journal
) -> Route:
    """The steps and drivers for a problem as it was given. `first` is logged as a stage."""
    if settings.strategy == "auto" or discretization.material.depends_on_state:
        journal.record(first)

    @functools.lru_cache(maxsize=2)  # the laws share the first distance, and a pass the latest
    def strategy_for(distance: Distance) -> Strategy:
        if distance is first.program.distance:
            base = first.under(first.law)
        else:
            base = solve_linear(replace(first.program, distance=distance))
        own = settings.solver == INTERIOR
        step = (InteriorStep if own else ModelStep)(settings, journal)
        solver = Recorded(step, journal)
        if settings.strategy == "direct":
            return Direct(Continuation(solver, base))
        if settings.presolve and not own:
            solver = Presolve(step, journal, base=base, cell_nodes=discretization.space.cell_nodes)
        # Any other solver was chosen to be seen at work, so it gets every stage.
        fast = settings.solver in (NAME, INTERIOR)
        return Auto(Continuation(FastStart(solver, settings) if fast else solver, base))

    return Route(discretization.material, lambda distance, _: strategy_for(distance), journal)


def solve_law(
    route: Route, law: Formulation, *, first: Attempt, settings: Settings, prover: Prover | None
) -> Account:
    """Follow paths until one is proved optimal. If it has to stop, keep the best point."""
    journal, certificate = route.journal, None
    several = settings.strategy == "auto" and not route.material.depends_on_state
    try:
        if journal.stopped:
            raise StoppedError(journal.stopped)
        attempt = None
        for path in PATHS[: settings.paths if several else 1]:
            other = route.follow(law, first, path=path)
            if attempt is None or other.improves_on(attempt):
                attempt = other
                if prover:
                    journal.tell("proving a lower bound")
                    certificate = prover.prove(attempt, certificate)
            if certificate and certificate.closes_gap and attempt.verified:
                break
    except (StoppedError, KeyboardInterrupt) as stop:
        attempt = journal.best_reached(law, first, journal.note_stop(stop))
    assert attempt is not None
    stages, seconds = journal.close_page()
    return Account(attempt, certificate, stages, seconds, guided=first.guided)


def _share_starts(route: Route, accounts: list[Account], prover: Prover | None) -> None:
    """Start each law again from every other's solution that beats its own, until none does."""
    for _ in accounts[1:]:
        before = [account.attempt for account in accounts]
        for i in reversed(range(len(accounts))):
            for other in accounts:
                offer, own = other.attempt, accounts[i].attempt
                possible = (
                    offer is not own and own.status not in STOPS and not route.journal.stopped
                )
                if possible and beats(offer.source or offer, own):
                    accounts[i] = _restarted(route, accounts[i], offer, prover)
        if before == [account.attempt for account in accounts]:
            break


def _restarted(route: Route, account: Account, offer: Attempt, prover: Prover | None) -> Account:
    attempt, certificate = account.attempt, account.certificate
    try:
        other = route.follow(attempt.law, offer, offered=True)
        if other.status in STOPS:
            raise StoppedError(other.status)
        if other.status == "solved" and other.improves_on(attempt):
            attempt, certificate = other, prover.prove(other, certificate) if prover else None
    except (StoppedError, KeyboardInterrupt) as stop:
        cause = STOPS[route.journal.note_stop(stop)]
        remark = f"{attempt.remark} {cause} A better start from another solution was not followed."
        attempt = attempt.saying(remark.strip(), attempt.verdict)
    stages, seconds = route.journal.close_page()
    stages, seconds = account.stages + stages, account.seconds + seconds
    return Account(attempt, certificate, stages, seconds, guided=account.guided)
