"""What to tell the user about a model: why it fails its checks, or is in doubt though it passes."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import pyomo.core as pyo

from ddopt.formulations.values import law_rows
from ddopt.modelling.objective import resolves_distance
from ddopt.modelling.origin import Changes, scope_of
from ddopt.nlp import pairs
from ddopt.nlp.compiled import Compiled
from ddopt.notes import warning
from ddopt.result import Result
from ddopt.solving.attempt import Attempt
from ddopt.solving.conclusion import log_warnings
from ddopt.solving.drivers.reassignment import SETTLED, STALE
from ddopt.verification.checks import failed

_REASSIGN = "Call ddopt.solve(model), which assigns the rows anew until they settle."

# A variable this many times its natural size has probably run off, and stopped only by rounding.
_RUN_OFF = 1e11


def no_multiplier_for(changes: Changes) -> str:
    return (
        "Complementarity states the optimality conditions of the unchanged problem, so it has no"
        f" multiplier for {_names(changes.rows + changes.variables) or 'what you changed'}. Build"
        " the model with ddopt.Hard() or ddopt.Penalty(R) instead."
    )


def has_duals(model: Any) -> bool:
    return any(len(getattr(block, "dual", ())) for block in (model, scope_of(model)))


def remedies(model: Any, changes: Changes, attempt: Attempt) -> Iterator[str]:
    """For an attempt that fails its checks."""
    failures = failed(attempt.checks)
    if attempt.law.needs_multiplier and (changes.rows or changes.variables):
        yield no_multiplier_for(changes)
    elif not has_duals(model):
        yield "The model holds no duals. Solve it first, with a solver that returns them."
    if "assignment" in failures:
        yield f"Its measured rows are not those nearest to its state. {_REASSIGN}"
    if "boundary" in failures:
        yield "To solve with another value of a fixed head, call ddopt.solve(model)."
    if "second_law" in failures and not all(row.active for row in law_rows(model).values()):
        yield "To impose the law at some points only, build Unconstrained() and add those rows."
    if "balance" in failures and not all(row.active for row in model.balance.values()):
        yield "To give up the balance at a node, free its `inflow` instead of deactivating the row."


def with_doubts(model: Any, changes: Changes, record: Result) -> Result:
    """The record with the warnings that its model deserves, whatever the checks say."""
    notes = (*record.notes, *_doubts(model, changes, record))
    return log_warnings([replace(record, notes=notes)])[0]


def _doubts(model: Any, changes: Changes, record: Result) -> Iterator[str]:
    stale = record.checks["assignment"].value if "assignment" in record.checks else 0.0
    if SETTLED < stale <= STALE and not record.surfaces:  # a surface has its own warning
        yield warning(
            "rows_not_nearest", f"some of the measured rows are not the nearest. {_REASSIGN}"
        )
    if record.formulation.needs_multiplier and changes.rows and not record.globally_optimal:
        yield warning("rows_without_multiplier", no_multiplier_for(changes))
    for variable in filter(_fixed_out_of_bounds, model.component_data_objects(pyo.Var)):
        yield (
            warning(
                "fixed_outside_bounds",
                f"'{variable.name}' is fixed at {variable.value:g}, outside its bounds, which"
                " therefore do nothing. Unfix it if they are to hold.",
                subject=variable.name,
            )
        )
        break
    if changes.objective and record.status == "solved":
        yield from _about_objective(model)


def _about_objective(model: Any) -> Iterator[str]:
    with pairs.penalized_pairs(scope_of(model), 0.0):
        compiled = Compiled(scope_of(model))
    if not resolves_distance(model, compiled):
        yield (
            warning(
                "distance_not_resolved",
                f"d² of '{model.name}' is so small a part of the objective that the state may"
                " not be the nearest to its data. Weigh the objective's terms more evenly.",
                subject=model.name,
            )
        )
    sizes = abs(compiled.current() * compiled.x_scale)
    if sizes.max(initial=0) > _RUN_OFF:
        variable = compiled.unknowns[sizes.argmax()]
        yield warning(
            "variable_runs_off",
            f"'{variable.name}' is {variable.value:.3g}. Is the objective bounded?",
            subject=variable.name,
        )


def _fixed_out_of_bounds(variable: Any) -> bool:
    if not variable.fixed:
        return False
    lower, upper = variable.bounds
    return bool(
        (lower is not None and variable.value < lower)
        or (upper is not None and variable.value > upper)
    )


def _names(components: list[Any]) -> str:
    names = list(dict.fromkeys(f"'{part.parent_component().name}'" for part in components))
    return ", ".join(names[:5]) + (", ..." if len(names) > 5 else "")
