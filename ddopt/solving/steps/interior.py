"""Solve by ddopt's own interior-point method, which knows the structure and needs no model."""

from __future__ import annotations

import functools
import time
from dataclasses import replace

import numpy as np

from ddopt.core.forms import convex_weight
from ddopt.core.formulation import Formulation
from ddopt.core.state import Iterate, State
from ddopt.errors import InputError
from ddopt.formulations.names import is_built_in
from ddopt.formulations.penalty import Excess, Penalty
from ddopt.interior.method import FINE, ROUGH, Progress, descend
from ddopt.interior.problem import Penalized, is_clear
from ddopt.nlp.options import Options
from ddopt.program import Program
from ddopt.solving.attempt import Attempt, Call
from ddopt.solving.journal import Journal
from ddopt.solving.settings import INTERIOR, PATHS, Settings
from ddopt.solving.steps.base import Step
from ddopt.solving.tuning import MAX_WEIGHT
from ddopt.verification.measures import Measures

# For one weight. It takes 2 to 15 steps on a large mesh, and up to 50 on one too small for patches.
_STEPS = 100

# A λ within this share of R shows a violation that a smaller barrier would not remove.
_AT_WEIGHT = 1e-3


def is_exact_penalty(law: Formulation) -> bool:
    return type(law) in (Penalty, Excess)


class InteriorStep(Step):
    """If it may be `rough`, a penalty that leaves violations is solved just to pass the checks."""

    def __init__(self, settings: Settings, journal: Journal, *, rough: bool = False) -> None:
        self._settings, self._journal, self._rough = settings, journal, rough

    def __call__(self, program: Program, start: Iterate, tuning: Options) -> Attempt:
        law, started = program.law, time.monotonic()
        if not (is_exact_penalty(law) or (is_built_in(law) and law.spares_admissible_points)):
            raise InputError(
                f"{INTERIOR} solves the hard, penalty and complementarity formulations, but not"
                f" {law.name}. Use the default solver."
            )
        run = _Run(program, start, self._journal, self._settings.options.get("max_iter"))
        restart = float(tuning.get("mu_init", PATHS[0].barrier))
        try:
            with np.errstate(all="ignore"):  # a diverged point fails its checks
                termination = run.climb(restart, rough=self._rough and restart > ROUGH)
        except np.linalg.LinAlgError:
            termination = "solver_error"
        except KeyboardInterrupt:
            termination = "interrupted"
        call = Call(
            INTERIOR,
            termination,
            iterations=run.steps,
            seconds=time.monotonic() - started,
            points=len(start.multiplier),
            stops=termination in ("interrupted", "time_limit") or run.is_at_users_limit,
        )
        return Attempt(law, run.measures(), law.label, call)


class _Run:
    """One call. It holds the latest iterate, so that a stop loses nothing."""

    def __init__(
        self, program: Program, start: Iterate, journal: Journal, most: int | None
    ) -> None:
        self._program, self._at, self._journal, self._most = program, start, journal, most
        self._is_fine, self.is_at_users_limit, self.steps = False, False, 0
        self._measures: Measures | None = None

    @functools.cached_property
    def _problem(self) -> Penalized:
        program = self._program
        scales = program.scales or program.natural_scales(self._at.state)
        return Penalized(
            equations=program.equations,
            distance=program.distance,
            saddle=program.factors.saddle(program.distance),
            weight=program.law.limit,
            edge=program.law.edge,
            convex_weight=convex_weight(program.distance.form, program.metric),
            size=scales.power,
            relief=np.ones(len(scales.power)),
            deadline=self._journal.deadline,
        )

    def climb(self, restart: float, *, rough: bool) -> str:
        """Double the weight until it is the law's own, or exact. Returns the termination."""
        law, largest = self._program.law, float(self._at.multiplier.max())
        if law.limit == 0:
            return "converged"
        holding = max(self._problem.convex_weight, 2 * largest)
        weight = law.limit if is_exact_penalty(law) and largest else min(holding, law.limit)
        while True:
            last = weight >= min(law.limit, MAX_WEIGHT)
            termination = self._solve(weight, restart, rough=rough or not last)
            if termination != "converged" or last or not self._violates():
                return termination
            weight = min(2 * weight, law.limit)

    def _solve(self, weight: float, restart: float, *, rough: bool) -> str:
        steps = descend(replace(self._problem, weight=weight), self._at, restart)
        for _ in range(_STEPS):
            if self._most is not None and self.steps >= int(self._most):
                self.is_at_users_limit = True
                break
            if time.monotonic() > self._journal.deadline:
                return "time_limit"
            progress = next(steps)
            if not np.isfinite(progress.residuals.flux_error).all():
                return "solver_error"
            self._accept(progress)
            if self._is_fine or (progress.settled and rough and self._is_decided(weight)):
                return "converged"
        return "iteration_limit"

    def _accept(self, progress: Progress) -> None:
        self._at, self.steps = progress.iterate, self.steps + 1
        self._measures = None
        self._is_fine = progress.settled and progress.barrier == FINE
        label = self._program.law.label
        self._journal.tell(f"{label}: step {self.steps}, barrier {progress.barrier:.0e}")

    def _is_decided(self, weight: float) -> bool:
        """Whether this weight clearly leaves violations, at a point that would pass as a stage."""
        law = self._program.law
        if self._at.multiplier.max() < (1 - _AT_WEIGHT) * weight or not self._violates():
            return False
        return weight < law.limit or Attempt(law, self.measures(), law.label).verified

    def _violates(self) -> bool:
        measures = self.measures()
        return bool(measures.power.max() > self._program.law.edge + measures.tolerance)

    def measures(self) -> Measures:
        """Of the latest iterate, without what the barrier alone adds to λ."""
        if self._measures is None:
            self._measures = self._measure()
        return self._measures

    def _measure(self) -> Measures:
        at, equations = self._at, self._program.equations
        idle = equations.flat_points()
        if self._is_fine:
            idle |= is_clear(at.state.power - self._problem.edge, self._problem.size)
        state = State(at.state.u, equations.gradient_of(at.state.u), at.state.s)
        return Measures(self._program, state, np.where(idle, 0.0, at.multiplier))
