"""What all parts of one solve share: its settings, its clock, and the stages so far.

A time limit, a user's iteration limit and Ctrl-C all end a solve in the same way. They raise one of
`STOP_EXCEPTIONS`, and whoever catches it asks the run for the status and for the best point.
"""

from __future__ import annotations

import collections
import logging
import math
import time
from collections.abc import Callable
from dataclasses import replace

from ddopt.core.formulation import Formulation
from ddopt.result import Stage
from ddopt.solving.settings import Settings
from ddopt.solving.solution import Attempt, Solution
from ddopt.verification.checks import failed

_log = logging.getLogger("ddopt")

# How many attempts are kept for a stop. Later ones are nearly always better, and each is large.
_KEPT_ATTEMPTS = 12

# The status of each kind of stop, and its message.
STOPS = {
    "time_limit": "The time limit was reached.",
    "iteration_limit": "The iteration limit was reached.",
    "interrupted": "The solve was interrupted.",
}


class StoppedError(Exception):
    """A limit was reached, or a solver saw Ctrl-C. `status` is a key of `STOPS`."""

    def __init__(self, status: str) -> None:
        super().__init__(status)
        self.status = status


STOP_EXCEPTIONS = (StoppedError, KeyboardInterrupt)


class Run:
    """One call of `solve` or `compare`. `progress` gets a line of text at every iteration."""

    def __init__(self, settings: Settings, progress: Callable[[str], None] | None = None) -> None:
        self.settings = settings
        self.deadline = time.monotonic() + (settings.time_limit or math.inf)
        self.stopped: str | None = None  # the status of a stop that ends all further solves
        self._progress, self._progress_prefix = progress, ""
        self._stages: list[Stage] = []
        self._stages_since = time.monotonic()
        self._attempts: collections.deque[Attempt] = collections.deque(maxlen=_KEPT_ATTEMPTS)

    def begin_time_step(self, label: str) -> None:
        """Forget the points of the last step, and put the label before all progress."""
        self._progress_prefix = f"{label}: "
        self._stages, self._stages_since = [], time.monotonic()
        self._attempts.clear()
        if not self.stopped and time.monotonic() > self.deadline:
            self.stopped = "time_limit"

    def report_progress(self, text: str) -> None:
        if self._progress:
            self._progress(self._progress_prefix + text)

    def record(self, attempt: Attempt, *, settled: bool = True) -> None:
        """Add the attempt's stage to the result's. If its passes have not `settled`, it fails."""
        failures = ", ".join(failed(attempt.checks))
        stage = replace(
            attempt.stage,
            verified=settled and attempt.verified,
            objective=attempt.objective,
            note=attempt.stage.note or (failures and f"fails the check of {failures}"),
        )
        self._stages.append(stage)
        _log.info(
            "%(program)s on %(points)d points: %(termination)s after %(iterations)s iterations,"
            " %(seconds).2f s, %(verdict)s",
            vars(stage) | {"verdict": "verified" if stage.verified else "not verified"},
        )
        if math.isfinite(attempt.objective):
            self._attempts.append(attempt)

    def call_solver(self, solve: Callable[[], Attempt]) -> Attempt:
        """Run one stage if there is time for it, record it, and raise if the user stopped it."""
        self.check_clock()
        attempt = solve()
        self.record(attempt)
        termination = attempt.stage.termination
        if termination in ("interrupted", "time_limit") or self._at_users_limit(attempt.stage):
            raise StoppedError(termination)
        return attempt

    def _at_users_limit(self, stage: Stage) -> bool:
        """ddopt's own limits on iterations only end a stage. The user's ends the solve."""
        limit = self.settings.options.get("max_iter")
        if stage.termination != "iteration_limit" or limit is None:
            return False
        return stage.iterations is None or stage.iterations >= float(limit)

    def take_stages(self, solution: Solution) -> Solution:
        """The solution, with the stages and the seconds since the last call added to its own."""
        now = time.monotonic()
        stages, seconds = self._stages, now - self._stages_since
        self._stages, self._stages_since = [], now
        return replace(
            solution, stages=(*solution.stages, *stages), seconds=solution.seconds + seconds
        )

    def check_clock(self) -> None:
        """Raise if the run has been stopped, or is past its time limit."""
        if self.stopped:
            raise StoppedError(self.stopped)
        if time.monotonic() > self.deadline:
            raise StoppedError("time_limit")

    def record_stop(self, stop: BaseException) -> str:
        """The status for a stop. All but an iteration limit end the solves that follow, too."""
        status = stop.status if isinstance(stop, StoppedError) else "interrupted"
        if status != "iteration_limit":
            self.stopped = status
        return status

    def best_point(self, law: Formulation, start: Attempt) -> Attempt:
        """Under this law, the best of `start` and the latest stages."""
        best = start.under(law)
        for attempt in self._attempts:
            candidate = attempt.under(law)
            if candidate.improves_on(best):
                best = candidate
        return best

    def stopped_at(self, solution: Solution, stop: BaseException) -> Solution:
        """The solution, marked as the point at which the solve had to stop."""
        status, program = self.record_stop(stop), solution.attempt.stage.program
        explanation = f"{STOPS[status]} This is the best point reached, from {program}."
        return solution.with_explanation(explanation, status)
