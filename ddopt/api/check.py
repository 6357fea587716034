"""Judge the point that an outside solver found for an exported model.

The model is built again, and takes the file's values. Its duals are fitted, so the verdict rests on
the point alone. Then it is checked as any model is, and set beside ddopt's own lower bound.
"""

from __future__ import annotations

import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ddopt.api.solve import extract
from ddopt.arrays import Floats
from ddopt.checked import checked
from ddopt.core.formulation import Formulation
from ddopt.discretization.discretize import discretize
from ddopt.errors import InputError
from ddopt.formulations.hard import Hard
from ddopt.io.export import (
    RECORD,
    FileForm,
    Layout,
    differences,
    layout_of,
    read_record,
    signature,
)
from ddopt.modelling.model import build
from ddopt.nlp.compiled import Compiled
from ddopt.nlp.pairs import penalized_pairs
from ddopt.nlp.sol import SolFile, read_sol
from ddopt.problem.problem import Problem
from ddopt.result import Result
from ddopt.solving.duals import fit_duals
from ddopt.solving.run import Run
from ddopt.solving.settings import Settings
from ddopt.solving.step import Step
from ddopt.solving.unconstrained import start_without_law
from ddopt.verification.certificate import gap_tolerance
from ddopt.verification.checks import describe_failures
from ddopt.verification.measures import VIOLATION_SHARE

_SAME_FLAGS = "Give check the case and the flags that export was given."

# Values are in the other scaling if that makes their error in the equations this many times less.
_OTHER_SCALING = 1e4

# A solver at its default tolerances may miss those of the checks by up to this factor.
_NEAR_MISS = 1e3


@checked
def check(
    problem: Problem,
    file: str | os.PathLike[str],
    formulation: Formulation | None = None,
    *,
    scaled: bool = False,
    plain: bool = False,
    pairs: str = "products",
    time_limit: float | None = None,
) -> Result:
    """Judge a solver's .sol `file` for the model that `ddopt export` wrote with these choices.

    The result is in the user's units, and its status is "solved" if the point passes the checks and
    "not_verified" if it does not. Its lower bound is the better of that from the point's own
    multipliers and that from a solve by ddopt, which gets `time_limit` seconds. In time there is no
    bound, and the result is that of the last step, or of the first that fails.

    Raises `InputError` for a file that cannot be read, holds no point, or is for another model.
    """
    path, form = Path(file), FileForm(scaled=scaled, plain=plain, pairs=pairs)
    law = Hard() if formulation is None else formulation
    settings = Settings(time_limit=time_limit)
    answer = read_sol(path)
    if not len(answer.values):
        raise InputError(f"{path}: holds no point. The solver says: {_one_line(answer.message)}")
    model = build(problem, law)
    recorded = differences(read_record(path), signature(model), form)
    layout = layout_of(model, form)
    _refuse_other_size(path, answer, layout, recorded)

    unscaled = answer.values / layout.variable_factors
    values, other = (unscaled, answer.values) if scaled else (answer.values, unscaled)
    _load(layout, values)
    if not law.needs_multiplier:  # otherwise λ is among the values
        fit_duals(Compiled(model))
    result, objective = extract(model, check=False), model.objective()

    # A verified point solves this model wherever it came from. Any other may be for another one.
    if result.status != "solved":
        if recorded:
            raise InputError(_for_other_export(path, recorded))
        if _is_far_better(model, layout, other, than=values):
            how = "without --scaled" if scaled else "with --scaled"
            raise InputError(f"{path}: its values fit the model as exported {how}. {_SAME_FLAGS}")
    source = f"{path.name} ({_one_line(answer.message) or 'no message'})"
    result = replace(result, program=source, message=_verdict(result, form))
    if problem.time is not None:
        total = f"The objective over all steps is {objective:.11g}."
        return replace(result, message=f"{result.message} {total}")
    return result if result.globally_optimal else _with_own_bound(result, problem, Run(settings))


def _refuse_other_size(path: Path, answer: SolFile, layout: Layout, recorded: list[str]) -> None:
    variables, constraints = len(layout.variables), len(layout.constraint_factors)
    if (answer.variables, answer.constraints) == (variables, constraints):
        return
    sizes = (
        f"is for a model of {answer.variables:,} variables and {answer.constraints:,} constraints,"
        f" and this one has {variables:,} and {constraints:,}."
    )
    if recorded:
        raise InputError(_for_other_export(path, recorded, f"It {sizes} "))
    raise InputError(f"{path}: {sizes} The mesh or the formulation differs. {_SAME_FLAGS}")


def _for_other_export(path: Path, recorded: list[str], evidence: str = "") -> str:
    return (
        f"{path}: is for another model. {evidence}By {path.with_suffix(RECORD).name}, that was"
        f" exported {', and '.join(recorded)}. {_SAME_FLAGS}"
    )


def _load(layout: Layout, values: Floats) -> None:
    for variable, value in zip(layout.variables, values.tolist(), strict=True):
        if variable is not None:
            variable.set_value(value, skip_validation=True)


def _is_far_better(model: Any, layout: Layout, values: Floats, *, than: Floats) -> bool:
    """Whether these values satisfy the model's equations far better than those others."""
    with penalized_pairs(model, 0.0), np.errstate(all="ignore"):
        compiled = Compiled(model)
        lower, upper = compiled.constraint_bounds()
        errors = []
        for candidate in (values, than):
            _load(layout, candidate)
            residuals = compiled.functions.values(compiled.current())[:-1] - upper
            errors.append(np.abs(residuals * compiled.function_scale[:-1])[lower == upper].max())
    return bool(_OTHER_SCALING * errors[0] < errors[1])


def _verdict(result: Result, form: FileForm) -> str:
    if result.status == "solved":
        return "The point passes the checks."
    causes = describe_failures(result.checks)
    if all(found.value <= _NEAR_MISS * found.tolerance for found in result.checks.values()):
        return f"{causes} Tighten the solver's tolerances, for IPOPT to {form.ipopt_options}."
    return causes


def _with_own_bound(result: Result, problem: Problem, run: Run) -> Result:
    """The result with the bound from ddopt's own solve, if that is higher."""
    discretization, unconstrained = start_without_law(discretize(problem), run)
    (own,) = Step.on_arrays(discretization, unconstrained, run).solve([result.formulation])
    proved = own.certificate.lower_bound if own.certificate else None
    bounds = [bound for bound in (proved, result.lower_bound) if bound is not None]
    bound, is_global = max(bounds, default=None), False
    if bound is not None and result.status == "solved":
        energy = result.violation_tolerance / VIOLATION_SHARE * result.weights.sum()
        is_global = bool(result.objective - bound <= gap_tolerance(result.objective, energy))
    message = result.message
    if own.status == "solved":
        message += f" ddopt's own solve reaches {own.attempt.objective:.11g}."
    else:
        message += f" ddopt's own solve ends as {own.status}, so the bound may be weak."
    return replace(result, lower_bound=bound, globally_optimal=is_global, message=message)


def _one_line(message: str) -> str:
    """The first line of a solver's message, without what could steer a terminal."""
    line = message.partition("\n")[0]
    return "".join(filter(str.isprintable, line))[:100]
