"""Check the values in a model, whichever solver left them."""

from __future__ import annotations

import math
import time
from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.core as pyo

from ddopt.arrays import Floats
from ddopt.formulations.arrays import read
from ddopt.formulations.names import is_built_in
from ddopt.formulations.values import read_multiplier
from ddopt.modelling import advice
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
from ddopt.nlp.compiled import Compiled
from ddopt.nlp.optimality import kkt_errors
from ddopt.result import Result
from ddopt.solving.attempt import Attempt
from ddopt.solving.conclusion import Account, conclude
from ddopt.solving.drivers.reassignment import STALE, staleness
from ddopt.solving.proof import Prover
from ddopt.solving.settings import Settings
from ddopt.solving.steps.linear import solve_linear
from ddopt.verification.checks import Check, checks_of
from ddopt.verification.measures import Measures


def extract_record(model: Any) -> Result:
    started, changes = time.monotonic(), changes_in(model)
    attempt = judge_model(model, changes)
    if not attempt.verified:
        attempt = attempt.saying(" ".join(advice.remedies(model, changes, attempt)))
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
    if discretization.material.depends_on_state and math.isfinite(
        program.distance_squared(measures.state)
    ):
        material = discretization.material.with_fixed_data(program.distance)
        stale = staleness(material, measures, material.near(measures.state))
        more["assignment"] = Check(max(stale, 0.0), STALE)
    origin = "the changed model" if changes else law.label
    return Attempt(law, measures, origin, more_checks=more, optimality_waived=bool(changes))


def conclude_model(model: Any, changes: Changes, account: Account, settings: Settings) -> Result:
    """Added rows and tighter bounds only shrink the feasible set, so a bound still holds."""
    discretization, attempt, least = origin_of(model).discretization, account.attempt, None
    if changes.only_narrows and not discretization.material.depends_on_state:
        least = solve_linear(attempt.program).objective
        if math.isfinite(attempt.objective):
            account = replace(account, certificate=Prover().prove(attempt))
    record = conclude(discretization, account, settings, unconstrained=least)
    if changes:  # where the head floats, the user may have given it another level
        record = replace(record, u=_heads_in(model, record))
    if not changes.only_narrows:
        # A block of a larger model reports its own share.
        own = model.objective if scope_of(model) is not model else active_objective(model)
        value = pyo.value(own, exception=False)
        record = replace(record, objective=math.nan if value is None else float(value))
    return advice.with_doubts(model, changes, record)


def _heads_in(model: Any, record: Result) -> Floats:
    heads, own = record.u.copy(), read(model.u)
    for part in origin_of(model).discretization.floating:
        heads[part.nodes] = own[part.nodes]
    return heads


def _model_errors(model: Any, changes: Changes) -> tuple[float, float]:
    scope = scope_of(model)
    with pairs.penalized_pairs(scope, pairs.WEIGHTS[0]) as largest_product:
        compiled = Compiled(scope)
        if changes.objective:  # the factor from `build` may make any gradient look like zero
            at_least = max(compiled.row_scale[-1], compiled.natural_row_scales()[-1])
            compiled.row_scale[-1] = min(at_least, objective_factor(model, compiled))
        rows, optimality = kkt_errors(compiled)
        return max(rows, largest_product()), optimality if advice.has_duals(model) else math.inf
