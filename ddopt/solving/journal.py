"""The clock of a solve, and its log. No decision is taken from the log."""

from __future__ import annotations

import collections
import logging
import math
import time
from collections.abc import Callable

from ddopt.core.formulation import Formulation
from ddopt.result import Stage
from ddopt.solving.attempt import Attempt
from ddopt.verification.checks import failed

_log = logging.getLogger("ddopt")

# Later stages are nearly always the better ones, and each holds a whole state.
_KEPT = 12

STOPS = {
    "time_limit": "The time limit was reached.",
    "iteration_limit": "The iteration limit was reached.",
    "interrupted": "The solve was interrupted.",
}


class StoppedError(Exception):
    """A limit was reached, or the user pressed Ctrl-C. `status` says which."""

    def __init__(self, status: str) -> None:
        super().__init__(status)
        self.status = status


class Journal:
    """`progress` gets a line of text whenever there is news, and at every iteration."""

    def __init__(
        self, time_limit: float | None = None, progress: Callable[[str], None] | None = None
    ) -> None:
        self._progress, self._since = progress, time.monotonic()
        self.deadline = self._since + (time_limit or math.inf)
        self.stopped: str | None = None
        self._stages: list[Stage] = []
        self._reached: collections.deque[Attempt] = collections.deque(maxlen=_KEPT)

    def for_part(self, label: str) -> Journal:
        """A fresh log on the same clock, whose news begin with the label."""
        part = Journal(progress=lambda news: self.tell(f"{label}: {news}"))
        part.deadline, part.stopped = self.deadline, self.stopped
        if not part.stopped and time.monotonic() > self.deadline:
            part.stopped = "time_limit"
        return part

    def tell(self, news: str) -> None:
        if self._progress:
            self._progress(news)

    def record(self, attempt: Attempt) -> Attempt:
        """Log the attempt as a stage. Raises `StoppedError` if its call was stopped."""
        call, failures = attempt.call, ", ".join(failed(attempt.checks))
        stage = Stage(
            program=attempt.origin,
            solver=call.solver,
            termination=call.termination,
            verified=attempt.status == "solved",
            iterations=call.iterations,
            seconds=call.seconds,
            points=call.points,
            objective=attempt.objective,
            note=call.note or (failures and f"fails the check of {failures}"),
        )
        self._stages.append(stage)
        _log.info(
            "%(program)s on %(points)d points: %(termination)s after %(iterations)s iterations,"
            " %(seconds).2f s, %(verdict)s",
            vars(stage) | {"verdict": "verified" if stage.verified else "not verified"},
        )
        if math.isfinite(attempt.objective):
            self._reached.append(attempt)
        if call.stops:
            raise StoppedError(call.termination)
        return attempt

    def close_page(self) -> tuple[tuple[Stage, ...], float]:
        """The stages and the seconds since this was last called."""
        now = time.monotonic()
        page = tuple(self._stages), now - self._since
        self._stages, self._since = [], now
        return page

    def check_clock(self) -> None:
        if self.stopped:
            raise StoppedError(self.stopped)
        if time.monotonic() > self.deadline:
            raise StoppedError("time_limit")

    def note_stop(self, stop: BaseException) -> str:
        """The status for a stop. All but an iteration limit end the solves that follow, too."""
        status = stop.status if isinstance(stop, StoppedError) else "interrupted"
        if status != "iteration_limit":
            self.stopped = status
        return status

    def best_reached(self, law: Formulation, first: Attempt, status: str) -> Attempt:
        """What a solve that had to stop returns, so that nothing is lost."""
        best = first.under(law)
        for attempt in self._reached:
            if (candidate := attempt.under(law)).improves_on(best):
                best = candidate
        return marked_as_stopped(best, status)


def marked_as_stopped(attempt: Attempt, status: str) -> Attempt:
    remark = f"{STOPS[status]} This is the best point reached, from {attempt.origin}."
    return attempt.saying(remark, status)
