"""The backend for a Pyomo model that a user has changed.

To the sequence of a solve, the whole model is one hard problem. Its penalty gives each constraint
of the law a slack t at the cost R∫t, whichever formulation wrote those constraints. All others, the
user's among them, stay as they are. The slacks are removed when the solve ends.
"""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pyomo.core as pyo

from ddopt.arrays import Floats
from ddopt.core.distance import Distance
from ddopt.core.state import Iterate
from ddopt.errors import InputError
from ddopt.formulations.arrays import read, scale
from ddopt.formulations.context import context_of
from ddopt.formulations.distance import write_parameters
from ddopt.formulations.hard import Hard
from ddopt.formulations.values import law_constraints, read_multiplier, write_values
from ddopt.modelling.build import in_users_units
from ddopt.modelling.changes import Changes, active_objective, as_built, program_in, state_in
from ddopt.modelling.scaffolding import Snapshot, rewrite, rewrite_body, scaffolding
from ddopt.nlp import pairs
from ddopt.nlp.compiled import Compiled
from ddopt.nlp.optimality import kkt_errors
from ddopt.nlp.options import Options
from ddopt.program import Program
from ddopt.result import Stage
from ddopt.solving.backend import Backend
from ddopt.solving.pyomo_solver import run_solver
from ddopt.solving.run import Run
from ddopt.solving.settings import INTERIOR
from ddopt.solving.solution import Attempt
from ddopt.verification.measures import Measures

# How far to move off a start that may be stationary, as a share of each variable's natural size.
_NUDGE = 1e-2

# Where d² is a small part of the objective, the rest is resolved this much finer for its sake.
_FINEST = 1e4


class ModelBackend(Backend):
    """Each of its attempts carries the values of the whole model, so that it can be a start."""

    def __init__(self, run: Run, base: Attempt, relaxed: _RelaxedModel) -> None:
        super().__init__(run, base)
        self._relaxed, self.model = relaxed, relaxed.model

    def for_distance(self, distance: Distance, near: Attempt) -> ModelBackend:
        return ModelBackend(self.run, self.point_for(distance, near), self._relaxed)

    def point_for(self, distance: Distance, attempt: Attempt) -> Attempt:
        """The attempt's point, judged for other data."""
        return self.check(replace(self.base.program, distance=distance), attempt)

    def solve(self, program: Program, start: Iterate, options: Options) -> Attempt:
        if self.run.settings.solver == INTERIOR:
            raise InputError(
                f"{INTERIOR} solves a Problem, not a changed model. Use the default solver."
            )
        relaxed, label = self._relaxed, program.law.label

        def one_stage() -> Attempt:
            relaxed.load(program, start)
            stage = run_solver(
                self.model, relaxed.compiled, label=label, options=options, run=self.run
            )
            return relaxed.read(program, stage)

        return self.run.call_solver(one_stage)

    def check(self, program: Program, attempt: Attempt) -> Attempt:
        if attempt.model_values is not None and attempt.program.distance is program.distance:
            return attempt.under(program.law)
        self._relaxed.load(program, attempt.iterate)
        return self._relaxed.read(program, Stage(attempt.stage.program))

    def load(self, attempt: Attempt) -> None:
        """Leave the attempt's data, values and duals in the model."""
        self._relaxed.load(attempt.program, attempt.iterate)
        if attempt.verified and not len(self.model.dual):  # its start was optimal, with duals of 0
            self.model.dual.update(dict.fromkeys(self.model.balance.values(), 0.0))


@contextlib.contextmanager
def model_backend(model: Any, changes: Changes, run: Run) -> Iterator[ModelBackend]:
    """The backend, for as long as the model carries its slacks. Its base is the model's point."""
    objective, scales = active_objective(model), context_of(model).scales
    users_objective, unit = objective.expr, 1.0
    with scaffolding(model) as (block, undo):
        model.scaling_factor.setdefault(objective, 1 / scales.energy)
        if changes.objective:
            with pairs.penalized_pairs(model, 0.0):
                factor = model.scaling_factor[objective] = objective_factor(model, Compiled(model))
            unit = (1 if objective.is_minimizing() else -1) / (factor * scales.energy)
        if changes.objective or any(map(_is_nonlinear, changes.constraints)):
            _nudge(model)

        by_point = {p: c for p, c in law_constraints(model).items() if c.active and c.has_ub()}
        block.weight = pyo.Param(initialize=0.0, mutable=True)
        block.slack = pyo.Var(list(by_point), within=pyo.NonNegativeReals, initialize=0.0)
        scale(model, block.slack, scales.power[list(by_point)])
        for p, constraint in by_point.items():
            rewrite_body(constraint, constraint.body - block.slack[p], undo)
        cost = block.weight * sum(unit * model.w[p] * block.slack[p] for p in by_point)
        rewrite(objective, users_objective + cost, undo)
        for bound in "LU":  # the multipliers of bounds, for a warm start
            block.add_component(f"ipopt_z{bound}_out", pyo.Suffix(direction=pyo.Suffix.IMPORT))
            block.add_component(f"ipopt_z{bound}_in", pyo.Suffix(direction=pyo.Suffix.LOCAL))

        relaxed = _RelaxedModel(
            model=model, block=block, by_point=by_point, objective=users_objective, unit=unit
        )
        program = program_in(model).under(Hard())
        relaxed.pose(program)
        yield ModelBackend(run, relaxed.read(program, Stage("the model's start")), relaxed)


@dataclass(eq=False, kw_only=True)
class _RelaxedModel:
    """A user's model whose law has slacks.

    block      holds the slacks and their weight
    by_point   the law's constraints
    objective  the user's expression, without the cost of the slacks
    unit       how much of that objective counts as 1 of d²; negative if it is maximized
    """

    model: Any
    block: Any
    by_point: dict[int, Any]
    objective: Any
    unit: float
    _distance: Distance | None = None
    _compiled: Compiled | None = None

    def pose(self, program: Program) -> None:
        """Give the model the program's data and weight. The hard law holds the slacks at 0."""
        is_hard = math.isinf(program.law.limit)
        self.block.weight.set_value(0.0 if is_hard else program.law.limit)
        self.block.slack.setub(0.0 if is_hard else None)
        if program.distance is not self._distance:
            write_parameters(self.model, program.distance)
            self._distance, self._compiled = program.distance, None

    def load(self, program: Program, iterate: Iterate) -> None:
        """Put the program's data and weight, and the iterate's values, into the model."""
        self.pose(program)
        if isinstance(iterate.model_values, Snapshot):
            iterate.model_values.restore()
            return
        # A point from elsewhere has only the state, and must not move what the user has fixed.
        fixed = [(v, v.value) for v in self.model.component_data_objects(pyo.Var) if v.fixed]
        given = in_users_units(as_built(self.model).discretization, iterate)
        write_values(self.model, program_in(self.model).law, given)
        Snapshot(fixed, []).restore()

    def compiled(self) -> Compiled:
        # The constraints that relax complementarity pairs are made anew each time.
        if pairs.relaxed_pairs(self.model):
            return Compiled(self.model)
        self._compiled = self._compiled or Compiled(self.model, [self.block.weight])
        return self._compiled

    def read(self, program: Program, stage: Stage) -> Attempt:
        """The values that the model holds, with the errors in its own optimality conditions."""
        model, block, points = self.model, self.block, list(self.by_point)
        with pairs.penalized_pairs(model, pairs.WEIGHTS[0]) as largest_product:
            compiled = self.compiled()
            x = compiled.current()
            compiled.move_to(x)  # some variables may have had no value
            constraints, optimality = kkt_errors(compiled)
            residuals = {
                "model_rows": max(constraints, largest_product()),
                "model_optimality": optimality,
            }
        with np.errstate(all="ignore"):
            beyond = compiled.functions.values(x)[:-1] - compiled.constraint_bounds()[1]
        place = {id(constraint): i for i, constraint in enumerate(compiled.constraints)}
        excess, multiplier = np.zeros((2, len(model.points)))
        excess[points] = beyond[
            [place[id(constraint)] for constraint in self.by_point.values()]
        ] + read(block.slack)
        found = read_multiplier(model)
        if found is not None:
            multiplier[points] = np.maximum(found[points] / self.unit, 0)

        value = pyo.value(self.objective, exception=False)
        measures = _ModelMeasures(
            replace(program, equations=program_in(model).equations),
            state_in(model),
            multiplier,
            power=excess,
            distance=value / self.unit if isinstance(value, float | int) else math.nan,
            residuals=residuals,
        )
        suffixes = [
            (model.dual, model.dual),
            (block.ipopt_zL_in, block.ipopt_zL_out),
            (block.ipopt_zU_in, block.ipopt_zU_out),
        ]
        return Attempt(program.law, measures, stage, model_values=Snapshot.of(model, suffixes))


@dataclass(frozen=True, eq=False, kw_only=True)
class _ModelMeasures(Measures):
    """The model's own figures, in place of those that hold for the unchanged problem.

    power     how far each constraint of the law is exceeded
    distance  the user's objective, in the units of d²
    """

    power: Floats = field()
    distance: float = field()
    residuals: dict[str, float] = field()

    @property
    def eta(self) -> Floats:
        return np.zeros(len(self.state.u))


def _is_nonlinear(constraint: Any) -> bool:
    return constraint.ctype is pyo.Constraint and constraint.body.polynomial_degree() not in (0, 1)


def _nudge(model: Any) -> None:
    """Move off the start, which is stationary for d² and may be a maximum or a saddle."""
    with pairs.penalized_pairs(model, 0.0):
        compiled = Compiled(model)
    step = _NUDGE * np.random.default_rng(0).standard_normal(len(compiled.unknowns))
    compiled.move_to(np.clip(compiled.current() + step / compiled.x_scale, *compiled.bounds()))


def objective_factor(model: Any, compiled: Compiled) -> float:
    """The scale at which the objective's terms are of order 1, or d² is if it is a term."""
    natural, wanted = _factors(model, compiled)
    return min(max(wanted, natural), _FINEST * natural)


def resolves_distance(model: Any, compiled: Compiled) -> bool:
    """False if d² is in the objective, and yet too small a term to be minimized accurately."""
    natural, wanted = _factors(model, compiled)
    return wanted <= 10 * _FINEST * natural


def _factors(model: Any, compiled: Compiled) -> tuple[float, float]:
    """The factor for the largest term, and that for d², or 0 if the objective is without it."""
    compiled.move_to(compiled.current())  # some variables may have no value yet
    share, energy = _slope_in_distance(model, compiled.objective), context_of(model).scales.energy
    wanted = 1 / (share * energy) if 0 < share < math.inf else 0.0
    return float(compiled.natural_function_scales()[-1]), wanted


def _slope_in_distance(model: Any, objective: Any) -> float:
    """|∂objective/∂d²|, by a difference quotient in the named expression `distance_squared`."""
    named, step = model.distance_squared, context_of(model).scales.energy
    expression = named.expr
    try:
        distance = pyo.value(expression)
        values = []
        for value in (distance, distance + step):
            named.expr = value
            values.append(pyo.value(objective))
    except (ArithmeticError, ValueError):
        return math.nan
    finally:
        named.expr = expression
    return float(abs(values[1] - values[0]) / step)
