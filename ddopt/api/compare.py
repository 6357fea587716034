"""Compare the formulations on one problem."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from ddopt.api.result import Result, deliver
from ddopt.nlp.registration import NAME
from ddopt.problem.problem import Problem
from ddopt.solving.settings import Settings
from ddopt.studies.compare import Lineup, solve_lineup


class Comparison(Lineup[Result]):
    """`results` runs: unconstrained, penalties by R, smoothed by R, hard, complementarity."""

    def save(self, directory: str | os.PathLike[str], *, report: bool = True) -> None:
        """Write results.csv, and unless told otherwise report.html."""
        from ddopt.report.files import save_comparison

        save_comparison(self, directory, report=report)

    def _repr_html_(self) -> str:
        from ddopt.report.notebook import comparison_html

        return comparison_html(self)


def compare(
    problem: Problem,
    penalties: Sequence[float] | None = None,
    *,
    smoothing: float | None = None,
    complementarity: bool = False,
    solver: str = NAME,
    options: Mapping[str, Any] | None = None,
    time_limit: float | None = None,
    paths: int = 1,
    progress: Callable[[str], None] | None = None,
    check: bool = True,
) -> Comparison:
    """Solve without the law, under the penalty at each R, and under the hard constraint.

    Without `penalties`, the weights run from almost no effect to the first exact one. `smoothing`
    adds the smoothed penalty with that ε at each R. Each solution is offered as a start to the
    others, so the penalty's objective never falls as R rises, nor exceeds the hard one.

    The other keywords are those of `solve`. Raises `NotSolvedError` for the first result that is
    not solved, unless `check` is False.
    """
    records = solve_lineup(
        problem,
        penalties,
        smoothing=smoothing,
        complementarity=complementarity,
        settings=Settings("auto", solver, dict(options or {}), time_limit, True, paths),
        progress=progress,
    )
    return Comparison(problem, tuple(deliver(record, check=check) for record in records))
