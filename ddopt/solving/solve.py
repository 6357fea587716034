"""Solve a problem, steady or in time, under one law or several.

A steady problem is one `Step`, whose laws share their work. A problem in time is a `Step` for each
time, by backward Euler, and each law goes through all of them by itself.
"""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

from ddopt.algebra.factors import Factors
from ddopt.core.formulation import Formulation
from ddopt.discretization.discretize import discretize, naming_origin
from ddopt.discretization.storage import PreviousHead
from ddopt.discretization.timeline import Timeline, naming_time
from ddopt.problem.problem import Problem
from ddopt.result import Result
from ddopt.series import FinishedStep, Series
from ddopt.solving.conclusion import log_warnings, make_result
from ddopt.solving.diagnostics import about_overshoot
from ddopt.solving.run import STOPS, Run
from ddopt.solving.settings import Settings, check_laws, check_solver
from ddopt.solving.step import MoreLaws, Step, no_more_laws
from ddopt.solving.unconstrained import start_without_law


def solve_problem(
    problem: Problem,
    laws: Sequence[Formulation],
    settings: Settings,
    progress: Callable[[str], None] | None = None,
    *,
    more_laws: MoreLaws = no_more_laws,
    on_step: Callable[[FinishedStep], None] = lambda _: None,
) -> list[Result]:
    """A result for each of `laws`, and then for each of `more_laws`. `on_step` is for time."""
    check_laws(laws)
    check_solver(settings)
    run = Run(settings, progress)
    run.report_progress("discretizing")
    if problem.time is None:
        discretization, unconstrained = start_without_law(discretize(problem), run)
        solutions = Step.on_arrays(discretization, unconstrained, run).solve(laws, more_laws)
        free = unconstrained.attempt.state
        try:
            results = [make_result(discretization, found, settings, free) for found in solutions]
        except KeyboardInterrupt:  # all the solving is done, so only a second Ctrl-C gives it up
            results = [make_result(discretization, found, settings, free) for found in solutions]
    else:
        with naming_origin(problem):
            timeline = Timeline(problem, problem.time)
            results = [_solve_in_time(timeline, law, run, on_step) for law in laws]
            more = more_laws(results[-1].exact_penalty)
            results += [_solve_in_time(timeline, law, run, on_step) for law in more]
    log_warnings(results)
    return results


def _solve_in_time(
    timeline: Timeline, law: Formulation, run: Run, on_step: Callable[[FinishedStep], None]
) -> Result:
    """The last step's result, with the series of all steps.

    A step that is not solved ends the run, and is the result. A stop returns the step before it.
    """
    started, series, stop = time.monotonic(), Series(timeline), None
    if timeline.initial is not None:
        on_step(series.add_initial_head(timeline.initial))
    try:
        for result in _march(timeline, law, run):
            if series.last and result.status in STOPS:
                stop = result.status
                break
            finished = series.add(result)
            if result.status != "solved":
                break
            on_step(finished)
    except KeyboardInterrupt as interrupt:
        if series.last is None:
            raise
        stop = run.record_stop(interrupt)
    result = series.summed_up(seconds=time.monotonic() - started)
    if stop is None:
        return result
    message = f"{STOPS[stop]} This is the last finished step, at t = {result.time:.9g}."
    return replace(result, status=stop, message=message, globally_optimal=False, exact_penalty=None)


def _march(timeline: Timeline, law: Formulation, run: Run) -> Iterator[Result]:
    """The result of each step in turn, after that of the steady start if the run has one."""
    times, lengths = timeline.levels.tolist(), timeline.lengths()
    previous = None if timeline.initial is None else PreviousHead(timeline.initial, 0.0)
    factors, state = None, None
    for index in range(0 if previous is None else 1, len(times)):
        t, length = times[index], lengths[index]
        run.begin_time_step(f"step {index} of {len(times) - 1}, t = {t:.6g}")
        if index and length != lengths[index - 1]:
            factors = None
        with naming_time(t):
            given = (
                timeline.steady() if previous is None else timeline.step(index, length, previous)
            )
            factors = factors or Factors(given.equations, given.material.metric)
            discretization, unconstrained = start_without_law(given, run, factors, start=state)
            (solution,) = Step.on_arrays(discretization, unconstrained, run).solve([law])
            result = make_result(
                discretization, solution, run.settings, unconstrained.attempt.state
            )
        state = solution.attempt.state
        if discretization.floating:  # only the result's head has the mean zero there
            previous = PreviousHead(result.u, 0.0)
        else:
            previous = PreviousHead(state.u, discretization.datum)
        notes = (*result.notes, *about_overshoot(discretization, factors))
        yield replace(result, time=t, notes=notes)
