"""Solve a case for every combination of some parameters."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from ddopt.api.batch import Runs, working_folder
from ddopt.checked import checked
from ddopt.core.formulation import Formulation
from ddopt.errors import InputError
from ddopt.io.spreadsheet import spread
from ddopt.nlp.registration import NAME
from ddopt.report.content import Report
from ddopt.solving.settings import Settings
from ddopt.studies.batch import Plan, run_batch
from ddopt.studies.convergence import refining_column, with_rates
from ddopt.studies.ledger import Row
from ddopt.studies.sweep import sweep_jobs


@dataclass(frozen=True, eq=False, repr=False)
class Sweep(Runs):
    """The runs of `ddopt.sweep`. A row has a column `vary.NAME` for each name that varied."""

    name: str
    _refining: str | None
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

    vary            the values of the case's parameters, or of "R", "epsilon", "formulation",
                    "strategy" or "solver", as in {"n": [16, 32], "formulation": ["hard"]}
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
    runs = sweep_jobs(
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
    first, refining = runs[0].problem(), refining_column(runs)
    against_finest = refining is not None and first.exact is None  # which needs the solutions
    with working_folder(out) as folder:
        plan = Plan(
            command="sweep",
            directory=folder,
            parallel=jobs,
            scheduler=scheduler,
            solutions=save_solutions or against_finest,
            reusable=lambda row: not (save_solutions and _lacks_solution(row)),
        )
        batch = run_batch(runs, plan, progress)
        rows = batch.rows
        if refining:
            rows = with_rates(rows, refining, solutions=folder if against_finest else None)
    return Sweep(replace(batch, rows=[spread(row) for row in rows]), first.name, refining)


def _lacks_solution(row: Row) -> bool:
    """A run that crashed had none to keep."""
    return "objective" in row and "solution" not in row
