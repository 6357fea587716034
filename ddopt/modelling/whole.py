"""Solve a changed model as a whole, by the usual sequence with a `ModelBackend`."""

from __future__ import annotations

import functools
from dataclasses import replace
from typing import Any

from ddopt.formulations.hard import Hard
from ddopt.formulations.penalty import penalty_towards
from ddopt.modelling import advice
from ddopt.modelling.backend import ModelBackend, ModelMeasures, model_backend
from ddopt.modelling.changes import Changes, as_built
from ddopt.modelling.judging import judge_blocks
from ddopt.modelling.objective import slopes_of
from ddopt.solving.bound import has_exact_penalty
from ddopt.solving.run import STOPS, Run
from ddopt.solving.solution import Attempt, Solution
from ddopt.solving.step import Earlier, Step, start_from_smoothed_data
from ddopt.verification.checks import checks_of
from ddopt.verification.measures import Measures


def solve_whole(model: Any, changes: Changes, run: Run) -> Solution:
    """The solution in the model's formulation, without a bound. The model then holds it."""
    return solve_together(changes, run)[changes.blocks.index(model)]


def solve_together(changes: Changes, run: Run) -> list[Solution]:
    """The solution of each block, in its own formulation. They share their stages."""
    was_solved = advice.has_duals(changes)
    with model_backend(changes, run) as backend:
        found = _solve_with(backend, changes.blocks, was_solved=was_solved)
    attempts, units = judge_blocks(changes), slopes_of(changes).units
    solutions = []
    for index, attempt in enumerate(attempts):
        smoothed = found.smoothed_state and backend.joined.state_of(index, found.smoothed_state)
        own = _under_blocks_law(found, attempt, index=index, unit=float(units[index]))
        solutions.append(replace(own, smoothed_state=smoothed))
    return _explained(changes, found, solutions, run)


def _solve_with(backend: ModelBackend, blocks: list[Any], *, was_solved: bool) -> Solution:
    """Solve the backend's model, which to the sequence is one hard problem, and load the point."""
    material = backend.joined.material(
        [as_built(block).discretization.material for block in blocks]
    )
    material = material.with_fixed_data(backend.base.program.distance)
    start = start_from_smoothed_data(material, backend, Hard())
    earlier = Earlier(backend.base) if was_solved else None
    (found,) = Step(material, start, backend, provable=False, earlier=earlier).solve([Hard()])
    backend.load(found.attempt)
    return found.after(start)


def _under_blocks_law(found: Solution, attempt: Attempt, *, index: int, unit: float) -> Solution:
    """What the sequence `found` for its hard problem, as a solution in a block's formulation.

    `attempt` is the block's last point, whose λ is per `unit` of the objective.
    """
    if not found.has_multiplier:
        checks = {**attempt.extra_checks, **found.attempt.extra_checks}
        checks.pop("model_optimality", None)
        attempt = replace(attempt, extra_checks=checks, optimality_replaced=True)
    solution = replace(found, attempt=attempt, penalty=None, penalties=())
    if not has_exact_penalty(attempt.law):
        return solution
    as_penalty = functools.partial(_as_penalty, final=attempt, index=index, unit=unit)
    return replace(
        solution,
        penalty=found.penalty and as_penalty(found.penalty),
        penalties=tuple(map(as_penalty, found.penalties)),
    )


def _as_penalty(relaxed: Attempt, *, final: Attempt, index: int, unit: float) -> Attempt:
    """Restate a block's part in a stage of the continuation as a solution of `Penalty(R)`.

    `exact_range` and the lower bound can then use it, as they do in a plain solve. In a penalty's
    model the lower weight counts: its own, or the stage's.
    """
    assert isinstance(relaxed.measures, ModelMeasures)
    part, ratio = relaxed.measures.parts[index], float(relaxed.measures.units[index]) / unit
    law = penalty_towards(final.law, min(ratio * relaxed.law.limit, final.law.limit))
    program = replace(final.program, equations=part.program.equations)
    measures = Measures(program, part.state, ratio * part.multiplier, final.measures.datum)
    checks = checks_of(relaxed.measures.residuals)
    return Attempt(law, measures, relaxed.stage, extra_checks=checks, optimality_replaced=True)


def _explained(
    changes: Changes, found: Solution, solutions: list[Solution], run: Run
) -> list[Solution]:
    """The blocks' solutions, each with its status and the cause of any failure."""
    if found.status in STOPS or (found.forced_status and found.attempt.verified):
        return solutions
    diagnosis = functools.cache(lambda: advice.diagnose(changes, found, run))

    def explained(block: Any, solution: Solution) -> Solution:
        attempt = solution.attempt
        if attempt.verified:  # the explanation is about a hard constraint, so it fits no other law
            return solution.with_explanation(found.explanation if attempt.law.ceiling == 0 else "")
        if found.status == "solved":
            return solution.with_explanation(" ".join(advice.remedies(block, changes, attempt)))
        status, cause = diagnosis()
        return solution.with_explanation(cause, "" if status == "not_verified" else status)

    return list(map(explained, changes.blocks, solutions))
