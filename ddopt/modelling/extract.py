"""Check the values in a model, whichever solver left them."""

from __future__ import annotations

import math
import time
from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.core as pyo

from ddopt.errors import WARNING
from ddopt.formulations.names import is_built_in
from ddopt.formulations.values import read_multiplier
from ddopt.modelling.objective import objective_factor
from ddopt.modelling.origin import (
    Changes,
    active_objective,
    changes_in,
    origin_of,
    program_in,
    scope_of,
    state_in,
)
from ddopt.nlp import pairs
from ddopt.nlp.optimality import kkt_errors
from ddopt.nlp.program import Program as Compiled
from ddopt.result import Record
from ddopt.solving.attempt import Attempt
from ddopt.solving.conclusion import Account, conclude, log_warnings
from ddopt.solving.drivers.reassignment import SETTLED, STALE, staleness
from ddopt.solving.proof import Prover
from ddopt.solving.settings import Settings
from ddopt.solving.steps.linear import solve_linear
from ddopt.verification.checks import Check, checks_of, failed
from ddopt.verification.measures import Measures

_REASSIGN = "Call ddopt.solve(model), which assigns the rows anew until they settle."
NO_MULTIPLIER = (
    "Complementarity states the optimality conditions of the unchanged problem, so it has no"
    " multiplier for {}. Build the model with ddopt.Hard() or ddopt.Penalty(R) instead."
)


def extract_record(model: Any) -> Record:
    started, changes = time.monotonic(), changes_in(model)
    attempt = judge_model(model, changes)
    if not attempt.verified:
        attempt = attempt.saying(_advice(model, attempt, changes))
    record = conclude_model(model, changes, Account(attempt), Settings("direct", "user's"))
    return replace(record, seconds=time.monotonic() - started)


def judge_model(model: Any, changes: Changes) -> Attempt:
    """The model's point. Once it is changed, only its own duals can show that to be optimal."""
    discretization, program = origin_of(model).discretization, program_in(model)
    law, multiplier = program.law, read_multiplier(model)
    if multiplier is None:
        multiplier = np.zeros(len(model.points))
    measures = Measures(program, state_in(model), multiplier, discretization.datum)

    more: dict[str, Check] = {}
    if changes or not is_built_in(law):
        rows, optimality = _model_errors(model, changes)
        more = checks_of(
            {"model_rows": rows} | ({"model_optimality": optimality} if changes else {})
        )
    if discretization.material.moves and math.isfinite(program.distance_squared(measures.state)):
        material = discretization.material.holding(program.distance)
        stale = staleness(material, measures, material.near(measures.state))
        more["assignment"] = Check(max(stale, 0.0), STALE)
    origin = "the changed model" if changes else law.label
    return Attempt(law, measures, origin, more_checks=more, optimality_waived=bool(changes))


def conclude_model(model: Any, changes: Changes, account: Account, settings: Settings) -> Record:
    """Added rows and tighter bounds only shrink the feasible set, so a bound still holds."""
    discretization, attempt, least = origin_of(model).discretization, account.attempt, None
    if changes.only_narrows and not discretization.material.moves:
        least = solve_linear(attempt.program).objective
        if math.isfinite(attempt.objective):
            account = replace(account, certificate=Prover().prove(attempt))
    record = conclude(discretization, account, settings, unconstrained=least)

    notes = []
    stale = attempt.checks.get("assignment", Check(0, 0)).value
    if SETTLED < stale <= STALE and not record.surfaces:  # a surface has its own warning
        notes.append(f"{WARNING}some of the measured rows are not the nearest. {_REASSIGN}")
    if attempt.law.needs_multiplier and changes.rows and not record.globally_optimal:
        notes.append(WARNING + NO_MULTIPLIER.format(names_of(changes.rows)))
    if not changes.only_narrows:
        # A block of a larger model reports its own share.
        own = model.objective if scope_of(model) is not model else active_objective(model)
        value = pyo.value(own, exception=False)
        record = replace(record, objective=math.nan if value is None else float(value))
    return log_warnings([replace(record, notes=(*record.notes, *notes))])[0]


def names_of(components: list[Any]) -> str:
    names = list(dict.fromkeys(f"'{part.parent_component().name}'" for part in components))
    return ", ".join(names[:5]) + (", ..." if len(names) > 5 else "")


def _model_errors(model: Any, changes: Changes) -> tuple[float, float]:
    scope = scope_of(model)
    with pairs.penalized_pairs(scope, pairs.WEIGHTS[0]) as largest_product:
        compiled = Compiled(scope)
        if changes.objective:  # the factor from `build` may make any gradient look like zero
            at_least = max(compiled.row_scale[-1], compiled.natural_row_scales()[-1])
            compiled.row_scale[-1] = min(at_least, objective_factor(model, compiled))
        rows, optimality = kkt_errors(compiled)
        return max(rows, largest_product()), optimality


def _advice(model: Any, attempt: Attempt, changes: Changes) -> str:
    failures, advice = failed(attempt.checks), []
    if attempt.law.needs_multiplier and (changed := changes.rows + changes.variables):
        advice.append(NO_MULTIPLIER.format(names_of(changed)))
    elif not any(len(getattr(block, "dual", ())) for block in (model, scope_of(model))):
        advice.append("The model holds no duals. Solve it first, with a solver that returns them.")
    if "assignment" in failures:
        advice.append(f"Its measured rows are not those nearest to its state. {_REASSIGN}")
    if "boundary" in failures:
        advice.append("To solve with another value of a fixed head, call ddopt.solve(model).")
    return " ".join(advice)
