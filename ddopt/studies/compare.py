"""Compare the formulations on one problem: no law, the penalty at several weights, and hard."""

from __future__ import annotations

import contextlib
import functools
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ddopt.arrays import Floats, times
from ddopt.checked import checked
from ddopt.core.formulation import Formulation
from ddopt.discretization.discretize import discretize
from ddopt.errors import InputError
from ddopt.formulations.complementarity import Complementarity
from ddopt.formulations.hard import Hard
from ddopt.formulations.penalty import Penalty
from ddopt.formulations.smoothed import Smoothed
from ddopt.formulations.unconstrained import Unconstrained
from ddopt.io.folders import SOLUTIONS, distinct, plain_name
from ddopt.io.spreadsheet import spread
from ddopt.nlp.registration import NAME
from ddopt.problem.problem import Problem
from ddopt.result import Result, require_solved
from ddopt.solving.run import STOPS, Run
from ddopt.solving.settings import Settings, check_laws
from ddopt.solving.solve import solve_problem
from ddopt.solving.unconstrained import start_without_law
from ddopt.studies.study import Study

if TYPE_CHECKING:
    from ddopt.report.content import Report

# From almost no effect, through the last convex weight, to one that is exact for most data.
_USUAL_WEIGHTS = (1 / 32, 1 / 8, 0.5, 2.0, 8.0)


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Study):
    """`results` runs: unconstrained, penalties by R, smoothed by R, hard, then any others.

    `violating_cells_if_conserved` is the unconstrained solution's count with `conservative=True`.
    It is None unless that solution violates, and one more linear solve gives the count.
    """

    problem: Problem
    results: tuple[Result, ...]
    violating_cells_if_conserved: int | None = None

    def __iter__(self) -> Iterator[Result]:
        return iter(self.results)

    @property
    def unconstrained(self) -> Result:
        return self.of("unconstrained")[0]

    @property
    def penalties(self) -> list[Result]:
        return self.of("penalty")

    @property
    def hard(self) -> Result:
        return self.of("hard")[0]

    @property
    def notes(self) -> list[str]:
        return list(dict.fromkeys(note for result in self.results for note in result.notes))

    @checked
    def of(self, formulation: str) -> list[Result]:
        """The results whose formulation has this name, such as "penalty"."""
        return [result for result in self.results if result.formulation.name == formulation]

    def distances(self) -> Floats:
        """The distance between each two solutions, in the norm of the problem."""
        # With K = LLᵀ that is the plain distance between the vectors (Lᵀe, L⁻¹s).
        root = np.linalg.cholesky(self.hard.metric)
        inverse, scale = np.linalg.inv(root), np.sqrt(self.hard.weights / 2)[:, None]
        vectors = [
            scale * np.hstack([times(root.mT, result.e), times(inverse, result.s)])
            for result in self.results
        ]
        upper = np.zeros((len(vectors),) * 2)
        for i, j in zip(*np.triu_indices(len(upper), 1), strict=True):
            upper[i, j] = np.linalg.norm(vectors[i] - vectors[j])
        return upper + upper.T

    @functools.cached_property
    def distances_to_hard(self) -> list[float]:
        return [result.distance_to(self.hard) for result in self.results]

    def rows(self) -> list[dict[str, Any]]:
        """The rows of results.csv; `pandas.DataFrame` takes them as they are."""
        return [
            spread(result.summary() | {"distance_to_hard": distance})
            for result, distance in zip(self.results, self.distances_to_hard, strict=True)
        ]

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
        from ddopt.report.files import save_study
        from ddopt.report.findings import labels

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

    def __repr__(self) -> str:
        return "Comparison(\n" + "".join(f"    {result!r},\n" for result in self.results) + ")"


@checked
def compare(
    problem: Problem,
    penalties: Sequence[float] | None = None,
    *,
    smoothing: float | None = None,
    complementarity: bool = False,
    formulations: Sequence[Formulation] = (),
    change: Callable[[Any], object] | None = None,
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
    your own. `change` is called with each formulation's model from `build`, to add your own
    constraints. Each steady solution is offered as a start to the others, so the penalty's
    objective never falls as R rises, nor exceeds the hard one. That need not hold in time,
    where each run has its own history, nor for a change that needs the whole model.

    The other keywords are those of `solve`. Raises `NotSolvedError` for the first result that is
    not solved, unless `check` is False.
    """
    check_laws(formulations)
    settings = Settings(
        solver=solver, options=dict(options or {}), time_limit=time_limit, paths=paths
    )

    def penalties_at(weights: Sequence[float]) -> list[Formulation]:
        exact = sorted({Penalty(weight) for weight in weights}, key=lambda penalty: penalty.R)
        smoothed = [] if smoothing is None else [Smoothed(p.R, smoothing) for p in exact]
        return [*exact, *smoothed]

    # Refuse bad values before the work.
    penalties_at(_USUAL_WEIGHTS if penalties is None else penalties)

    # Solved last, and listed after the hard constraint.
    last = [Complementarity(), *formulations] if complementarity else list(formulations)

    def more_laws(exact: float | None) -> list[Formulation]:
        """What to solve after the hard constraint, whose exact penalty decides the weights."""
        # In time each weight is a whole run, and where the law never binds all are the same.
        usual = [2.0] if problem.time and exact == 0 else spanning_weights(exact)
        weighted = penalties_at(usual if penalties is None else penalties)
        return [*(formulation for formulation in weighted if formulation not in last), *last]

    solve: Callable[..., list[Result]] = solve_problem
    if change:
        from ddopt.modelling.comparing import solve_with_change  # others need not load it

        solve = functools.partial(solve_with_change, change=change)
    first, hard, *rest = solve(
        problem, [Unconstrained(), Hard()], settings, progress, more_laws=more_laws
    )
    rest.insert(len(rest) - len(last), hard)
    if check:
        for result in (first, *rest):
            require_solved(result)
    if_conserved = None
    is_stopped = any(result.status in STOPS for result in (first, *rest))
    if first.violating_cells and not (is_stopped or change):
        with contextlib.suppress(KeyboardInterrupt):  # the results are worth more than this count
            if_conserved = violating_cells_if_conserved(problem)
    return Comparison(problem, (first, *rest), if_conserved)


def violating_cells_if_conserved(problem: Problem) -> int | None:
    """The cells that violate without the law, if the default pair gives way to the conserved one.

    None where there is no such pair, or where that takes many solves: steps, passes over measured
    rows, or a search for the observations' weight.
    """
    takes_many_solves = problem.time or problem.measured() or problem.observed
    if problem.conservative or problem.degree or takes_many_solves:
        return None
    try:
        discretization = discretize(replace(problem, conservative=True))
        if discretization.material.depends_on_state:  # a user's own kind of data
            return None
        _, solution = start_without_law(discretization, Run(Settings()))
    except InputError:  # what the other pair cannot solve is no fault of this comparison
        return None
    if solution.status != "solved":
        return None
    measures = solution.attempt.measures
    return int(np.count_nonzero(measures.power > measures.tolerances))


def spanning_weights(exact: float | None) -> list[float]:
    """The usual weights, the exact one, and more wherever that leaves a wide step."""
    weights = set(_USUAL_WEIGHTS)
    if exact is None:
        weights |= {64.0, 1024.0}
    elif exact > 0:
        weights |= {exact, *(weight for weight in (32.0, 256.0, 4096.0) if weight < exact)}
        if exact < 0.5:
            weights |= {float(f"{exact / divisor:.2g}") for divisor in (4, 32)}
    return sorted(weights)
