"""A stage for IPOPT or another solver: write the program as a Pyomo model, and solve that."""

from __future__ import annotations

import functools
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyomo.core as pyo

from ddopt.arrays import Floats
from ddopt.core.formulation import Formulation
from ddopt.core.state import Iterate, State
from ddopt.formulations.additions import add_additions, read_added, write_added
from ddopt.formulations.arrays import assign
from ddopt.formulations.hard import Hard
from ddopt.formulations.model import make_model
from ddopt.formulations.names import is_built_in
from ddopt.formulations.penalty import Penalty
from ddopt.formulations.values import read_multiplier, read_state, write_duals, write_values
from ddopt.nlp import pairs, results
from ddopt.nlp.branches import solve_with_pairs
from ddopt.nlp.compiled import Compiled
from ddopt.nlp.external import run_external
from ddopt.nlp.ipopt import run_ipopt
from ddopt.nlp.optimality import kkt_errors
from ddopt.nlp.options import Options, options_text
from ddopt.nlp.registration import NAME
from ddopt.program import Program
from ddopt.result import Stage
from ddopt.solving.duals import complete_duals
from ddopt.solving.ipopt_options import IN_PROCESS
from ddopt.solving.memory import has_large_model, return_unused_memory
from ddopt.solving.run import Run
from ddopt.solving.solution import Attempt
from ddopt.verification.checks import Check, checks_of
from ddopt.verification.measures import Measures


class PyomoSolver:
    """It keeps the latest model that it may need again, so one model serves all weights R."""

    def __init__(self, run: Run) -> None:
        self._run = run
        self._kept: _WrittenModel | None = None

    def solve(self, program: Program, start: Iterate, options: Options) -> Attempt:
        """One call of the solver, with these options for IPOPT."""
        attempt = self._solve(program, start, options)
        if has_large_model(program) and self._kept is None:
            return_unused_memory()
        return attempt

    def _solve(self, program: Program, start: Iterate, options: Options) -> Attempt:
        law, written = program.law, self._model_for(program, start.state)
        model = written.model
        write_values(model, law, start)
        if "warm_start_init_point" in options:
            write_duals(model, program.distance, start)
            if isinstance(law, Penalty):
                _write_slack_duals(model, program.equations.weights * (law.R - start.multiplier))
        if start.added:
            write_added(model, start.added)
        with pairs.penalized_pairs(model, pairs.WEIGHTS[0]):
            stage = run_solver(
                model,
                lambda: written.compiled,
                label=law.label,
                points=len(model.points),
                options=options,
                run=self._run,
            )
        multiplier = read_multiplier(model)
        if multiplier is None:
            multiplier = np.zeros(stage.points)
            stage = replace(stage, note=stage.note or "the solver gave no duals")
        added = read_added(model, program.additions) if program.additions else None
        measures = Measures(program, read_state(model), multiplier, added=added)
        checks = {} if is_built_in(law) else written.check_constraints()
        return Attempt(law, measures, stage, extra_checks=checks)

    def with_model_check(self, program: Program, attempt: Attempt) -> Attempt:
        """For a user's formulation, also check the point against what that says in Pyomo."""
        if is_built_in(program.law):
            return attempt
        written = self._model_for(program, attempt.state)
        write_values(written.model, program.law, attempt.iterate)
        return replace(attempt, extra_checks=written.check_constraints())

    def _model_for(self, program: Program, state: State) -> _WrittenModel:
        law, written = program.law, self._kept
        if written is None or not written.serves(program):
            self._run.report_progress(f"{law.label}: building the model")
            scales = program.scales or program.natural_scales(state)
            eliminate = self._run.settings.strategy == "auto"
            model = make_model(program, scales, eliminate_gradient=eliminate)
            if program.additions:
                add_additions(model, program.additions)
            written = _WrittenModel(program, model, has_weight=_without_weight(law) is not None)
            if written.has_weight or not is_built_in(law):
                self._kept = written
        if written.has_weight:
            written.set_law(law)
        return written


def run_solver(
    model: Any,
    compiled: Callable[[], Compiled],
    *,
    label: str,
    points: int,
    options: Options,
    run: Run,
) -> Stage:
    """Call the user's choice of solver, and leave its point and duals in the model.

    `options` give way to the user's. Where another solver returns no duals, they are fitted.
    """
    solver, users_options = run.settings.solver, run.settings.options
    stage = Stage(label, solver=solver, points=points)

    def report(iteration: int, objective: float, error: float) -> None:
        run.report_progress(f"{label}: iteration {iteration}, {objective:.8g}, error {error:.0e}")

    if solver == NAME:
        options = {**IN_PROCESS, **options}
        if pairs.active_pairs(model):
            started = time.process_time()
            program, outcome = solve_with_pairs(model, options, users_options, run.deadline)
            results.load(program, outcome.solution)
        else:
            program = compiled()
            started = time.process_time()
            outcome = run_ipopt(
                program, options, users_options, deadline=run.deadline, watch=report
            )
            program.load(outcome.solution)
        return replace(
            stage,
            termination=outcome.termination,
            iterations=outcome.iterations,
            seconds=outcome.seconds,
            cpu_seconds=time.process_time() - started,
            options=options_text({**options, **users_options}),
        )
    run.report_progress(f"{label}: {solver}")
    cold = {key: value for key, value in options.items() if "warm_start" not in key}
    started = time.monotonic()
    with pairs.penalized_pairs(model, pairs.WEIGHTS[-1]):
        ending = run_external(model, solver, cold, users_options, run.deadline)
        seconds = time.monotonic() - started
        if ending.termination not in ("interrupted", "time_limit"):
            complete_duals(compiled())
    return replace(
        stage,
        termination=ending.termination,
        iterations=ending.iterations,
        seconds=seconds,
        note=ending.note,
        version=ending.version,
        cpu_seconds=ending.cpu_seconds,
        options=ending.options,
    )


@dataclass(eq=False)
class _WrittenModel:
    """A program's model. If it `has_weight`, its parameter R may change between solves."""

    program: Program
    model: Any
    has_weight: bool
    slacks_held: bool = False

    @functools.cached_property
    def compiled(self) -> Compiled:
        return Compiled(self.model, [self.model.R] if self.has_weight else [])

    def serves(self, program: Program) -> bool:
        """Whether this is the program's model, or can be made so by `set_law`."""
        own, law = self.program, program.law
        if program.equations is not own.equations or program.distance is not own.distance:
            return False
        if law is own.law or (type(law) is Hard and type(own.law) is Penalty):
            return True
        return self.has_weight and _without_weight(law) == _without_weight(own.law)

    def set_law(self, law: Formulation) -> None:
        """Set the weight. With its slacks held at 0, a penalty's model is the hard program."""
        if "R" in law.parameters:
            self.model.R.set_value(law.parameters["R"])
        is_hard = type(law) is Hard
        if self.slacks_held != is_hard:
            self.model.slack.setub(0.0 if is_hard else None)
            self.slacks_held = is_hard
        if is_hard:
            assign(self.model.slack, np.zeros(len(self.model.slack)))

    def check_constraints(self) -> dict[str, Check]:
        """How far the model's values are from satisfying its constraints."""
        with pairs.penalized_pairs(self.model, pairs.WEIGHTS[0]) as largest_product:
            return checks_of({"model_rows": max(kkt_errors(self.compiled)[0], largest_product())})


def _write_slack_duals(model: Any, duals: Floats) -> None:
    """The multipliers w(R − λ) of the bounds t ≥ 0, which `duals` gives by point."""
    if model.component("ipopt_zL_in") is None:
        model.ipopt_zL_in = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    model.ipopt_zL_in.update(
        zip(model.slack.values(), duals[list(model.slack)].tolist(), strict=True)
    )


def _without_weight(law: Formulation) -> object:
    """What identifies a built-in penalty but for its weight, and None for any other law."""
    if is_built_in(law) and "R" in law.parameters and not law.needs_multiplier:
        return type(law), law.parameters | {"R": None}
    return None
