"""`sweep` and `bench`: many solves in worker processes, with a row of results for each.

Each turns its arguments into a list of jobs, and gives that to `ddopt.studies.batch.run_batch`.
`instances` gives the benchmark's named set of problems.
"""

from __future__ import annotations

import contextlib
import copy
import logging
import os
import tempfile
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, ClassVar

from ddopt.checked import checked
from ddopt.core.formulation import Formulation
from ddopt.errors import InputError
from ddopt.formulations.names import formulation_named
from ddopt.io.spreadsheet import spread
from ddopt.nlp.registration import NAME
from ddopt.notes import WARNING_PREFIX, Note
from ddopt.problem.problem import Problem
from ddopt.report.content import Report
from ddopt.report.files import save_study
from ddopt.solving.settings import Settings
from ddopt.studies.attribution import with_solver_figures
from ddopt.studies.batch import Batch, Plan, run_batch
from ddopt.studies.bench import (
    Case,
    Instances,
    bench_jobs,
    case_instances,
    judge,
    small_instances,
    suite_instances,
    surprises,
)
from ddopt.studies.collection import SET_NAME, Problems
from ddopt.studies.convergence import refining_column, with_rates
from ddopt.studies.ledger import Row
from ddopt.studies.study import Study
from ddopt.studies.sweep import sweep_jobs
from ddopt.version import __version__


@dataclass(frozen=True, eq=False, repr=False)
class Runs(Study):
    """What a sweep and a benchmark have in common: a row for each finished run."""

    _batch: Batch
    _command: ClassVar[str]

    def __post_init__(self) -> None:
        if self.stopped:
            logging.getLogger("ddopt").warning(f"{WARNING_PREFIX}{self.stopped} {self!r}")

    @property
    def stopped(self) -> str:
        """Why some runs are missing, such as Ctrl-C. Empty if none is."""
        return self._batch.stopped

    def rows(self) -> list[dict[str, Any]]:
        """The rows of results.csv; `pandas.DataFrame` takes them as they are."""
        return copy.deepcopy(self._batch.rows)

    @checked
    def save(
        self, directory: str | os.PathLike[str], *, report: bool = True, figures: str | None = None
    ) -> None:
        """Write results.csv, and unless told otherwise report.html.

        `figures` is "pdf", "svg" or "png", and writes each figure of the report to figures/.
        """
        if self._batch.rows:
            save_study(
                Path(directory),
                self._command,
                rows=self._batch.rows,
                describe=self._report,
                page=report,
                figures=figures,
            )

    def __repr__(self) -> str:
        rows = self._batch.rows
        solved = sum(row["status"] == "solved" for row in rows)
        return f"{type(self).__name__}({len(rows)} of {self._batch.total} runs, {solved} solved)"


@dataclass(frozen=True, eq=False, repr=False)
class Sweep(Runs):
    """The runs of `ddopt.sweep`. A row has a column `vary.NAME` for each name that varied."""

    name: str
    _refining: str | None  # the varied column that refines the mesh, if one does
    _command = "sweep"

    def _report(self) -> Report:
        from ddopt.report.sweep import sweep_report

        return sweep_report(self.name, self._batch, self._refining)

    def _repr_html_(self) -> str:
        from ddopt.report.notebook import sweep_html

        return sweep_html(self._batch, self._refining)


@checked
def sweep(
    case: str | os.PathLike[str],
    vary: Mapping[str, Iterable[float | str | Formulation]],
    *,
    parameters: Mapping[str, float | str] | None = None,
    formulation: str | Formulation | None = None,
    penalty: float | None = None,
    smoothing: float | None = None,
    strategy: str = "auto",
    solver: str = NAME,
    options: Mapping[str, Any] | None = None,
    time_limit: float | None = None,
    presolve: bool = True,
    paths: int = 1,
    jobs: int = 1,
    scheduler: str | None = None,
    out: str | os.PathLike[str] | None = None,
    save_solutions: bool = False,
    progress: Callable[[str], None] | None = None,
) -> Sweep:
    """Solve a case file for every combination of the values in `vary`.

    vary            the values of the case's parameters, or of "degree", "conservative", "R",
                    "epsilon", "formulation", "strategy" or "solver", as in {"n": [16, 32]}
    parameters      values for other parameters of the case
    formulation     a name or a formulation; `penalty` and `smoothing` are its R and ε
    jobs            how many runs at a time; or `scheduler`, the address of a Dask cluster
    out             a folder that keeps each finished run, so that the same call resumes
    save_solutions  keep each run's result files in `out`; the column `solution` names the folder
    progress        called with a line of text as each run ends

    If a parameter refines the mesh, the rows get the `rate` at which their errors fall.
    The other keywords are those of `solve`. A run that fails or crashes is a row with that status.
    Ctrl-C gives the rows so far. `save` writes the table and the report.
    """
    if not len(vary):
        raise InputError('vary is empty. Name what varies, as in {"n": [16, 32]}.')
    if save_solutions and out is None:
        raise InputError("save_solutions needs a folder. Give one as `out`.")
    planned = sweep_jobs(
        Path(case),
        vary,
        fixed=dict(parameters or {}),
        settings=Settings(
            strategy=strategy,
            solver=solver,
            options=dict(options or {}),
            time_limit=time_limit,
            presolve=presolve,
            paths=paths,
        ),
        formulation=formulation,
        weights={"R": penalty, "epsilon": smoothing},
    )
    first, refining = planned[0].problem(), refining_column(planned)
    # Without an exact solution, errors are measured against the finest mesh's saved solution.
    against_finest = refining is not None and first.exact is None
    with _working_folder(out) as folder:
        plan = Plan(
            command="sweep",
            directory=folder,
            parallel=jobs,
            scheduler=scheduler,
            solutions=save_solutions or against_finest,
            reusable=lambda row: not (save_solutions and _lacks_solution(row)),
        )
        batch = run_batch(planned, plan, progress)
        rows = batch.rows
        if refining:
            rows = with_rates(rows, refining, solutions=folder if against_finest else None)
    return Sweep(replace(batch, rows=[spread(row) for row in rows]), first.name, refining)


@dataclass(frozen=True, eq=False, repr=False)
class Benchmark(Runs):
    """The runs of `ddopt.bench`. A row has its `instance`, `configuration` and `success`."""

    time_limit: float
    _command = "bench"

    def __post_init__(self) -> None:
        super().__post_init__()
        for note in self.warnings:
            logging.getLogger("ddopt").warning(note)

    @property
    def warnings(self) -> tuple[Note, ...]:
        """One for each run that beats a stored best known objective."""
        return tuple(surprises(self._batch.rows))

    def _report(self) -> Report:
        from ddopt.report.bench import bench_report

        return bench_report(self._batch, self.time_limit)

    def _repr_html_(self) -> str:
        from ddopt.report.notebook import bench_html

        return bench_html(self._batch, self.time_limit)


@checked
def instances() -> Mapping[str, Problem]:
    """The benchmark's set "porous-1", by name. Each problem is made when you ask for it."""
    return Problems()


@checked
def bench(
    cases: Sequence[Case] | Case = (),
    *,
    parameters: Mapping[str, float | str] | None = None,
    suite: str = "standard",
    seed: int = 0,
    max_cells: int | None = None,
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
    solver_options: Mapping[str, Mapping[str, Any]] | None = None,
    time_limit: float = 60.0,
    jobs: int = 1,
    scheduler: str | None = None,
    out: str | os.PathLike[str] | None = None,
    progress: Callable[[str], None] | None = None,
) -> Benchmark:
    """Solve every case with every formulation, strategy, solver and set of options, and time it.

    cases         case files, with their `parameters`, or problems; without any, the built-in
                  `suite`: the fixed set "porous-1", or "standard" or "quick", drawn with `seed`
    max_cells     leaves out the instances that have more cells
    formulations  names or formulations; "penalty" and "smoothed" run at each of `penalties`
    options       for every run; `option_sets` has, by label, further options to compare, and
                  `solver_options` has, by solver, those that only it gets
    time_limit    for each run, in seconds

    `jobs`, `scheduler`, `out` and `progress` are those of `sweep`.
    """
    shared = dict(options or {})
    sets = {label: shared | dict(own) for label, own in (option_sets or {}).items()}
    chosen, origin = _instances(cases, dict(parameters or {}), suite=suite, seed=seed)
    planned = bench_jobs(
        chosen if max_cells is None else small_instances(chosen, max_cells),
        origin=origin,
        formulations=_formulations(formulations, penalties, smoothing),
        strategies=_listed(strategies),
        solvers=_listed(solvers),
        option_sets=sets or {"": shared},
        solver_options=solver_options or {},
        time_limit=time_limit,
    )
    if not planned:
        raise InputError("There is nothing to run. Give a formulation, a strategy and a solver.")
    with _working_folder(out) as folder:
        plan = Plan(
            command="bench",
            directory=folder,
            parallel=jobs,
            scheduler=scheduler,
            # The times of different releases do not compare.
            reusable=lambda row: row["ddopt_version"] == __version__,
        )
        batch = run_batch(planned, plan, progress)
    rows = [spread(row) for row in judge([with_solver_figures(row) for row in batch.rows])]
    return Benchmark(replace(batch, rows=rows), time_limit)


@contextlib.contextmanager
def _working_folder(out: str | os.PathLike[str] | None) -> Iterator[Path]:
    """The folder for a batch's ledger: the user's, or else one that is gone afterwards."""
    if out is not None:
        yield Path(out)
        return
    with tempfile.TemporaryDirectory(prefix="ddopt-") as name:
        yield Path(name)


def _lacks_solution(row: Row) -> bool:
    """Whether the run gave a solution that was not saved. A crashed run gave none."""
    return "objective" in row and "solution" not in row


def _listed(given: Any) -> list[Any]:
    """One value, or several."""
    return list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]


def _instances(
    cases: object, parameters: Mapping[str, float | str], *, suite: str, seed: int
) -> tuple[Instances, dict[str, object]]:
    """The instances, and the columns that say which suite and seed they are from."""
    given = _listed(cases)
    if parameters and all(isinstance(case, Problem) for case in given):
        raise InputError(
            "--set, --degree and --conservative apply to case files. Name one, or leave them out."
        )
    if given:
        return case_instances(given, parameters), {"suite": None, "seed": None}
    origin = {"suite": suite, "seed": None if suite == SET_NAME else int(seed)}
    return suite_instances(suite, seed), dict(origin)


def _formulations(given: object, penalties: object, smoothing: float) -> list[Formulation]:
    """Names become formulations; "penalty" and "smoothed" become one for each weight."""
    weights = _listed(penalties)
    found = []
    for kind in _listed(given):
        if kind in ("penalty", "smoothed"):
            epsilon = smoothing if kind == "smoothed" else None
            found += [formulation_named(kind, weight, epsilon) for weight in weights]
        else:
            found.append(formulation_named(kind) if isinstance(kind, str) else kind)
    return found
