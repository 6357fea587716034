"""Solve a problem in one formulation, or in several that share their work."""

from __future__ import annotations

import contextlib
import logging
import time
from collections.abc import Callable, Sequence

import numpy as np

from ddopt.algebra.factors import Factors
from ddopt.discretization.discretize import discretize
from ddopt.errors import WARNING, InputError
from ddopt.formulations.base import Formulation
from ddopt.nlp.external import find_solver
from ddopt.nlp.ipopt import check_options
from ddopt.nlp.registration import NAME
from ddopt.problem.problem import Problem
from ddopt.result import Record, Stage
from ddopt.solving.assignment.alternation import Progress, first_assignment
from ddopt.solving.assignment.search import Search
from ddopt.solving.journal import Journal, StoppedError
from ddopt.solving.run import Run
from ddopt.solving.settings import Settings
from ddopt.solving.workspace import Workspace


def solve_together(
    problem: Problem,
    formulations: Sequence[Formulation],
    settings: Settings,
    progress: Callable[[str], None] | None = None,
    following: Callable[[float | None], Sequence[Formulation]] = lambda _: (),
) -> list[Record]:
    """Solve each formulation, then offer each solution as a start to the others.

    `following` names more formulations, given the exact penalty of the last of the first ones.
    """
    check_arguments(problem, formulations)
    check_solver(settings)
    space, search = open_workspace(problem, settings, Journal(settings.time_limit, progress))
    runs = [Run(formulation, Progress(space), search) for formulation in formulations]
    runs[0].stages, runs[0].seconds = space.journal.stages, space.journal.elapsed
    stopped = _solve_each(runs, None)
    more = [Run(f, Progress(space), search) for f in following(runs[-1].exact_penalty)]
    stopped = _solve_each(more, stopped)
    runs += more
    with contextlib.suppress(StoppedError):  # the run that met the limit is marked
        for _ in [] if stopped else runs[1:]:
            improved = [run.consider(other) for run in reversed(runs) for other in runs]
            if not any(improved):
                break
    try:
        results = [run.result() for run in runs]
    except KeyboardInterrupt:  # all the work is done, and only a second Ctrl-C gives it up
        results = [run.result() for run in runs]
    for note in dict.fromkeys(note for result in results for note in result.notes):
        if note.startswith(WARNING):
            logging.getLogger("ddopt").warning(note)
    return results


def _solve_each(runs: Sequence[Run], stopped: str | None) -> str | None:
    """Once one run has stopped the whole solve, the others take what has been reached."""
    for run in runs:
        if stopped:
            run.stop(stopped)
            continue
        try:
            run.solve()
        except StoppedError as stop:
            stopped = stop.status
    return stopped


def check_solver(settings: Settings) -> None:
    if settings.solver != NAME:
        find_solver(settings.solver)
    elif settings.options:
        check_options(settings.options)


def check_arguments(problem: object, formulations: Sequence[object]) -> None:
    if not isinstance(problem, Problem):
        raise InputError(f"{problem!r} is not a Problem. Get one from ddopt.load or ddopt.Problem.")
    for formulation in formulations:
        if not isinstance(formulation, Formulation):
            raise InputError(
                f"{formulation!r} is not a formulation. Pass ddopt.Hard(), Unconstrained(),"
                " Penalty(R), Smoothed(R, epsilon) or Complementarity()."
            )


def open_workspace(
    problem: Problem, settings: Settings, journal: Journal
) -> tuple[Workspace, Search | None]:
    """Discretize, and solve without the second law. For measured rows, also give their search."""
    journal.tell("discretizing")
    discretization = discretize(problem)
    started, system = time.monotonic(), discretization.system
    journal.tell("solving without the second law")
    factors = Factors(system)
    search = Search(discretization.samples) if discretization.samples else None
    try:
        if search:
            system = first_assignment(discretization, factors, search, journal)
        space = Workspace(discretization, system, factors, settings, journal)
    except np.linalg.LinAlgError:
        raise InputError(
            "The equations are singular to rounding. Fix a head on every connected part of the"
            " mesh, and keep the conductivity and the reaction within some twelve decades."
        ) from None
    if not search and settings.strategy == "auto":
        base, seconds = space.base, time.monotonic() - started
        journal.record(
            Stage(
                *(base.program, "SuperLU", "converged", base.verified, 0, seconds),
                *(len(system.weights), base.objective),
            )
        )
    return space, search
