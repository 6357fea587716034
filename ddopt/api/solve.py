"""Solve a problem, or read a checked result from a model."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from pyomo.core.base.block import BlockData

from ddopt.checked import checked
from ddopt.core.formulation import Formulation
from ddopt.errors import InputError
from ddopt.formulations.hard import Hard
from ddopt.io.steps import run_writer
from ddopt.nlp.registration import NAME
from ddopt.problem.problem import Problem
from ddopt.result import Result, require_solved
from ddopt.series import FinishedStep
from ddopt.solving.settings import Settings
from ddopt.solving.solve import solve_problem


@checked
def solve(
    problem: Problem | BlockData,
    formulation: Formulation | None = None,
    *,
    strategy: str = "auto",
    solver: str = NAME,
    options: Mapping[str, Any] | None = None,
    time_limit: float | None = None,
    presolve: bool = True,
    paths: int = 1,
    progress: Callable[[str], None] | None = None,
    out: str | os.PathLike[str] | None = None,
    on_step: Callable[[Result], object] | None = None,
    check: bool = True,
) -> Result:
    """Solve in one formulation, `Hard()` by default, and verify the point.

    `problem` may also be a model from `build`, changed in any way. It is then solved in its own
    formulation, and holds the solution afterwards.

    strategy    "direct" gives the solver the program as formulated, once; "auto" reaches the same
                program's solution by continuation and an exact presolve
    solver      any installed Pyomo solver, "nl:PROGRAM" or "ddopt_interior"; `options` go to it
    time_limit  in seconds, looked at between the solver's iterations
    presolve    False keeps the whole mesh in every stage
    paths       how many continuation paths to try, at most, while the optimum is not proved
    progress    called with a line of text at every iteration
    out         a folder for the result files; in time, each step is written there as it finishes
    on_step     in time, called with the result of each step. The last is also what is returned
    check       False returns a result that is not solved, instead of raising

    Raises `InputError` for bad input, and `NotSolvedError`, which carries the best point reached,
    if no point passes the checks, a limit is met, or Ctrl-C is pressed.
    """
    settings = Settings(strategy, solver, dict(options or {}), time_limit, presolve, paths)
    if isinstance(problem, BlockData) and formulation is not None:
        raise InputError("A model has its formulation already. Pass that to ddopt.build instead.")

    def step_finished(step: FinishedStep) -> None:
        if writer:
            writer.add_step(step)
        if on_step and step.result:
            on_step(step.result)

    observed = isinstance(problem, Problem) and bool(problem.observed)
    writing = contextlib.nullcontext() if out is None else run_writer(Path(out), observed=observed)
    with writing as writer:
        if isinstance(problem, BlockData):
            from ddopt.modelling.model import solve_model  # a plain solve need not load it

            result = solve_model(problem, settings, progress, step_finished)
        else:
            law = Hard() if formulation is None else formulation
            (result,) = solve_problem(problem, [law], settings, progress, on_step=step_finished)
        if writer:
            writer.finish(result)
    if check:
        require_solved(result)
    return result


@checked
def solve_blocks(
    parent: BlockData,
    *,
    strategy: str = "auto",
    solver: str = NAME,
    options: Mapping[str, Any] | None = None,
    time_limit: float | None = None,
    presolve: bool = True,
    paths: int = 1,
    progress: Callable[[str], None] | None = None,
    check: bool = True,
) -> dict[str, Result]:
    """Solve a Pyomo model that holds models from `build`, and return their results by name.

    The parent's one active objective is minimized, or else the sum of the blocks' own. It holds
    the solution afterwards, with the duals in its suffix `dual`. The keywords are those of `solve`.
    """
    from ddopt.modelling.blocks import solve_parent

    settings = Settings(strategy, solver, dict(options or {}), time_limit, presolve, paths)
    results = solve_parent(parent, settings, progress)
    if check:
        for result in results.values():
            require_solved(result)
    return results


@checked
def extract(model: BlockData, *, check: bool = True) -> Result:
    """Check the values in a model from `build`, whichever solver left them, and return the result.

    In a changed model the user's rows are checked too, and optimality by the model's own duals.
    Raises `NotSolvedError` unless the checks pass or `check` is False.
    """
    from ddopt.modelling.model import extract_result

    result = extract_result(model)
    if check:
        require_solved(result)
    return result
