"""Benchmark formulations, strategies, solvers and options."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from ddopt.api.batch import Runs, working_folder
from ddopt.checked import checked
from ddopt.core.formulation import Formulation
from ddopt.errors import InputError
from ddopt.formulations.names import formulation_named
from ddopt.io.spreadsheet import spread
from ddopt.nlp.registration import NAME
from ddopt.problem.problem import Problem
from ddopt.report.content import Report
from ddopt.studies import bench as runs
from ddopt.studies.batch import Plan, run_batch
from ddopt.studies.bench import Case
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


@checked
def bench(
    cases: Sequence[Case] | Case = (),
    *,
    parameters: Mapping[str, float | str] | None = None,
    suite: str = "standard",
    seed: int = 0,
    formulations: Sequence[str | Formulation] | str | Formulation = (
        "hard",
        "penalty",
        "complementarity",
    ),
    penalties: Sequence[float] | float = (16.0,),
    smoothing: float = 0.02,
    strategies: Sequence[str] | str = ("auto", "direct"),
    solvers: Sequence[str] | str = (NAME,),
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
    shared = dict(options or {})
    sets = {label: shared | dict(own) for label, own in (option_sets or {}).items()}
    planned = runs.bench_jobs(
        _instances(cases, dict(parameters or {}), suite=suite, seed=seed),
        formulations=_formulations(formulations, penalties, smoothing),
        strategies=_listed(strategies),
        solvers=_listed(solvers),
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


def _listed(given: Any) -> list[Any]:
    """One value, or several."""
    return list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]


def _instances(
    cases: object, parameters: Mapping[str, float | str], *, suite: str, seed: int
) -> runs.Instances:
    given = _listed(cases)
    if parameters and all(isinstance(case, Problem) for case in given):
        raise InputError("--set applies to case files. Name one, or leave it out.")
    return runs.case_instances(given, parameters) if given else runs.suite_instances(suite, seed)


def _formulations(given: object, penalties: object, smoothing: float) -> list[Formulation]:
    weights = _listed(penalties)
    found = []
    for kind in _listed(given):
        if kind in ("penalty", "smoothed"):
            epsilon = smoothing if kind == "smoothed" else None
            found += [formulation_named(kind, weight, epsilon) for weight in weights]
        else:
            found.append(formulation_named(kind) if isinstance(kind, str) else kind)
    return found
