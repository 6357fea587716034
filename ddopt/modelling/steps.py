"""Solve or check a model in time, and report its steps as a run in time does."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from ddopt.errors import InputError
from ddopt.modelling import advice
from ddopt.modelling.at_rest import held_at_rest
from ddopt.modelling.blocks import results_of, solve_tied
from ddopt.modelling.changes import (
    Changes,
    as_built,
    changes_of,
    discretization_in,
    refuse_inner_block,
    scope_of,
)
from ddopt.modelling.horizon import Horizon
from ddopt.modelling.judging import judge_blocks
from ddopt.result import Result
from ddopt.series import FinishedStep, Series
from ddopt.solving.conclusion import log_warnings
from ddopt.solving.diagnostics import about_overshoot
from ddopt.solving.run import Run
from ddopt.solving.settings import Settings, check_solver
from ddopt.solving.solution import Solution


def solve_horizon(
    model: Any,
    horizon: Horizon,
    settings: Settings,
    progress: Callable[[str], None] | None,
    on_step: Callable[[FinishedStep], None],
) -> Result:
    """Steps are solved as a whole. `on_step` gets each in turn afterwards, if all are solved."""
    check_solver(settings)
    changes = _changes(model, horizon)
    refuse_inner_block(model, changes)
    return _summed_up(horizon, solve_tied(changes, Run(settings, progress)), on_step)


def extract_horizon(model: Any, horizon: Horizon) -> Result:
    """The result for the values that the model holds."""
    changes, solutions = _changes(model, horizon), []
    with held_at_rest(changes, move=False) as held:
        attempts = judge_blocks(changes)
    for block, attempt in zip(changes.blocks, attempts, strict=True):
        remedies = () if attempt.verified else advice.remedies(block, changes, attempt)
        solutions.append(Solution(attempt, explanation=" ".join(remedies)))
    results = results_of(changes, solutions, Settings("direct", "user's"), at_rest=held)
    return _summed_up(horizon, results, on_step=lambda _: None)


def _changes(model: Any, horizon: Horizon) -> Changes:
    present = set(map(id, model.block_data_objects(active=True)))
    for index, block in enumerate(horizon.steps, 1):
        if id(block) not in present:
            raise InputError(
                f"The model's step {index} was deactivated or deleted, and the storage ties all"
                " steps together. To have fewer, build a problem with a shorter Time."
            )
    return changes_of(horizon.steps, scope_of(model))


def _summed_up(
    horizon: Horizon, results: list[Result], on_step: Callable[[FinishedStep], None]
) -> Result:
    """The last step with the series of all. It is solved only if every step is."""
    timeline, series = horizon.timeline, Series(horizon.timeline)
    failed = next((index for index, each in enumerate(results) if each.status != "solved"), None)
    if horizon.steady:
        steps = [series.add(horizon.steady)]
    else:
        assert timeline.initial is not None
        steps = [series.add_initial_head(timeline.initial)]
    for block, result, t in zip(horizon.steps, results, timeline.levels[1:].tolist(), strict=True):
        overshoot = about_overshoot(discretization_in(block), as_built(block).program.factors)
        own = replace(result, time=t, notes=(*result.notes, *overshoot))
        # The steps share their stages. Only the last has them, so that the columns add up.
        steps.append(
            series.add(own if result is results[-1] else replace(own, stages=(), seconds=0.0))
        )
    last = series.summed_up(seconds=results[-1].seconds)
    log_warnings([last])
    if failed is None:
        for step in steps:
            on_step(step)
        return replace(last, message=results[-1].message)
    status, message = results[failed].status, results[failed].message
    if any(result.status == "solved" for result in results):
        message = f"At t = {timeline.levels[failed + 1]:.9g}: {message}"
    return replace(last, status=status, message=message, exact_penalty=None)
