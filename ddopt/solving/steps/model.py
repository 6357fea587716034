"""Write the program as a Pyomo model, and give it to the solver."""

from __future__ import annotations

import functools
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyomo.core as pyo

from ddopt.arrays import Floats
from ddopt.core.formulation import Formulation
from ddopt.core.state import Iterate, State
from ddopt.formulations.arrays import assign
from ddopt.formulations.hard import Hard
from ddopt.formulations.model import make_model
from ddopt.formulations.names import is_built_in
from ddopt.formulations.penalty import Penalty
from ddopt.formulations.values import read_multiplier, read_state, write_duals, write_values
from ddopt.nlp import pairs
from ddopt.nlp.compiled import Compiled
from ddopt.nlp.optimality import kkt_errors
from ddopt.nlp.options import Options
from ddopt.program import Program
from ddopt.solving.attempt import Attempt
from ddopt.solving.journal import Journal
from ddopt.solving.settings import Settings
from ddopt.solving.steps.base import Step
from ddopt.solving.steps.solver import run_solver
from ddopt.verification.checks import Check, checks_of
from ddopt.verification.measures import Measures


@dataclass(eq=False)
class _Written:
    """A program's model. If it is `weighted`, its parameter R may change between solves."""

    program: Program
    model: Any
    weighted: bool
    is_held: bool = False

    @functools.cached_property
    def compiled(self) -> Compiled:
        return Compiled(self.model, [self.model.R] if self.weighted else [])

    def serves(self, program: Program) -> bool:
        own, law = self.program, program.law
        same_law = law is own.law or (self.weighted and _unweighted(law) == _unweighted(own.law))
        same_law = same_law or (type(law) is Hard and type(own.law) is Penalty)
        return same_law and program.equations is own.equations and program.distance is own.distance

    def state_law(self, law: Formulation) -> None:
        """Set the weight. With no room for its slacks, a penalty's model is the hard program."""
        if "R" in law.parameters:
            self.model.R.set_value(law.parameters["R"])
        if self.is_held != (held := type(law) is Hard):
            for slack in self.model.slack.values():
                slack.setub(0.0 if held else None)
            self.is_held = held
        if held:
            assign(self.model.slack, np.zeros(len(self.model.slack)))

    def row_check(self) -> dict[str, Check]:
        """How far the model's values are from its own rows."""
        with pairs.penalized_pairs(self.model, pairs.WEIGHTS[0]) as largest_product:
            return checks_of({"model_rows": max(kkt_errors(self.compiled)[0], largest_product())})


class ModelStep(Step):
    """It keeps the latest model that it may need again, so one serves a climb and its end."""

    def __init__(self, settings: Settings, journal: Journal) -> None:
        self._settings, self._journal = settings, journal
        self._kept: _Written | None = None

    def __call__(self, program: Program, start: Iterate, tuning: Options) -> Attempt:
        law = program.law
        written = self._written(program, start.state)
        model = written.model
        write_values(model, law, start)
        if "warm_start_init_point" in tuning:
            write_duals(model, program.distance, start)
            if isinstance(law, Penalty):
                _write_slack_duals(model, program.equations.weights * (law.R - start.multiplier))
        with pairs.penalized_pairs(model, pairs.WEIGHTS[0]):
            call = run_solver(
                model,
                lambda: written.compiled,
                label=law.label,
                tuning=tuning,
                settings=self._settings,
                journal=self._journal,
            )
        if (multiplier := read_multiplier(model)) is None:
            multiplier = np.zeros(call.points)
            call = replace(call, note=call.note or "the solver gave no duals")
        attempt = Attempt(law, Measures(program, read_state(model), multiplier), law.label, call)
        return attempt if is_built_in(law) else replace(attempt, more_checks=written.row_check())

    def judge(self, program: Program, attempt: Attempt) -> Attempt:
        judged = super().judge(program, attempt)
        if is_built_in(program.law):
            return judged
        written = self._written(program, judged.state)
        write_values(written.model, program.law, judged.iterate)
        return replace(judged, more_checks=written.row_check())

    def _written(self, program: Program, state: State) -> _Written:
        law, written = program.law, self._kept
        if written is None or not written.serves(program):
            self._journal.tell(f"{law.label}: building the model")
            scales = program.scales or program.natural_scales(state)
            eliminate = self._settings.strategy == "auto"
            model = make_model(program, scales, eliminate_gradient=eliminate)
            written = _Written(program, model, weighted=_unweighted(law) is not None)
            if written.weighted or not is_built_in(law):
                self._kept = written
        if written.weighted:
            written.state_law(law)
        return written


def _write_slack_duals(model: Any, duals: Floats) -> None:
    """The multipliers of the bounds t ≥ 0, by point."""
    if model.component("ipopt_zL_in") is None:
        model.ipopt_zL_in = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    model.ipopt_zL_in.update(
        zip(model.slack.values(), duals[list(model.slack)].tolist(), strict=True)
    )


def _unweighted(law: Formulation) -> object:
    """What identifies a built-in penalty but for its weight, and None for any other law."""
    if is_built_in(law) and "R" in law.parameters and not law.needs_multiplier:
        return type(law), law.parameters | {"R": None}
    return None
