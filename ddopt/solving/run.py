"""Solve a problem, steady or in time, and sum up a run's steps in one record."""

from __future__ import annotations

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ddopt.core.formulation import Formulation
from ddopt.discretization.discretize import naming_origin
from ddopt.discretization.timeline import Timeline
from ddopt.notes import UNCODED, Note, as_note
from ddopt.problem.problem import Problem
from ddopt.result import Result
from ddopt.series import INITIAL, FinishedStep, Series, initial_row, step_row
from ddopt.solving.arguments import check_arguments, check_solver
from ddopt.solving.conclusion import log_warnings
from ddopt.solving.drivers.time import march
from ddopt.solving.journal import STOPS, Journal
from ddopt.solving.settings import Settings
from ddopt.solving.solve import solve_together


def solve_problem(
    problem: Problem,
    formulations: Sequence[Formulation],
    settings: Settings,
    progress: Callable[[str], None] | None = None,
    *,
    following: Callable[[float | None], Sequence[Formulation]] = lambda _: (),
    observe: Callable[[FinishedStep], None] = lambda _: None,
) -> list[Result]:
    """As `solve_together`. In time each formulation runs alone, and `observe` sees each step."""
    check_arguments(problem, formulations)
    if problem.time is None:
        return solve_together(problem, formulations, settings, progress, following)
    check_solver(settings)
    clock = Journal(settings.time_limit, progress)
    clock.tell("discretizing")
    with naming_origin(problem):
        timeline = Timeline(problem, problem.time)
        records = [_run(timeline, law, settings, clock, observe) for law in formulations]
        more = following(records[-1].exact_penalty)
        check_arguments(problem, more)
        records += [_run(timeline, law, settings, clock, observe) for law in more]
    return log_warnings(records)


def _run(
    timeline: Timeline,
    law: Formulation,
    settings: Settings,
    clock: Journal,
    observe: Callable[[FinishedStep], None],
) -> Result:
    """A step that is not solved ends the run. A stop returns the last step that was."""
    started, mesh, count = time.monotonic(), timeline.problem.mesh, len(timeline.levels)
    series, notes, index, stop = Series(count), _Notes(), 0, None
    last: Result | None = None
    if (head := timeline.initial) is not None:
        series.add(row := initial_row(timeline.readings(head), timeline.stored_energy(head)))
        observe(FinishedStep(0, mesh, head, row, None, keep=True))
        index = 1
    try:
        for record in march(timeline, law, settings, clock):
            if last and record.status in STOPS:
                stop = record.status
                break
            series.add(row := step_row(record, timeline.stored_energy(record.u)))
            last = notes.add(record)
            if record.status != "solved":
                break
            keep = index % timeline.time.save_every == 0 or index == count - 1
            observe(FinishedStep(index, mesh, record.u, row, record, keep))
            index += 1
    except KeyboardInterrupt as interrupt:
        if last is None:
            raise
        stop = clock.note_stop(interrupt)
    assert last is not None
    whole = _summed_up(last, series, stop)
    seconds = time.monotonic() - started
    return replace(whole, notes=(*timeline.notes, *notes.distinct()), seconds=seconds)


def _summed_up(last: Result, series: Series, stop: str | None) -> Result:
    columns = series.columns
    steps = columns["status"] != INITIAL
    exact, message = columns["exact_penalty"][steps].max(), last.message
    finished = not stop and last.status == "solved"
    if stop:
        message = f"{STOPS[stop]} This is the last finished step, at t = {last.time:.9g}."
    elif last.status != "solved":
        message = f"The run ends at t = {last.time:.9g}, whose step is not solved. {message}"
    elif message:
        message = f"In the last step: {message}"
    return replace(
        last,
        status=stop or last.status,
        message=message,
        series=columns,
        globally_optimal=not stop and bool(columns["globally_optimal"][steps].all()),
        exact_penalty=float(exact) if finished and not np.isnan(exact) else None,
        inexact_penalty=None,
    )


@dataclass
class _Seen:
    note: Note
    time: float | None
    steps: int = 0
    same: bool = True


class _Notes:
    """The first of each kind: notes with one code and one subject are of one kind."""

    def __init__(self) -> None:
        self._kinds: dict[tuple[str, str], _Seen] = {}
        self._steps = 0

    def add(self, record: Result) -> Result:
        self._steps += 1
        for note in map(as_note, record.notes):
            kind = (note.code, note.text if note.code == UNCODED else note.subject)
            seen = self._kinds.setdefault(kind, _Seen(note, record.time))
            seen.steps, seen.same = seen.steps + 1, seen.same and note == seen.note
        return record

    def distinct(self) -> list[str]:
        return [
            seen.note
            if seen.same and seen.steps == self._steps
            else seen.note.followed_by(
                f"(At t = {seen.time:.6g}; so in {seen.steps} of {self._steps} steps.)"
            )
            for seen in self._kinds.values()
        ]
