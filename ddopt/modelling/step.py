"""A user's changed model as a step, so that the usual drivers can solve it.

To the drivers the whole model is one hard problem. Its penalty gives each row of the law a slack t
at the cost R∫t, whichever formulation wrote those rows, and leaves all other rows as they are.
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
from ddopt.formulations.arrays import read, scale
from ddopt.formulations.context import context_of
from ddopt.formulations.distance import write_parameters
from ddopt.formulations.values import law_rows, read_multiplier, write_values
from ddopt.modelling.build import in_users_units
from ddopt.modelling.objective import objective_factor
from ddopt.modelling.origin import Changes, active_objective, origin_of, program_in, state_in
from ddopt.modelling.scaffolding import Snapshot, rewrite, scaffolding
from ddopt.nlp import pairs
from ddopt.nlp.compiled import Compiled
from ddopt.nlp.optimality import kkt_errors
from ddopt.nlp.options import Options
from ddopt.program import Program
from ddopt.solving.attempt import Attempt, Call
from ddopt.solving.journal import Journal
from ddopt.solving.settings import Settings
from ddopt.solving.steps.base import Step
from ddopt.solving.steps.solver import run_solver
from ddopt.verification.measures import Measures

# As a share of each variable's natural size.
_NUDGE = 1e-2


@dataclass(frozen=True, eq=False, kw_only=True)
class _ModelMeasures(Measures):
    """The model's own figures, in place of those that hold for the unchanged problem.

    power     how far each row of the law is exceeded
    distance  the user's objective, in the units of d²
    """

    power: Floats = field()
    distance: float = field()
    residuals: dict[str, float] = field()

    @property
    def eta(self) -> Floats:
        return np.zeros(len(self.state.u))


@contextlib.contextmanager
def model_as_step(
    model: Any, changes: Changes, settings: Settings, journal: Journal
) -> Iterator[UserModelStep]:
    """The step, for as long as the model carries its slacks."""
    objective, scales = active_objective(model), context_of(model).scales
    own = objective.expr
    with scaffolding(model) as (block, undo):
        if changes.objective:
            with pairs.penalized_pairs(model, 0.0):
                model.scaling_factor[objective] = objective_factor(model, Compiled(model))
        if changes.objective or any(_is_curved(row) for row in changes.rows):
            _nudge(model)
        factor = model.scaling_factor.setdefault(objective, 1 / scales.energy)
        unit = (1 if objective.is_minimizing() else -1) / (factor * scales.energy)

        rows = {p: row for p, row in law_rows(model).items() if row.active and row.has_ub()}
        block.weight = pyo.Param(initialize=0.0, mutable=True)
        block.slack = pyo.Var(list(rows), within=pyo.NonNegativeReals, initialize=0.0)
        scale(model, block.slack, scales.power[list(rows)])
        for p, row in rows.items():
            body = row.body - block.slack[p]
            rewrite(row, body == row.upper if row.equality else (row.lower, body, row.upper), undo)
        cost = block.weight * sum(unit * model.w[p] * block.slack[p] for p in rows)
        rewrite(objective, own + cost, undo)
        for bound in "LU":  # the multipliers of bounds, for a warm start
            block.add_component(f"ipopt_z{bound}_out", pyo.Suffix(direction=pyo.Suffix.IMPORT))
            block.add_component(f"ipopt_z{bound}_in", pyo.Suffix(direction=pyo.Suffix.LOCAL))

        yield UserModelStep(
            model=model,
            block=block,
            rows=rows,
            objective=own,
            unit=unit,
            settings=settings,
            journal=journal,
        )


def _is_curved(row: Any) -> bool:
    return row.ctype is pyo.Constraint and row.body.polynomial_degree() not in (0, 1)


def _nudge(model: Any) -> None:
    """Move off the start, which is stationary for d² and may be a maximum or a saddle."""
    with pairs.penalized_pairs(model, 0.0):
        compiled = Compiled(model)
    step = _NUDGE * np.random.default_rng(0).standard_normal(len(compiled.unknowns))
    compiled.move_to(np.clip(compiled.current() + step / compiled.x_scale, *compiled.bounds()))


@dataclass(eq=False, kw_only=True)
class UserModelStep(Step):
    """`objective` is the user's expression, and `unit` how much of it counts as 1 of d²."""

    model: Any
    block: Any
    rows: dict[int, Any]
    objective: Any
    unit: float
    settings: Settings
    journal: Journal
    _distance: Distance | None = None
    _compiled: Compiled | None = None

    def __call__(self, program: Program, start: Iterate, tuning: Options) -> Attempt:
        self.load(program, start)
        call = run_solver(
            self.model,
            self._compile,
            label=program.law.label,
            tuning=tuning,
            settings=self.settings,
            journal=self.journal,
        )
        return self._read(program, program.law.label, call)

    def judge(self, program: Program, attempt: Attempt) -> Attempt:
        if attempt.rest is not None and attempt.program.distance is program.distance:
            return attempt.under(program.law)
        self.load(program, attempt.iterate)
        return self._read(program, attempt.origin, Call())

    def current(self, program: Program) -> Attempt:
        """The values that the model holds."""
        self._pose(program)
        return self._read(program, "the model's start", Call())

    def load(self, program: Program, iterate: Iterate) -> None:
        """Put the program's data and weight, and the iterate's values, into the model."""
        self._pose(program)
        if isinstance(iterate.rest, Snapshot):
            iterate.rest.restore()
            return
        fixed = [(v, v.value) for v in self.model.component_data_objects(pyo.Var) if v.fixed]
        given = in_users_units(origin_of(self.model).discretization, iterate)
        write_values(self.model, program_in(self.model).law, given)
        Snapshot(fixed, []).restore()

    def _pose(self, program: Program) -> None:
        is_hard = math.isinf(program.law.limit)
        self.block.weight.set_value(0.0 if is_hard else program.law.limit)
        self.block.slack.setub(0.0 if is_hard else None)
        if program.distance is not self._distance:
            write_parameters(self.model, program.distance)
            self._distance, self._compiled = program.distance, None

    def _compile(self) -> Compiled:
        if pairs.stand_ins(self.model):  # they last only for this use
            return Compiled(self.model)
        self._compiled = self._compiled or Compiled(self.model, [self.block.weight])
        return self._compiled

    def _read(self, program: Program, origin: str, call: Call) -> Attempt:
        model, block, points = self.model, self.block, list(self.rows)
        with pairs.penalized_pairs(model, pairs.WEIGHTS[0]) as largest_product:
            compiled = self._compile()
            compiled.move_to(x := compiled.current())  # some variables may have had no value
            rows, optimality = kkt_errors(compiled)
            residuals = {"model_rows": max(rows, largest_product()), "model_optimality": optimality}
        with np.errstate(all="ignore"):
            beyond = compiled.functions.values(x)[:-1] - compiled.row_bounds()[1]
        place = {id(row): i for i, row in enumerate(compiled.rows)}
        excess, multiplier = np.zeros((2, len(model.points)))
        excess[points] = beyond[[place[id(row)] for row in self.rows.values()]] + read(block.slack)
        if (found := read_multiplier(model)) is not None:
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
        return Attempt(program.law, measures, origin, call, rest=Snapshot.of(model, suffixes))
