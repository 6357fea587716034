"""Compare the formulations on one problem."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from ddopt.api.result import Result, deliver
from ddopt.api.study import Study
from ddopt.checked import checked
from ddopt.core.formulation import Formulation
from ddopt.nlp.registration import NAME
from ddopt.problem.problem import Problem
from ddopt.report.content import Report
from ddopt.report.files import save_study
from ddopt.report.findings import labels
from ddopt.solving.settings import Settings
from ddopt.studies.compare import Lineup, solve_lineup
from ddopt.studies.folders import SOLUTIONS, distinct, plain_name


class Comparison(Lineup[Result], Study):
    """`results` runs: unconstrained, penalties by R, smoothed by R, hard, then any others."""

    @checked
    def save(
        self,
        directory: str | os.PathLike[str],
        *,
        report: bool = True,
        figures: str | None = None,
        solutions: bool = False,
    ) -> None:
        """Write results.csv, and unless told otherwise report.html.

        figures    "pdf", "svg" or "png" writes each figure of the report to figures/
        solutions  writes each result's files to a folder of its own in solutions/
        """
        names = distinct(plain_name(label) for label in labels(self).values())
        kept = dict(zip(names, self.results, strict=True)) if solutions else {}
        rows = self.rows()
        for row, name in zip(rows, kept, strict=False):
            row["solution"] = f"{SOLUTIONS}/{name}"
        save_study(
            Path(directory),
            "compare",
            rows=rows,
            describe=self._report,
            page=report,
            figures=figures,
            solutions=kept,
        )

    def _report(self) -> Report:
        from ddopt.report.comparison.report import comparison_report

        return comparison_report(self)

    def _repr_html_(self) -> str:
        from ddopt.report.notebook import comparison_html

        return comparison_html(self)


@checked
def compare(
    problem: Problem,
    penalties: Sequence[float] | None = None,
    *,
    smoothing: float | None = None,
    complementarity: bool = False,
    formulations: Sequence[Formulation] = (),
    solver: str = NAME,
    options: Mapping[str, Any] | None = None,
    time_limit: float | None = None,
    paths: int = 1,
    progress: Callable[[str], None] | None = None,
    check: bool = True,
) -> Comparison:
    """Solve without the law, under the penalty at each R, and under the hard constraint.

    Without `penalties`, the weights run from almost no effect to the first exact one. `smoothing`
    adds the smoothed penalty with that ε at each R, and `formulations` adds any others, such as
    your own. Each solution is offered as a start to the others, so the penalty's objective never
    falls as R rises, nor exceeds the hard one.

    The other keywords are those of `solve`. Raises `NotSolvedError` for the first result that is
    not solved, unless `check` is False.
    """
    records = solve_lineup(
        problem,
        penalties,
        smoothing=smoothing,
        complementarity=complementarity,
        further=list(formulations),
        settings=Settings(
            solver=solver,
            options=dict(options or {}),
            time_limit=time_limit,
            paths=paths,
        ),
        progress=progress,
    )
    return Comparison(problem, tuple(deliver(record, check=check) for record in records))
