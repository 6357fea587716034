"""The hard constraint beside the penalty, on one problem."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ddopt.arrays import Floats
from ddopt.errors import InputError, NotSolvedError
from ddopt.formulations.base import Formulation
from ddopt.formulations.complementarity import Complementarity
from ddopt.formulations.hard import Hard
from ddopt.formulations.penalty import Penalty
from ddopt.formulations.smoothed import Smoothed
from ddopt.formulations.unconstrained import Unconstrained
from ddopt.nlp.registration import NAME
from ddopt.problem.problem import Problem
from ddopt.result import Result
from ddopt.solving.settings import Settings
from ddopt.solving.solve import solve_together

# From almost no effect, through the last convex weight, to one that is exact for most data.
_USUAL_WEIGHTS = (1 / 32, 1 / 8, 0.5, 2.0, 8.0)


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """`results` runs: unconstrained, penalties by R, smoothed by R, hard, complementarity."""

    problem: Problem
    results: tuple[Result, ...]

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

    def of(self, formulation: str) -> list[Result]:
        return [result for result in self.results if result.formulation.name == formulation]

    def distances(self) -> Floats:
        """The distance between each two solutions, in the norm of the problem."""
        upper = np.zeros((len(self.results),) * 2)
        for i, j in zip(*np.triu_indices(len(upper), 1), strict=True):
            upper[i, j] = self.results[i].distance_to(self.results[j])
        return upper + upper.T

    def rows(self) -> list[dict[str, Any]]:
        """The rows of results.csv; `pandas.DataFrame` takes them as they are."""
        return [r.summary() | {"distance_to_hard": r.distance_to(self.hard)} for r in self.results]

    # These two hand over to the report layer, which they import only when called.

    def save(self, directory: str | os.PathLike[str], *, report: bool = True) -> None:
        """Write results.csv, and unless told otherwise report.html."""
        from ddopt.report.files import save_comparison

        save_comparison(self, directory, report=report)

    def _repr_html_(self) -> str:
        from ddopt.report.notebook import comparison_html

        return comparison_html(self)

    def __repr__(self) -> str:
        return "Comparison(\n" + "".join(f"    {result!r},\n" for result in self.results) + ")"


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

    if penalties is not None and not np.iterable(penalties):
        raise InputError(f"penalties is {penalties!r}. Give a list of weights, as in [0.5, 2, 8].")

    def at(weights: Sequence[float]) -> list[Formulation]:
        exact = sorted({Penalty(weight) for weight in weights}, key=lambda penalty: penalty.R)
        smoothed = [] if smoothing is None else [Smoothed(p.R, smoothing) for p in exact]
        return [*exact, *smoothed]

    at(_USUAL_WEIGHTS if penalties is None else penalties)  # refuse bad values before the work

    def following(exact: float | None) -> list[Formulation]:
        last = [Complementarity()] if complementarity else []
        return [*at(spanning_weights(exact) if penalties is None else penalties), *last]

    settings = Settings("auto", solver, dict(options or {}), time_limit, True, paths)
    first, hard, *rest = solve_together(
        problem, [Unconstrained(), Hard()], settings, progress, following
    )
    rest.insert(len(rest) - complementarity, hard)
    for result in (first, *rest):
        if check and result.status != "solved":
            raise NotSolvedError(result)
    return Comparison(problem, (first, *rest))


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
