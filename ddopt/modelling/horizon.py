"""A problem in time as one model: a block for each step of backward Euler, tied by the storage.

    min Σₖ Δtₖ (d²ₖ + penaltyₖ),   with   (M + M_S/Δtₖ) uₖ − HᵀWsₖ = fₖ + M_S uₖ₋₁/Δtₖ.

Stepping minimizes each d²ₖ in turn, for the uₖ₋₁ that it has found. Here uₖ₋₁ is a variable too, so
later data and a user's rows reach back to earlier steps. Only u₀ is given.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyomo.core as pyo

from ddopt.algebra.factors import Factors
from ddopt.core.formulation import Formulation
from ddopt.core.scales import Scales, is_at_rest
from ddopt.discretization.discretize import Discretization, naming_origin
from ddopt.discretization.storage import PreviousHead
from ddopt.discretization.timeline import Timeline, naming_time
from ddopt.errors import InputError
from ddopt.formulations.arrays import members
from ddopt.limits import MAX_HORIZON_POINTS, MAX_HORIZON_STEPS
from ddopt.modelling.build import fill_block, forget_rules, start_or_interrupt
from ddopt.modelling.names import LendingModel, add_lent
from ddopt.problem.problem import Problem
from ddopt.problem.time import Time
from ddopt.result import Result, require_solved
from ddopt.solving.conclusion import make_result
from ddopt.solving.run import Run
from ddopt.solving.settings import Settings
from ddopt.solving.solution import Attempt
from ddopt.solving.step import Step


@dataclass(frozen=True, eq=False)
class Horizon:
    """What `build` notes on a model in time. `steady` is the result at t = 0, if it starts so."""

    timeline: Timeline
    steps: list[Any]
    steady: Result | None


def horizon_of(model: Any) -> Horizon | None:
    """None for any model but one that `build` made from a problem in time."""
    return getattr(model, "_ddopt_horizon", None)


def build_horizon(
    problem: Problem, time: Time, law: Formulation, unknown_heads: Sequence[str]
) -> Any:
    """The model. Its variables start where stepping without the law takes them."""
    if law.needs_multiplier:
        raise InputError(
            f"{law.name}: states the optimality conditions of a single step, so it cannot tie"
            " steps together. Build a model in time with Hard, Penalty or Smoothed."
        )
    with naming_origin(problem):
        _check_size(problem, steps=len(time.levels) - 1)
        timeline = Timeline(problem, time)
        steady = _steady_start(timeline, law) if timeline.initial is None else None
        starts = list(_march_without_law(timeline, steady.u if steady else timeline.initial))
    lengths = np.diff(timeline.levels).tolist()
    energy = _typical_energy([first for _, first in starts], lengths)

    model = LendingModel(law.label)
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT_EXPORT)
    model.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    step = add_lent(model, "step", pyo.Block(range(1, len(starts) + 1)))
    distances, penalties = [], []
    for k, ((discretization, first), length) in enumerate(zip(starts, lengths, strict=True), 1):
        built = fill_block(
            step[k],
            discretization,
            first.under(law),
            scales=_scales(first, energy / length),
            unknown_heads=unknown_heads,
            previous=members(step[k - 1].u) if k > 1 else (),
        )
        step[k].time = pyo.Param(initialize=float(timeline.levels[k]))
        step[k].duration = pyo.Param(initialize=length)
        step[k].objective.deactivate()
        del step[k].scaling_factor[step[k].objective]
        distances.append(length * step[k].distance_squared)
        penalties.append(length * built.penalty)
    model.distance_squared = pyo.Expression(expr=sum(distances))
    model.objective = pyo.Objective(
        expr=model.distance_squared
        + add_lent(model, "penalty", pyo.Expression(expr=sum(penalties)))
    )
    model.scaling_factor[model.objective] = len(starts[0][1].multiplier) / energy
    forget_rules(model)
    model._ddopt_horizon = Horizon(timeline, list(step.values()), steady)
    return model


def _check_size(problem: Problem, *, steps: int) -> None:
    mesh = problem.mesh
    points = len(mesh.cells) * math.comb(problem.degree + mesh.dim, mesh.dim)
    if steps > MAX_HORIZON_STEPS or steps * points > MAX_HORIZON_POINTS:
        raise InputError(
            f"time: {steps:,} steps of {points:,} material points make one model of"
            f" {steps * points:,} points. The limits are {MAX_HORIZON_POINTS:,} points and"
            f" {MAX_HORIZON_STEPS:,} steps. Take fewer steps or cells, or step through the problem"
            " with solve."
        )


def _steady_start(timeline: Timeline, law: Formulation) -> Result:
    """The steady solution at t = 0, as stepping finds it. It is no part of the model."""
    run = Run(Settings())
    discretization, unconstrained = start_or_interrupt(timeline.steady())
    (solution,) = Step.on_arrays(discretization, unconstrained, run).solve([law])
    result = make_result(discretization, solution, run.settings, unconstrained.attempt.state)
    require_solved(result)
    return replace(result, time=0.0)


def _march_without_law(timeline: Timeline, head: Any) -> Iterator[tuple[Discretization, Attempt]]:
    """Each step with its solution, from this `head` at t = 0."""
    times, lengths, factors = timeline.levels.tolist(), timeline.lengths(), None
    for index in range(1, len(times)):
        if lengths[index] != lengths[index - 1]:
            factors = None
        with naming_time(times[index]):
            given = timeline.step(index, lengths[index], PreviousHead(head, 0.0))
            factors = factors or Factors(given.equations, given.material.metric)
            discretization, unconstrained = start_or_interrupt(given, factors)
        head = discretization.head(unconstrained.attempt.state.u)
        yield discretization, unconstrained.attempt


def _typical_energy(starts: Sequence[Attempt], lengths: Sequence[float]) -> float:
    """The mean of Δt times the state's squared norm. Water at rest has no scale, and is left out.

    Every step is scaled to this, since a user may well free a rate that is 0 at the start.
    """
    energies = np.array([first.measures.energy for first in starts]) * lengths
    flows = [not is_at_rest(first.program.equations, first.state) for first in starts]
    return float(energies[flows].mean() if any(flows) else energies.max())


def _scales(first: Attempt, energy: float) -> Scales:
    """The step's scales for a state of this squared norm."""
    scales = first.program.natural_scales(first.state, energy)
    return replace(scales, tolerance_share=first.measures.tolerance_share)
