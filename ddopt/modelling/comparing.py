"""Solve one problem in several formulations, each as a model with the same change of the user's."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

from ddopt.core.formulation import Formulation
from ddopt.modelling.model import build
from ddopt.modelling.on_arrays import start_from
from ddopt.modelling.steps import solve_steady_or_in_time
from ddopt.problem.problem import Problem
from ddopt.result import Result
from ddopt.solving.run import STOPS
from ddopt.solving.settings import NO_TIME, Settings
from ddopt.solving.step import MoreLaws
from ddopt.verification.certificate import GAP_OF_OBJECTIVE


def solve_with_change(
    problem: Problem,
    laws: Sequence[Formulation],
    settings: Settings,
    progress: Callable[[str], None] | None = None,
    *,
    more_laws: MoreLaws,
    change: Callable[[Any], object],
) -> list[Result]:
    """As `solve_problem`. A steady solution is offered as a start to any law that prefers it."""
    deadline = time.monotonic() + (settings.time_limit or math.inf)
    results: list[Result] = []

    def solve(law: Formulation, start: Result | None = None) -> Result:
        model = build(problem, law)
        change(model)
        if start:
            start_from(model, start)
        is_interrupted = any(result.status == "interrupted" for result in results)
        left = NO_TIME if is_interrupted else max(deadline - time.monotonic(), NO_TIME)
        limited = replace(settings, time_limit=left if math.isfinite(left) else None)
        result = solve_steady_or_in_time(model, limited, progress)
        if is_interrupted and result.status != "solved":
            return replace(result, status="interrupted", message=STOPS["interrupted"])
        return result

    for law in laws:
        results.append(solve(law))
    for law in more_laws(results[-1].exact_penalty):
        results.append(solve(law))
    if problem.time is None:
        for i in sorted(range(len(results)), key=lambda i: -results[i].formulation.limit):
            own = results[i]
            offer = min(results, key=lambda other: _objective_under(own.formulation, other))
            if own.status == "solved" and _is_lower(_objective_under(own.formulation, offer), own):
                found = solve(own.formulation, start=offer)
                if found.status == "solved" and _is_lower(found.objective, own):
                    results[i] = found
    return results


def _objective_under(law: Formulation, result: Result) -> float:
    """The result's objective with this law's cost in place of its own; ∞ if it is not allowed."""
    if result.status != "solved" or (math.isfinite(law.ceiling) and result.violating_cells):
        return math.inf
    difference = law.cost(result.power) - result.formulation.cost(result.power)
    return result.objective + float(result.weights @ difference)


def _is_lower(objective: float, result: Result) -> bool:
    return objective < result.objective - GAP_OF_OBJECTIVE * abs(result.objective)
