"""What carries out a stage: given a program and a start, a backend returns an attempt.

The sequence in `step.py` knows only the interface `Backend`. `ArrayBackend` serves a problem and
what a user has added to its model, and `ddopt.modelling.backend` a model changed in any other way.
"""

from __future__ import annotations

import abc
from dataclasses import replace

from ddopt.arrays import Ints
from ddopt.core.distance import Distance
from ddopt.core.state import Iterate
from ddopt.interior.border import obstacle_to
from ddopt.nlp.options import Options
from ddopt.nlp.registration import NAME
from ddopt.program import Program
from ddopt.result import Stage
from ddopt.solving import ipopt_options
from ddopt.solving.interior_solver import is_exact_penalty, solve_by_interior_method
from ddopt.solving.locking import is_beyond_rescue
from ddopt.solving.presolve import Presolve
from ddopt.solving.pyomo_solver import PyomoSolver
from ddopt.solving.run import Run
from ddopt.solving.settings import INTERIOR
from ddopt.solving.solution import Attempt
from ddopt.solving.unconstrained import solve_linear
from ddopt.verification.measures import Measures

# IPOPT takes about 1 ms for each point that it is given, and the interior method a tenth of that
# for each point of the mesh. So the latter pays once IPOPT would get this share of the points.
_LEAST_SHARE = 0.08
# With fewer points than this, either takes under a second.
_LEAST_POINTS = 1000

# IPOPT has one barrier parameter for the whole mesh, which is too coarse for a zone with less than
# this share of the energy density. The interior method has one for each point.
_WEAK_FOR_IPOPT = 1e-3


class Backend(abc.ABC):
    """Solves the programs that differ from that of the attempt `base` only in their law."""

    def __init__(self, run: Run, base: Attempt) -> None:
        self.run, self.base = run, base

    @abc.abstractmethod
    def for_distance(self, distance: Distance, near: Attempt) -> Backend:
        """The backend for the same equations and this distance. `near` is close to its solution."""

    @abc.abstractmethod
    def solve(self, program: Program, start: Iterate, options: Options) -> Attempt:
        """Try once, with these options for IPOPT, and record each call of a solver in the run."""

    @abc.abstractmethod
    def check(self, program: Program, attempt: Attempt) -> Attempt:
        """Another attempt's point, judged as a solution of this program without moving it."""

    def point_for(self, distance: Distance, attempt: Attempt) -> Attempt:
        """The attempt's point, judged for other data."""
        return self.check(replace(self.base.program, distance=distance), attempt)

    def refine(self, program: Program, attempt: Attempt) -> Attempt:
        """Refine to the final tolerance, if `solve` only went far enough for the next stage."""
        return attempt


class ArrayBackend(Backend):
    """For a program on the arrays. `base` is its solution without the law and any additions.

    A stage goes to the user's solver, through the presolve where that applies. But where violations
    are widespread, or a zone is weak, the penalties go to ddopt's interior method, and the solver
    gets only the last stage. That is the *fast start*, which is given up as soon as it fails once.
    """

    def __init__(
        self, run: Run, base: Attempt, cell_nodes: Ints, start: Attempt | None = None
    ) -> None:
        """The solver begins at `start`, if that is given."""
        super().__init__(run, start or base)
        settings = run.settings
        self._cell_nodes = cell_nodes
        self._pyomo = PyomoSolver(run)
        self._presolve = None
        if settings.strategy == "auto" and settings.presolve and settings.solver != INTERIOR:
            self._presolve = Presolve(run, base, cell_nodes)
        # None until it is decided. Any other solver was chosen to be seen at work on every stage.
        may_start_fast = settings.strategy == "auto" and settings.solver in (NAME, INTERIOR)
        additions = base.program.additions
        may_start_fast = may_start_fast and not (additions and obstacle_to(additions))
        self._fast_start: bool | None = None if may_start_fast else False

    def for_distance(self, distance: Distance, near: Attempt) -> ArrayBackend:
        if distance is self.base.program.distance:
            return self
        base = solve_linear(replace(self.base.program, distance=distance))
        return ArrayBackend(self.run, base, self._cell_nodes)

    def solve(self, program: Program, start: Iterate, options: Options) -> Attempt:
        if is_exact_penalty(program.law) and self._uses_fast_start(program):
            attempt = self._by_interior_method(program, start, options, rough=True)
            if attempt.verified or is_beyond_rescue(program, program.law.limit):
                return attempt
            self._fast_start = False
        elif self._fast_start and self._presolve:
            self._presolve.keep_active_cells(program, start)
        return self._by_solver(program, start, options)

    def check(self, program: Program, attempt: Attempt) -> Attempt:
        own = attempt.program
        if own.distance is program.distance and own.additions is program.additions:
            judged = attempt.under(program.law)
        else:
            measures = Measures(
                program, attempt.state, attempt.multiplier, added=attempt.measures.added
            )
            judged = Attempt(program.law, measures, Stage(attempt.stage.program))
        if self.run.settings.solver == INTERIOR:
            return judged
        return self._pyomo.with_model_check(program, judged)

    def refine(self, program: Program, attempt: Attempt) -> Attempt:
        """Take a rough point of the interior method to full accuracy, and on to the solver."""
        if attempt.stage.solver != INTERIOR or not attempt.verified:
            return attempt
        options = ipopt_options.finish(
            with_duals=True, largest_multiplier=float(attempt.multiplier.max())
        )
        if not attempt.exact:
            fine = self._by_interior_method(program, attempt.iterate, options, rough=False)
            attempt = attempt if attempt.improves_on(fine) else fine
        if self._presolve:
            self._presolve.keep_active_cells(program, attempt.iterate)
        confirmed = self._by_solver(program, attempt.iterate, options)
        return attempt if attempt.improves_on(confirmed) else confirmed

    def _uses_fast_start(self, program: Program) -> bool:
        if self._fast_start is None:
            points = len(program.equations.weights)
            share = self._presolve.expected_share(program) if self._presolve else 1.0
            is_faster = points * share > max(_LEAST_POINTS, _LEAST_SHARE * points)
            self._fast_start = is_faster or bool(
                self.base.measures.tolerance_share.min() < _WEAK_FOR_IPOPT
            )
        return self._fast_start

    def _by_solver(self, program: Program, start: Iterate, options: Options) -> Attempt:
        if self.run.settings.solver == INTERIOR:
            return self._by_interior_method(program, start, options, rough=False)
        if self._presolve:
            attempt = self._presolve.solve(self._pyomo, program, start, options)
            if attempt:
                return attempt
        return self.run.call_solver(lambda: self._pyomo.solve(program, start, options))

    def _by_interior_method(
        self, program: Program, start: Iterate, options: Options, *, rough: bool
    ) -> Attempt:
        return self.run.call_solver(
            lambda: solve_by_interior_method(program, start, options, self.run, rough=rough)
        )
