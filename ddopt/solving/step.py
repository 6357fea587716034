"""The one sequence of a solve, for a steady problem, a step in time or a user's model:

    without the law  ->  at rest, or raise the penalty  ->  last stage  ->  lower bound

A `Step` begins with the first of these done. For measured rows, `iterate_data` repeats the raising
of the penalty until the data near the state have settled, and the last stage waits for that.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

from ddopt.arrays import Floats
from ddopt.core.distance import Distance
from ddopt.core.formulation import Formulation
from ddopt.discretization.discretize import Discretization
from ddopt.discretization.material import Material
from ddopt.solving.backend import ArrayBackend, Backend
from ddopt.solving.bound import Prover, exact_range
from ddopt.solving.continuation import Continuation
from ddopt.solving.last_stage import last_stage, solve_for_distance, solve_from_earlier
from ddopt.solving.passes import MAX_SMOOTHED_PASSES, iterate_data
from ddopt.solving.rest import solve_at_rest
from ddopt.solving.run import STOP_EXCEPTIONS, STOPS, Run, StoppedError
from ddopt.solving.settings import PATHS, PenaltyPath
from ddopt.solving.solution import Attempt, Solution

# Gives further laws to solve, from the exact penalty of the last law so far, if it has one.
MoreLaws: TypeAlias = Callable[[float | None], Sequence[Formulation]]

# Under the law, each pass over measured rows is a nonlinear solve.
_MAX_PASSES = 200

# The way from an earlier solution may lead to a poorer local optimum. It is trusted while the gap
# to the bound is at most this many times what a solve from the beginning left.
_GAP_GROWTH = 1.5


def no_more_laws(exact_penalty: float | None) -> Sequence[Formulation]:
    return ()


@dataclass(frozen=True, eq=False)
class Earlier:
    """What the solve of a slightly different program has left to start from.

    point   its solution, judged for the present program
    gap     between the objective and the lower bound, in the last solve from the beginning
    convex  λ at the convex weight in that solve, from which the bound's search sets out
    """

    point: Attempt
    gap: float = math.inf
    convex: Floats | None = None


class Step:
    """One set of equations and data, to be solved under any number of laws that share their work.

    start     the solution without the law, or else the point that a user's model holds
    backend   solves programs for the distance of that start
    provable  whether the objective is d² plus the law's cost, for one fixed distance. Only then is
              there a lower bound
    earlier   a start to try before the continuation
    """

    def __init__(
        self,
        material: Material,
        start: Solution,
        backend: Backend,
        *,
        provable: bool,
        earlier: Earlier | None = None,
        max_passes: int = _MAX_PASSES,
    ) -> None:
        self._material, self._start, self._backend = material, start, backend
        self._run, self._max_passes = backend.run, max_passes
        self._earlier = earlier
        self._prover = Prover(earlier.convex if earlier else None) if provable else None
        self._continuations: dict[Distance, Continuation] = {}

    @staticmethod
    def on_arrays(discretization: Discretization, unconstrained: Solution, run: Run) -> Step:
        """The step for a problem as it was given, from its solution without the law."""
        material, base = discretization.material, unconstrained.attempt
        record_start(unconstrained, material, run)
        backend = ArrayBackend(run, base.under(base.law), discretization.space.cell_nodes)
        return Step(material, unconstrained, backend, provable=not material.depends_on_state)

    def solve(
        self, laws: Sequence[Formulation], more_laws: MoreLaws = no_more_laws
    ) -> list[Solution]:
        """Solve under each law, and then offer each solution as a start to the others."""
        solutions = [self._solve_law(law) for law in laws]
        _, exact_penalty = exact_range(solutions[-1])
        solutions += [self._solve_law(law) for law in more_laws(exact_penalty)]
        if self._run.settings.strategy == "auto":
            self._share_starts(solutions)
        penalties = tuple(penalty for solution in solutions for penalty in solution.penalties)
        return [
            replace(
                solution,
                penalties=penalties,
                smoothed_state=self._start.smoothed_state,
                unconstrained_objective=self._start.attempt.objective if self._prover else None,
            )
            for solution in solutions
        ]

    def _solve_law(self, law: Formulation) -> Solution:
        """Follow paths until one is proved optimal. If the run has to stop, keep the best point."""
        run, start = self._run, self._start
        has_paths = run.settings.strategy == "auto" and not self._material.depends_on_state
        best: Solution | None = None
        try:
            if run.stopped:
                raise StoppedError(run.stopped)
            if has_paths and self._prover:
                best = solve_at_rest(start.attempt, law)
                if best:
                    run.record(best.attempt)
                    return run.take_stages(best)
            if has_paths and self._earlier and not start.attempt.under(law).exact:
                best = self._from_earlier(law, self._earlier)
                if best and (best.is_proved or best.gap <= _GAP_GROWTH * self._earlier.gap):
                    return run.take_stages(best)
            for path in PATHS[: run.settings.paths if has_paths else 1]:
                found = self._follow(law, path, start)
                if best is None or found.attempt.improves_on(best.attempt):
                    best = self._with_bound(found, best)
                if best.is_proved:
                    break
        except STOP_EXCEPTIONS as stop:
            reached = run.best_point(law, start.attempt)
            certificate = best.certificate if best else None
            best = run.stopped_at(Solution(reached, certificate=certificate), stop)
        assert best is not None
        return run.take_stages(best)

    def _from_earlier(self, law: Formulation, earlier: Earlier) -> Solution | None:
        start = self._start.attempt
        continuation = self._continuation(start.program.distance, start)
        found = solve_from_earlier(continuation, law, earlier.point, PATHS[0])
        return self._with_bound(found, None) if found and found.status == "solved" else None

    def _follow(
        self, law: Formulation, path: PenaltyPath, start: Solution, *, try_its_point: bool = False
    ) -> Solution:
        """The law's solution along one path, from the data that `start` was solved for."""
        continuation = self._continuation(start.attempt.program.distance, start.attempt)
        solution = solve_for_distance(continuation, law, path, start if try_its_point else None)
        if solution.attempt.verified:
            solution = iterate_data(
                functools.partial(self._next_pass, path=path),
                solution,
                start=start.attempt.state,
                material=self._material,
                max_passes=self._max_passes,
                run=self._run,
            )
        if solution.status != "solved":
            return solution
        continuation = self._continuation(solution.attempt.program.distance, solution.attempt)
        return replace(last_stage(continuation, solution), history=solution.history)

    def _next_pass(self, distance: Distance, last: Solution, *, path: PenaltyPath) -> Solution:
        """The solution for the next distance, or else `last` with a status that ends the passes."""
        continuation = self._continuation(distance, last.attempt)
        solution = solve_for_distance(continuation, last.attempt.law, path, last)
        rose = solution.attempt.objective > last.attempt.objective + last.attempt.resolution
        if solution.attempt.verified and not (rose and self._material.is_nearest_point):
            return solution
        explanation = "The program for the next assignment reached no better verified point."
        return last.with_explanation(explanation, "not_verified")

    def _continuation(self, distance: Distance, near: Attempt) -> Continuation:
        """The penalties for one distance. `near` is a point that is close to their solutions.

        The two latest are kept: all laws begin with one distance, and a pass ends with the other.
        """
        continuation = self._continuations.pop(distance, None)
        if continuation is None:
            continuation = Continuation(self._backend.for_distance(distance, near))
        latest = list(self._continuations.items())[-1:]
        self._continuations = dict([*latest, (distance, continuation)])
        return continuation

    def _with_bound(self, solution: Solution, earlier: Solution | None) -> Solution:
        """The solution with a lower bound, which is at least that of an earlier solution."""
        if self._prover is None:
            return solution
        self._run.report_progress("proving a lower bound")
        return self._prover.with_bound(solution, earlier.certificate if earlier else None)

    def _share_starts(self, solutions: list[Solution]) -> None:
        """Start each law again from every other's solution that beats its own, until none does."""
        for _ in solutions[1:]:
            before = [solution.attempt for solution in solutions]
            for i in reversed(range(len(solutions))):
                for other in solutions:
                    own = solutions[i]
                    if other is own or own.status in STOPS or self._run.stopped:
                        continue
                    if other.penalty_or_attempt.is_better_start_than(own.attempt):
                        solutions[i] = self._restarted(own, other)
            if before == [solution.attempt for solution in solutions]:
                break

    def _restarted(self, solution: Solution, start: Solution) -> Solution:
        """The solution, or a better one for its law that is reached from `start`."""
        try:
            found = self._follow(solution.attempt.law, PATHS[0], start, try_its_point=True)
            if found.status in STOPS:
                raise StoppedError(found.status)
            if found.status == "solved" and found.attempt.improves_on(solution.attempt):
                found = self._with_bound(found, solution)
                solution = replace(found, stages=solution.stages, seconds=solution.seconds)
        except STOP_EXCEPTIONS as stop:
            cause = STOPS[self._run.record_stop(stop)]
            skipped = f"{cause} A better start from another solution was not followed."
            solution = replace(solution, explanation=f"{solution.explanation} {skipped}".strip())
        return self._run.take_stages(solution)


def record_start(unconstrained: Solution, material: Material, run: Run) -> None:
    """`direct` reports a single stage, unless passes over measured rows came before it."""
    if run.settings.strategy == "auto" or material.depends_on_state:
        run.record(unconstrained.attempt, settled=unconstrained.status == "solved")


def start_from_smoothed_data(material: Material, backend: Backend, law: Formulation) -> Solution:
    """The start for a changed model: the backend's base, or a better one for measured rows.

    The changes may take the state far from the rows that the base has. So the passes start, as
    always, from the solution for the smoothed rows, but with those changes.
    """
    smoothed = material.smoothed_data()
    if smoothed.samples == material.samples:
        return Solution(backend.base)
    point = backend.point_for(smoothed.near(backend.base.state), backend.base)
    step = Step(smoothed, Solution(point), backend, provable=False, max_passes=MAX_SMOOTHED_PASSES)
    (start,) = step.solve([law])
    near = start.attempt if math.isfinite(start.attempt.objective) else point
    point = backend.point_for(material.near(near.state), near)
    return replace(start, attempt=point, smoothed_state=near.state)
