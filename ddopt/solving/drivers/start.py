"""Where violations are widespread, climb the penalty without the solver, and hand it the end."""

from __future__ import annotations

from ddopt.core.state import Iterate
from ddopt.nlp.options import Options
from ddopt.program import Program
from ddopt.solving.attempt import Attempt
from ddopt.solving.drivers.recording import Recorded
from ddopt.solving.settings import INTERIOR, Settings
from ddopt.solving.steps.base import Step
from ddopt.solving.steps.interior import InteriorStep, is_exact_penalty
from ddopt.solving.tuning import finish

# IPOPT takes about 1 ms for each point that it is given, and the interior method a tenth of that
# for each point of the mesh. Below a second in all, the choice does not matter.
_LEAST_SHARE, _LEAST_POINTS = 0.08, 1000

# For a start that is nearly a solution. The interior method then goes to its full accuracy.
_FINISH = finish(with_duals=True)


class FastStart(Step):
    """Penalties go to the interior method, until it fails once. All else goes to `solver`."""

    def __init__(self, solver: Recorded, settings: Settings) -> None:
        self._solver, journal = solver, solver.journal
        self._interior = Recorded(InteriorStep(settings, journal, rough=True), journal)
        self._in_use: bool | None = None

    def __call__(self, program: Program, start: Iterate, tuning: Options) -> Attempt:
        if is_exact_penalty(program.law) and self._pays(program):
            attempt = self._interior(program, start, tuning)
            if attempt.verified:
                return attempt
            self._in_use = False
        elif self._in_use:
            self._solver.focus(program, start)
        return self._solver(program, start, tuning)

    def judge(self, program: Program, attempt: Attempt) -> Attempt:
        return self._solver.judge(program, attempt)

    def conclude(self, program: Program, attempt: Attempt) -> Attempt:
        """Sharpen a penalty of the interior method's, and give the solver its program."""
        if attempt.call.solver != INTERIOR or not attempt.verified:
            return attempt
        if not attempt.exact:
            fine = self._interior(program, attempt.iterate, _FINISH)
            attempt = attempt if attempt.improves_on(fine) else fine
        self._solver.focus(program, attempt.iterate)
        own = self._solver(program, attempt.iterate, _FINISH)
        return attempt if attempt.improves_on(own) else own

    def _pays(self, program: Program) -> bool:
        if self._in_use is None:
            least = max(_LEAST_POINTS, _LEAST_SHARE * len(program.equations.weights))
            self._in_use = self._solver.effort(program) > least
        return self._in_use
