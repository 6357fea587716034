"""Solve one problem in several formulations, each as a model with the same change of the user's."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from ddopt.core.formulation import Formulation
from ddopt.modelling.changes import changes_in
from ddopt.modelling.model import build, solve_model
from ddopt.modelling.objective import slopes_of
from ddopt.modelling.on_arrays import start_from
from ddopt.problem.problem import Problem
from ddopt.result import Result
from ddopt.solving.run import STOPS
from ddopt.solving.settings import Settings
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
    solved: list[_Solved] = []

    def solve(law: Formulation, start: Result | None = None) -> _Solved:
        model = build(problem, law)
        change(model)
        if start:
            start_from(model, start)
        is_interrupted = any(each.result.status == "interrupted" for each in solved)
        limited = settings.until(time.monotonic() if is_interrupted else deadline)
        result = solve_model(model, limited, progress)
        if is_interrupted and result.status != "solved":
            result = replace(result, status="interrupted", message=STOPS["interrupted"])
        unit = 1.0 if problem.time else float(slopes_of(changes_in(model)).units[0])
        return _Solved(law, result, unit)

    for law in laws:
        solved.append(solve(law))
    for law in more_laws(solved[-1].result.exact_penalty):
        solved.append(solve(law))
    if problem.time is None:
        for i in sorted(range(len(solved)), key=lambda i: -solved[i].law.limit):
            own = solved[i]
            offer = min((other.result for other in solved), key=own.value_of)
            if own.result.status == "solved" and own.prefers(offer):
                found = solve(own.law, start=offer)
                if own.prefers(found.result):
                    solved[i] = found
    note = "Each formulation was solved as a model, with your change."
    return [replace(each.result, notes=(*each.result.notes, note)) for each in solved]


@dataclass(frozen=True, eq=False)
class _Solved:
    """The result for a law. `unit` of its objective count as 1 of d²; < 0 if that is maximized."""

    law: Formulation
    result: Result
    unit: float

    def value_of(self, other: Result) -> float:
        """The other's objective in units of d², with this law's cost; ∞ if it is not allowed."""
        law = self.result.formulation  # with the weight that the user's objective gives it
        if other.status != "solved" or (math.isfinite(law.ceiling) and other.violating_cells):
            return math.inf
        difference = law.cost(other.power) - other.formulation.cost(other.power)
        return other.objective / self.unit + float(other.weights @ difference)

    def prefers(self, other: Result) -> bool:
        own = self.result.objective / self.unit
        return self.value_of(other) < own - GAP_OF_OBJECTIVE * abs(own)
