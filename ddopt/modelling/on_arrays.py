"""Solve a model as a program on the arrays, with what the user has added to it.

The sequence is that of a plain solve, so the presolve, the fast start and the lower bound all
serve. The model itself goes to no solver. It gets the solution and its duals at the end, and keeps
a note of them, from which its next solve starts.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ddopt.arrays import Floats
from ddopt.core.state import AddedValues, Iterate, State
from ddopt.formulations.distance import write_parameters
from ddopt.formulations.values import write_duals, write_values
from ddopt.modelling.additions import UsersAdditions
from ddopt.modelling.backend import NUDGE
from ddopt.modelling.build import in_users_units
from ddopt.modelling.changes import Changes, as_built, program_in, state_in
from ddopt.modelling.scaffolding import Snapshot
from ddopt.program import Program
from ddopt.result import Result, Stage
from ddopt.solving.backend import ArrayBackend
from ddopt.solving.bound import convex_multiplier
from ddopt.solving.run import Run
from ddopt.solving.solution import Attempt, Solution
from ddopt.solving.step import Earlier, Step, record_start, start_from_smoothed_data
from ddopt.solving.unconstrained import solve_without_law
from ddopt.verification.measures import Measures


@dataclass(frozen=True, eq=False)
class LastSolve:
    """A model's last solution, with what `Earlier` needs. Only arrays, so that it can be copied."""

    iterate: Iterate
    gap: float
    convex: Floats | None


def solve_on_arrays(model: Any, users: UsersAdditions | None, run: Run) -> Solution:
    """The solution for the model's data and the user's additions. The model stays as it is."""
    discretization, program = as_built(model).discretization, program_in(model)
    material = discretization.material.with_fixed_data(program.distance)
    start = solve_without_law(program.equations, material, run, factors=program.factors)
    record_start(start, material, run)

    base = start.attempt
    if users:
        with_additions = replace(base.program, additions=users.additions)
        base = replace(base, measures=Measures(with_additions, base.state, base.multiplier))
    cells = discretization.space.cell_nodes
    backend = ArrayBackend(run, base, cells, start=_start_for_nonconvex(model, base))
    if users:
        start = start_from_smoothed_data(material, backend, program.law)
    provable = not material.depends_on_state
    step = Step(material, start, backend, provable=provable, earlier=_earlier(model, base))
    (found,) = step.solve([program.law])
    return found.after(start)


def with_plain_point(solution: Solution, plain: Solution | None) -> Solution:
    """The solution of the plain problem instead, if the additions allow it and it is better."""
    if plain is None or plain.status != "solved":
        return solution
    own, other = solution.attempt, plain.attempt
    judged = replace(other, measures=Measures(own.program, other.state, other.multiplier))
    if not judged.improves_on(own):
        return solution
    stages, seconds = solution.stages + plain.stages, solution.seconds
    return replace(plain, attempt=judged, stages=stages, seconds=seconds)


def write_solution(
    model: Any, changes: Changes, users: UsersAdditions | None, solution: Solution
) -> Solution:
    """Leave the data, values and duals in the model. In what is returned, the sources are data."""
    attempt, point = solution.attempt, solution.attempt.measures.added_point
    fixed = Snapshot([(each, each.value) for each in changes.variables if each.fixed], [])
    write_parameters(model, attempt.program.distance)
    write_values(
        model, attempt.law, in_users_units(as_built(model).discretization, attempt.iterate)
    )
    write_duals(model, attempt.program.distance, attempt.iterate)
    fixed.restore()
    _remember(model, solution)
    if users is None or point is None:
        return solution
    users.write(model, point)
    program = replace(
        attempt.program,
        equations=program_in(model).equations,
        additions=replace(point.additions, start=point.values.variables),
    )
    measures = replace(attempt.measures, program=program, added=point.values)
    return replace(solution, attempt=replace(attempt, measures=measures))


def start_from(model: Any, result: Result) -> None:
    """Let the model's next solve begin at another formulation's result, whatever gap it leaves."""
    state = State(result.u - as_built(model).discretization.datum, result.e, result.s)
    iterate = Iterate(state, result.multiplier, result.balance_multiplier)
    model._ddopt_last = LastSolve(iterate, gap=math.inf, convex=None)


def _remember(model: Any, solution: Solution) -> None:
    """A solve that began at the last one hands on that one's gap, so that it cannot creep up."""
    last, convex = getattr(model, "_ddopt_last", None), convex_multiplier(solution)
    gap = solution.gap
    if last and not solution.penalties:
        gap, convex = last.gap, last.convex
    solved = solution.status == "solved"
    iterate = solution.penalty_or_attempt.iterate
    model._ddopt_last = LastSolve(iterate, gap, convex) if solved else None


def _earlier(model: Any, base: Attempt) -> Earlier | None:
    """The last solution. The added variables have the model's values, and y only fits by number."""
    last, point = getattr(model, "_ddopt_last", None), base.measures.added_point
    if last is None or (point and not point.is_convex_program):
        return None
    iterate, added = last.iterate, point.values if point else None
    if added and iterate.added and iterate.added.multipliers.shape == added.multipliers.shape:
        added = replace(added, multipliers=iterate.added.multipliers)
    attempt = _attempt_at(base.program, iterate.state, iterate.multiplier, added, "the last solve")
    return Earlier(attempt, last.gap, last.convex)


def _start_for_nonconvex(model: Any, base: Attempt) -> Attempt | None:
    """Additions that may not be convex have local optima, so they start at the model's own point.

    It is moved a little where they are curved, since it may be a maximum or a saddle.
    """
    point = base.measures.added_point
    if point is None or point.is_convex_program:
        return None
    additions, equations, scales = point.additions, base.program.equations, base.measures.scales()
    sizes = [scales.head * ~equations.fixed, scales.flux.ravel(), additions.variable_sizes]
    is_curved = additions.curvature_pattern.sum(axis=0) > 0
    step = NUDGE * np.concatenate(sizes) * np.random.default_rng(0).standard_normal(len(is_curved))
    du, ds, dv = additions.split(step * is_curved)
    own = state_in(model)
    u = np.where(np.isfinite(own.u) & ~equations.fixed, own.u, base.state.u) + du
    s = np.where(np.isfinite(own.s), own.s, base.state.s) + ds.reshape(own.s.shape)
    added = replace(point.values, variables=point.values.variables + dv)
    state = State(u, equations.gradient_of(u), s)
    return _attempt_at(base.program, state, base.multiplier, added, "the model's start")


def _attempt_at(
    program: Program, state: State, multiplier: Floats, added: AddedValues | None, name: str
) -> Attempt:
    return Attempt(program.law, Measures(program, state, multiplier, added=added), Stage(name))
