"""Solve a changed model as a whole, by the usual sequence with a `ModelBackend`."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

from ddopt.formulations.hard import Hard
from ddopt.formulations.penalty import penalty_towards
from ddopt.modelling import advice
from ddopt.modelling.backend import ModelBackend, model_backend
from ddopt.modelling.changes import (
    Changes,
    as_built,
)
from ddopt.modelling.judging import judge
from ddopt.solving.bound import has_exact_penalty
from ddopt.solving.passes import MAX_SMOOTHED_PASSES
from ddopt.solving.run import STOPS, Run
from ddopt.solving.solution import Attempt, Solution
from ddopt.solving.step import Step
from ddopt.verification.checks import checks_of
from ddopt.verification.measures import Measures


def solve_whole(model: Any, changes: Changes, run: Run) -> Solution:
    """The solution in the model's formulation, without a bound. The model then holds it."""
    with model_backend(model, changes, run) as backend:
        found = _solve_with(backend)
    return _under_models_law(model, changes, found, run)


def _solve_with(backend: ModelBackend) -> Solution:
    """Solve the backend's model, which to the sequence is one hard problem, and load the point."""
    start = Solution(backend.base)
    material = as_built(backend.model).discretization.material
    material = material.with_fixed_data(backend.base.program.distance)
    smoothed = material.smoothed_data()
    # The user's changes may take the state far from the rows that the model holds. So the passes
    # start, as always, from the solution for the smoothed rows, but with those changes.
    if smoothed.samples != material.samples:
        point = backend.point_for(smoothed.near(backend.base.state), backend.base)
        step = Step(
            smoothed, Solution(point), backend, provable=False, max_passes=MAX_SMOOTHED_PASSES
        )
        (start,) = step.solve([Hard()])
        near = start.attempt if math.isfinite(start.attempt.objective) else point
        point = backend.point_for(material.near(near.state), near)
        start = replace(start, attempt=point, smoothed_state=near.state)
    (found,) = Step(material, start, backend, provable=False).solve([Hard()])
    backend.load(found.attempt)
    return replace(found, stages=start.stages + found.stages, seconds=start.seconds + found.seconds)


def _under_models_law(model: Any, changes: Changes, found: Solution, run: Run) -> Solution:
    """What the sequence `found` for its hard problem, as a solution in the model's formulation."""
    attempt = judge(model, changes)
    if not found.has_multiplier:
        checks = {**attempt.extra_checks, **found.attempt.extra_checks}
        checks.pop("model_optimality", None)
        attempt = replace(attempt, extra_checks=checks, optimality_replaced=True)
    solution = replace(found, attempt=attempt, penalty=None, penalties=())
    if has_exact_penalty(attempt.law) and not changes.objective:
        solution = replace(
            solution,
            penalty=found.penalty and _as_penalty(found.penalty, attempt),
            penalties=tuple(_as_penalty(penalty, attempt) for penalty in found.penalties),
        )

    if found.status in STOPS or (found.forced_status and found.attempt.verified):
        return solution
    if attempt.verified:  # the explanation is about a hard constraint, so it fits no other law
        return solution.with_explanation(found.explanation if attempt.law.ceiling == 0 else "")
    if found.status == "solved":
        return solution.with_explanation(" ".join(advice.remedies(model, changes, attempt)))
    status, cause = advice.diagnose(model, changes, found, run)
    return solution.with_explanation(cause, "" if status == "not_verified" else status)


def _as_penalty(relaxed: Attempt, final: Attempt) -> Attempt:
    """Restate a stage of the backend's continuation as a solution of `Penalty(R)`.

    `exact_range` and the lower bound can then use it, as they do in a plain solve. `final` is the
    model's last point. In a penalty's model the lower weight counts: its own, or the stage's.
    """
    law = penalty_towards(final.law, min(relaxed.law.limit, final.law.limit))
    program = replace(final.program, equations=relaxed.program.equations)
    measures = Measures(program, relaxed.state, relaxed.multiplier, final.measures.datum)
    checks = checks_of(relaxed.measures.residuals)
    return Attempt(law, measures, relaxed.stage, extra_checks=checks, optimality_replaced=True)
