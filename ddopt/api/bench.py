"""Benchmark formulations, strategies, solvers and options."""

from __future__ import annotations

import numbers
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from ddopt.api.batch import Runs, check_progress, working_folder
from ddopt.api.study import as_dictionary, as_list
from ddopt.core.formulation import Formulation
from ddopt.errors import InputError
from ddopt.formulations.names import formulation_named
from ddopt.io.spreadsheet import spread
from ddopt.nlp.registration import NAME
from ddopt.problem.problem import Problem
from ddopt.report.content import Report
from ddopt.studies import bench as runs
from ddopt.studies.batch import Plan, run_batch
from ddopt.version import __version__


@dataclass(frozen=True, eq=False, repr=False)
class Benchmark(Runs):
    """The runs of `ddopt.bench`. A row has its `instance`, `configuration` and `success`."""

    time_limit: float
    _command = "bench"

    def _report(self) -> Report:
        from ddopt.report.bench import bench_report

        return bench_report(self._batch, self.time_limit)

    def _repr_html_(self) -> str:
        from ddopt.report.notebook import bench_html

        return bench_html(self._batch, self.time_limit)


def bench(
    cases: Sequence[str | os.PathLike[str] | Problem] = (),
    *,
    parameters: Mapping[str, float | str] | None = None,
    suite: str = "standard",
    seed: int = 0,
    formulations: Sequence[str | Formulation] = ("hard", "penalty", "complementarity"),
    penalties: Sequence[float] = (16.0,),
    smoothing: float = 0.02,
    strategies: Sequence[str] = ("auto", "direct"),
    solvers: Sequence[str] = (NAME,),
    options: Mapping[str, Any] | None = None,
    option_sets: Mapping[str, Mapping[str, Any]] | None = None,
    time_limit: float = 60.0,
    jobs: int = 1,
    scheduler: str | None = None,
    out: str | os.PathLike[str] | None = None,
    progress: Callable[[str], None] | None = None,
) -> Benchmark:
    """Solve every case with every formulation, strategy, solver and set of options, and time it.

    cases         case files, with their `parameters`, or problems; without any, the built-in
                  `suite`, "standard" or "quick", drawn with `seed`
    formulations  names or formulations; "penalty" and "smoothed" run at each of `penalties`
    options       for every run; `option_sets` has, by label, further options to compare
    time_limit    for each run, in seconds

    `jobs`, `scheduler`, `out` and `progress` are those of `sweep`.
    """
    if not isinstance(time_limit, numbers.Real):
        raise InputError(f"The time limit is {time_limit!r}. Give a positive number of seconds.")
    check_progress(progress)
    shared = as_dictionary("options", options)
    sets = {
        label: shared | as_dictionary(f"option_sets: {label}", own)
        for label, own in as_dictionary("option_sets", option_sets).items()
    }
    planned = runs.bench_jobs(
        _instances(cases, as_dictionary("parameters", parameters), suite=suite, seed=seed),
        formulations=_formulations(formulations, penalties, smoothing),
        strategies=as_list("strategies", strategies, str, "names"),
        solvers=as_list("solvers", solvers, str, "names"),
        option_sets=sets or {"": shared},
        time_limit=time_limit,
    )
    if not planned:
        raise InputError("There is nothing to run. Give a formulation, a strategy and a solver.")
    with working_folder(out) as folder:
        plan = Plan(
            command="bench",
            directory=folder,
            parallel=jobs,
            scheduler=scheduler,
            reusable=lambda row: row["ddopt_version"] == __version__,  # else its time is another's
        )
        batch = run_batch(planned, plan, progress)
    rows = [spread(row) for row in runs.judge(batch.rows)]
    return Benchmark(replace(batch, rows=rows), time_limit)


def _instances(
    cases: object, parameters: Mapping[str, float | str], *, suite: str, seed: int
) -> runs.Instances:
    given = as_list("cases", cases, str | os.PathLike | Problem, "case files or problems")
    if parameters and all(isinstance(case, Problem) for case in given):
        raise InputError("--set applies to case files. Name one, or leave it out.")
    return runs.case_instances(given, parameters) if given else runs.suite_instances(suite, seed)


def _formulations(given: object, penalties: object, smoothing: float) -> list[Formulation]:
    weights = as_list("penalties", penalties, numbers.Real, "weights")
    found = []
    for kind in as_list("formulations", given, str | Formulation, "names or formulations"):
        if kind in ("penalty", "smoothed"):
            epsilon = smoothing if kind == "smoothed" else None
            found += [formulation_named(kind, weight, epsilon) for weight in weights]
        else:
            found.append(formulation_named(kind) if isinstance(kind, str) else kind)
    return found
