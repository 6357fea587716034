"""The backend for a Pyomo model that holds one built block or several, as a user has changed them.

To the sequence of a solve, the whole model is one hard problem. Its penalty gives each constraint
of each block's law a slack t at the cost R∫t, whichever formulation wrote those constraints. All
others, the user's among them, stay as they are. The slacks are removed when the solve ends.
"""

from __future__ import annotations

import contextlib
import functools
import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyomo.core as pyo

from ddopt.arrays import Floats
from ddopt.core.distance import Distance
from ddopt.core.state import Iterate
from ddopt.errors import InputError
from ddopt.formulations.arrays import read
from ddopt.formulations.context import context_of
from ddopt.formulations.distance import write_parameters
from ddopt.formulations.hard import Hard
from ddopt.formulations.values import law_constraints, read_multiplier, write_values
from ddopt.modelling.build import in_users_units
from ddopt.modelling.changes import Changes, active_objective, as_built, program_in, state_in
from ddopt.modelling.joined import Joined, join_states
from ddopt.modelling.objective import objective_factor, slopes_of
from ddopt.modelling.scaffolding import Snapshot, rewrite, rewrite_body, scaffolding
from ddopt.nlp import pairs
from ddopt.nlp.compiled import Compiled
from ddopt.nlp.components import suffixes_named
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
NUDGE = 1e-2


class ModelBackend(Backend):
    """Each of its attempts carries the values of the whole model, so that it can be a start."""

    def __init__(self, run: Run, base: Attempt, relaxed: _RelaxedModel) -> None:
        super().__init__(run, base)
        self._relaxed, self.model, self.joined = relaxed, relaxed.model, relaxed.joined

    def for_distance(self, distance: Distance, near: Attempt) -> ModelBackend:
        return ModelBackend(self.run, self.point_for(distance, near), self._relaxed)

    def solve(self, program: Program, start: Iterate, options: Options) -> Attempt:
        if self.run.settings.solver == INTERIOR:
            raise InputError(
                f"{INTERIOR} cannot take a whole Pyomo model, which this change or these settings"
                " need. Use the default solver."
            )
        relaxed, label, points = self._relaxed, program.law.label, len(program.equations.weights)

        def one_stage() -> Attempt:
            relaxed.load(program, start)
            stage = run_solver(
                self.model,
                relaxed.compiled,
                label=label,
                points=points,
                options=options,
                run=self.run,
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
        for block in self._relaxed.blocks:
            if attempt.verified and not len(block.dual):  # its start was optimal, with duals of 0
                block.dual.update(dict.fromkeys(block.balance.values(), 0.0))


@contextlib.contextmanager
def model_backend(changes: Changes, run: Run) -> Iterator[ModelBackend]:
    """The backend, for as long as the model carries its slacks. Its base is the model's point."""
    model, blocks, objective = changes.scope, changes.blocks, active_objective(changes.scope)
    users_objective = objective.expr
    with scaffolding(model) as (scaffold, undo):
        units = _scale_objective(changes)
        rows = [
            (index, point, constraint)
            for index, block in enumerate(blocks)
            for point, constraint in law_constraints(block).items()
            if constraint.active and constraint.has_ub()
        ]
        scaffold.weight = pyo.Param(initialize=0.0, mutable=True)
        scaffold.slack = pyo.Var(range(len(rows)), within=pyo.NonNegativeReals, initialize=0.0)
        costs = []
        for (index, point, constraint), slack in zip(rows, scaffold.slack.values(), strict=True):
            block = blocks[index]
            model.scaling_factor[slack] = float(1 / context_of(block).scales.power[point])
            rewrite_body(constraint, constraint.body - slack, undo)
            costs.append(float(units[index]) * block.w[point] * slack)
        rewrite(objective, users_objective + scaffold.weight * sum(costs), undo)
        for bound in "LU":  # the multipliers of bounds, for a warm start
            scaffold.add_component(f"ipopt_z{bound}_out", pyo.Suffix(direction=pyo.Suffix.IMPORT))
            scaffold.add_component(f"ipopt_z{bound}_in", pyo.Suffix(direction=pyo.Suffix.LOCAL))

        joined = Joined([program_in(block) for block in blocks], units / _largest(units))
        relaxed = _RelaxedModel(
            model=model,
            blocks=blocks,
            joined=joined,
            scaffold=scaffold,
            by_point={joined.points[index].start + point: row for index, point, row in rows},
            objective=users_objective,
            units=units,
        )
        program = joined.program.under(Hard())
        relaxed.pose(program)
        yield ModelBackend(run, relaxed.read(program, Stage("the model's start")), relaxed)


def _scale_objective(changes: Changes) -> Floats:
    """Give the objective its factor, move off a start that may be stationary, and return `units`.

    A block's unit is the objective's slope in its d². But where the other terms are larger, the
    slacks must outweigh those.
    """
    model, objective, slopes = changes.scope, active_objective(changes.scope), slopes_of(changes)
    energies = np.array([context_of(block).scales.energy for block in changes.blocks])
    units = np.abs(slopes.distance)
    if changes.objective:
        with pairs.penalized_pairs(model, 0.0):
            factor = objective_factor(changes, slopes, Compiled(model))
        model.scaling_factor[objective] = factor
        if not slopes.is_weighted_sum:
            units = np.maximum(units, 1 / (factor * energies))
    else:
        model.scaling_factor.setdefault(objective, float(1 / energies[0]))
    if not slopes.is_weighted_sum or any(map(_is_nonlinear, changes.constraints)):
        _nudge(model)
    return np.asarray(slopes.sense * units)


def _largest(units: Floats) -> float:
    """The unit of the joined d², with its sign."""
    return float(max(units, key=abs))


@dataclass(eq=False, kw_only=True)
class _RelaxedModel:
    """A user's model in which the laws of the `blocks` have slacks.

    scaffold   holds the slacks and their weight
    by_point   the laws' constraints, by the point of the joined program
    objective  the user's expression, without the cost of the slacks
    units      by block, how much of that objective counts as 1 of d²; negative if it is maximized
    """

    model: Any
    blocks: list[Any]
    joined: Joined
    scaffold: Any
    by_point: dict[int, Any]
    objective: Any
    units: Floats
    _distance: Distance | None = None
    _compiled: Compiled | None = None

    def pose(self, program: Program) -> None:
        """Give the model the program's data and weight. The hard law holds the slacks at 0."""
        is_hard = math.isinf(program.law.limit)
        self.scaffold.weight.set_value(0.0 if is_hard else program.law.limit)
        self.scaffold.slack.setub(0.0 if is_hard else None)
        if program.distance is not self._distance:
            for index, block in enumerate(self.blocks):
                write_parameters(block, self.joined.distance_of(index, program.distance))
            self._distance, self._compiled = program.distance, None

    def load(self, program: Program, iterate: Iterate) -> None:
        """Put the program's data and weight, and the iterate's values, into the model."""
        self.pose(program)
        if isinstance(iterate.model_values, Snapshot):
            iterate.model_values.restore()
            return
        # A point from elsewhere has only the state, and must not move what the user has fixed.
        fixed = [(v, v.value) for v in self.model.component_data_objects(pyo.Var) if v.fixed]
        for index, block in enumerate(self.blocks):
            own = self.joined.iterate_of(index, iterate)
            given = in_users_units(as_built(block).discretization, own)
            write_values(block, program_in(block).law, given)
        Snapshot(fixed, []).restore()

    def compiled(self) -> Compiled:
        # The constraints that relax complementarity pairs are made anew each time.
        if pairs.relaxed_pairs(self.model):
            return Compiled(self.model)
        self._compiled = self._compiled or Compiled(self.model, [self.scaffold.weight])
        return self._compiled

    def read(self, program: Program, stage: Stage) -> Attempt:
        """The values that the model holds, with the errors in its own optimality conditions."""
        model, scaffold, points = self.model, self.scaffold, list(self.by_point)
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
        rows = [place[id(constraint)] for constraint in self.by_point.values()]

        parts = [
            self._block_measures(block, float(unit))
            for block, unit in zip(self.blocks, self.units, strict=True)
        ]
        excess, multiplier = np.zeros((2, len(program.equations.weights)))
        excess[points] = beyond[rows] + read(scaffold.slack)
        multiplier[points] = np.concatenate([part.multiplier for part in parts])[points]
        value = pyo.value(self.objective, exception=False)
        measures = ModelMeasures(
            program,
            join_states([part.state for part in parts]),
            multiplier,
            power=excess,
            distance=value / _largest(self.units) if isinstance(value, float | int) else math.nan,
            residuals=residuals,
            parts=parts,
            units=self.units,
        )
        suffixes = [
            *((dual, dual) for dual in suffixes_named(model, "dual")),
            (scaffold.ipopt_zL_in, scaffold.ipopt_zL_out),
            (scaffold.ipopt_zU_in, scaffold.ipopt_zU_out),
        ]
        return Attempt(program.law, measures, stage, model_values=Snapshot.of(model, suffixes))

    def _block_measures(self, block: Any, unit: float) -> Measures:
        found = read_multiplier(block)
        multiplier = np.zeros(len(block.points)) if found is None else np.maximum(found / unit, 0)
        return Measures(program_in(block), state_in(block), multiplier)


@dataclass(frozen=True, eq=False, kw_only=True)
class ModelMeasures(Measures):
    """The model's own figures, in place of those that hold for the unchanged problem.

    power     how far each constraint of the law is exceeded
    distance  the user's objective, in the units of d²
    parts     each block's own measures, whose λ is per `units` of that objective
    """

    power: Floats = field()
    distance: float = field()
    residuals: dict[str, float] = field()
    parts: list[Measures]
    units: Floats

    @property
    def eta(self) -> Floats:
        return np.zeros(len(self.program.equations.load))

    @functools.cached_property
    def tolerance_share(self) -> Floats:
        """Each block's violations are measured against its own flow."""
        tiny = np.finfo(float).tiny
        return np.concatenate(
            [
                part.tolerance_share * (max(part.tolerance, tiny) / max(self.tolerance, tiny))
                for part in self.parts
            ]
        )


def _is_nonlinear(constraint: Any) -> bool:
    return constraint.ctype is pyo.Constraint and constraint.body.polynomial_degree() not in (0, 1)


def _nudge(model: Any) -> None:
    """Move off the start, which is stationary for d² and may be a maximum or a saddle."""
    with pairs.penalized_pairs(model, 0.0):
        compiled = Compiled(model)
    step = NUDGE * np.random.default_rng(0).standard_normal(len(compiled.unknowns))
    compiled.move_to(np.clip(compiled.current() + step / compiled.x_scale, *compiled.bounds()))
