"""A stage for ddopt's own interior-point method, which works on the arrays and needs no model.

`ddopt.interior` takes Newton steps on the exact penalty at one weight. This file decides when they
have gone far enough, and for a hard law it doubles the weight until no violation is left.
"""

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
from ddopt.interior.border import head_pattern
from ddopt.interior.method import FINE, ROUGH, Progress, follow_barrier
from ddopt.interior.problem import PenaltyProblem, is_inactive
from ddopt.nlp.options import Options, options_text
from ddopt.program import Program
from ddopt.result import Stage
from ddopt.solving.run import Run
from ddopt.solving.settings import INTERIOR, MAX_WEIGHT, PATHS
from ddopt.solving.solution import Attempt
from ddopt.verification.measures import Measures

# For one weight. It takes 2 to 15 steps on a large mesh, and up to 50 on one too small for patches.
_MAX_STEPS = 100

# A λ within this share of R shows a violation that a smaller barrier would not remove.
_AT_WEIGHT = 1e-3


def is_exact_penalty(law: Formulation) -> bool:
    return type(law) in (Penalty, Excess)


def solve_by_interior_method(
    program: Program, start: Iterate, options: Options, run: Run, *, rough: bool
) -> Attempt:
    """If it may be `rough`, a penalty that leaves violations is solved just to pass the checks.

    Of IPOPT's `options`, it uses only the first barrier parameter.
    """
    law, started, used = program.law, time.monotonic(), time.process_time()
    if not (is_exact_penalty(law) or (is_built_in(law) and law.spares_admissible_points)):
        raise InputError(
            f"{INTERIOR} solves the hard, penalty and complementarity formulations, but not"
            f" {law.name}. Use the default solver."
        )
    iteration = _Iteration(program, start, run)
    barrier = float(options.get("mu_init", PATHS[0].barrier))
    try:
        with np.errstate(all="ignore"):  # a diverged point fails its checks
            termination = iteration.solve(barrier, rough=rough and barrier > ROUGH)
    except np.linalg.LinAlgError:
        termination = "solver_error"
    except KeyboardInterrupt:
        termination = "interrupted"
    stage = Stage(
        law.label,
        solver=INTERIOR,
        termination=termination,
        iterations=iteration.steps,
        seconds=time.monotonic() - started,
        points=len(start.multiplier),
        cpu_seconds=time.process_time() - used,
        options=options_text(run.settings.options) if run.settings.solver == INTERIOR else "",
    )
    return Attempt(law, iteration.measures(), stage)


class _Iteration:
    """The Newton steps of one stage. It holds the latest iterate, so that a stop loses nothing."""

    def __init__(self, program: Program, start: Iterate, run: Run) -> None:
        self._program, self._iterate, self._run = program, start, run
        self.steps = 0
        self._has_converged = False  # at the last barrier parameter
        self._measures: Measures | None = None

    @functools.cached_property
    def _problem(self) -> PenaltyProblem:
        program = self._program
        scales = program.scales or program.natural_scales(self._iterate.state)
        hessian = program.distance.coupling_hessian
        if program.additions:
            added = head_pattern(program.additions)
            hessian = added if hessian is None else added + abs(hessian)
        return PenaltyProblem(
            equations=program.equations,
            distance=program.distance,
            saddle=program.factors.saddle(hessian),
            weight=program.law.limit,
            edge=program.law.edge,
            convex_weight=convex_weight(program.distance.form, program.metric),
            size=scales.local_power,
            barrier_factor=np.ones(len(scales.power)),
            deadline=self._run.deadline,
            additions=program.additions,
        )

    def solve(self, barrier: float, *, rough: bool) -> str:
        """Double the weight until it is the law's own, or exact. Returns the termination."""
        law, largest_multiplier = self._program.law, float(self._iterate.multiplier.max())
        if law.limit == 0:
            return "converged"
        if is_exact_penalty(law) and largest_multiplier:  # the start solves a smaller weight
            weight = law.limit
        else:
            weight = min(max(self._problem.convex_weight, 2 * largest_multiplier), law.limit)
        while True:
            is_last = weight >= min(law.limit, MAX_WEIGHT)
            termination = self._solve_weight(weight, barrier, rough=rough or not is_last)
            if termination != "converged" or is_last or not self._violates():
                return termination
            weight = min(2 * weight, law.limit)

    def measures(self) -> Measures:
        """Of the latest iterate, without what the barrier alone adds to λ."""
        if self._measures is None:
            iterate, equations = self._iterate, self._program.equations
            inactive = equations.flat_points()
            if self._has_converged:
                inactive |= is_inactive(
                    iterate.state.power - self._problem.edge, self._problem.size
                )
            state = State(iterate.state.u, equations.gradient_of(iterate.state.u), iterate.state.s)
            multiplier = np.where(inactive, 0.0, iterate.multiplier)
            self._measures = Measures(self._program, state, multiplier, added=iterate.added)
        return self._measures

    def _solve_weight(self, weight: float, barrier: float, *, rough: bool) -> str:
        users_limit = self._run.settings.options.get("max_iter")
        problem = replace(self._problem, weight=weight)
        steps, may_repeat = follow_barrier(problem, self._iterate, barrier), True
        for _ in range(_MAX_STEPS):
            if users_limit is not None and self.steps >= int(users_limit):
                break
            if time.monotonic() > self._run.deadline:
                return "time_limit"
            progress = next(steps)
            if not np.isfinite(progress.residuals.flux_error).all():
                return "solver_error"
            self._accept(progress)
            if self._has_converged:
                return "converged"
            if rough and progress.settled and self._is_inexact(weight):
                if self._passes_as_stage(weight):
                    return "converged"
                if may_repeat:  # one more rough step is cheaper than going on to FINE
                    steps, may_repeat = follow_barrier(problem, self._iterate, barrier), False
        return "iteration_limit"

    def _accept(self, progress: Progress) -> None:
        self._iterate, self._measures = progress.iterate, None
        self.steps += 1
        self._has_converged = progress.settled and progress.barrier == FINE
        label = self._program.law.label
        self._run.report_progress(f"{label}: step {self.steps}, barrier {progress.barrier:.0e}")

    def _is_inexact(self, weight: float) -> bool:
        """Whether this weight clearly leaves violations."""
        return self._iterate.multiplier.max() >= (1 - _AT_WEIGHT) * weight and self._violates()

    def _passes_as_stage(self, weight: float) -> bool:
        """Whether the point passes its checks, or needs none since a greater weight follows."""
        law = self._program.law
        return weight < law.limit or Attempt(law, self.measures(), Stage(law.label)).verified

    def _violates(self) -> bool:
        measures = self.measures()
        return bool((measures.power > self._program.law.edge + measures.tolerances).any())
