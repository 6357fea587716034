"""One formulation's way to its result, on which nothing is lost when it has to stop."""

from __future__ import annotations

import contextlib
import time
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

from ddopt.formulations.base import Formulation
from ddopt.result import Record, Stage
from ddopt.solving import continuation, strategy
from ddopt.solving.assignment.alternation import Progress, alternate
from ddopt.solving.assignment.search import Search
from ddopt.solving.conclusion import conclude, prove
from ddopt.solving.journal import StoppedError
from ddopt.solving.settings import PATHS
from ddopt.solving.strategy import Answer
from ddopt.verification.certificate import Certificate

_STOPS = {
    "time_limit": "The time limit was reached.",
    "iteration_limit": "The iteration limit was reached.",
    "interrupted": "The solve was interrupted.",
}


@dataclass(eq=False)
class Run:
    """`search` is given for measured rows. Stages and seconds are those spent on this run."""

    formulation: Formulation
    progress: Progress
    search: Search | None
    certificate: Certificate | None = None
    stages: list[Stage] = field(default_factory=list)
    seconds: float = 0.0

    def solve(self) -> None:
        with self._account():
            if self.search:
                self.progress.answer = alternate(self.progress, self.formulation, self.search)
                return
            space = self.progress.space
            self._adopt(strategy.reach(space, self.formulation))
            for path in PATHS[1 : space.settings.paths if space.settings.strategy == "auto" else 1]:
                if self.certificate and self.certificate.closes_gap and self._answer.point.verified:
                    break
                other = strategy.reach(space, self.formulation, path)
                if other.point.improves_on(self._answer.point):
                    self._adopt(other)

    def consider(self, other: Run) -> bool:
        """Start again from another run's solution if that beats this one's. Say if it did."""
        answer, offer = self._answer, other._answer.source
        if other is self or answer.status in _STOPS:
            return False
        with self._account(keep=answer.status == "solved"):
            if self.search is None:
                better = strategy.improve(self.progress.space, answer, offer)
                if better is not answer:
                    self._adopt(better)
            elif strategy.beats(other.progress.space, offer, answer):
                progress = Progress(other.progress.space, history=self.progress.history)
                progress.answer = alternate(progress, self.formulation, self.search, offer)
                if progress.answer.status == "solved" and progress.answer.point.improves_on(
                    answer.point
                ):
                    self.progress = progress
        return self._answer is not answer

    def stop(self, status: str) -> None:
        """Take the best point so far for the answer, marked with why it is not more."""
        best = self.progress.space.best_reached(self.formulation)
        message = f"{_STOPS[status]} This is the best point reached, from {best.program}."
        self.progress.answer = Answer(best, best, status, message)

    def result(self) -> Record:
        result = conclude(
            self.progress.space, self._answer, self.certificate, self.progress.history
        )
        return replace(result, stages=tuple(self.stages), seconds=self.seconds)

    @property
    def exact_penalty(self) -> float | None:
        return continuation.exact_range(self.progress.space, self._answer.source)[1]

    @property
    def _answer(self) -> Answer:
        assert self.progress.answer is not None
        return self.progress.answer

    def _adopt(self, answer: Answer) -> None:
        space = self.progress.space
        self.progress.answer = answer = strategy.finish(space, answer)
        self.certificate = prove(space, answer, self.certificate)

    @contextlib.contextmanager
    def _account(self, *, keep: bool = False) -> Iterator[None]:
        """Book the block's work to this run. On a stop, `keep` leaves a solved answer solved."""
        journal, started = self.progress.space.journal, time.monotonic()
        journal.stages = self.stages
        try:
            yield
        except (StoppedError, KeyboardInterrupt) as stop:
            status = stop.status if isinstance(stop, StoppedError) else "interrupted"
            if keep:
                message = f"{_STOPS[status]} A better start from another solution was not followed."
                self.progress.answer = replace(self._answer, message=message)
            else:
                self.stop(status)
            if status != "iteration_limit":  # the others end every run, not only this one
                raise StoppedError(status) from None
        finally:
            self.seconds += time.monotonic() - started
