"""What a step is."""

from __future__ import annotations

import abc

from ddopt.core.state import Iterate
from ddopt.nlp.options import Options
from ddopt.program import Program
from ddopt.solving.attempt import Attempt
from ddopt.verification.measures import Measures


class Step(abc.ABC):
    @abc.abstractmethod
    def __call__(self, program: Program, start: Iterate, tuning: Options) -> Attempt:
        """Try once to solve the program. `tuning` holds IPOPT's settings for this stage."""

    def conclude(self, program: Program, attempt: Attempt) -> Attempt:
        """An attempt of this step's, fit to be an answer and not only the next one's start."""
        return attempt

    def judge(self, program: Program, attempt: Attempt) -> Attempt:
        """Another attempt's point, checked as a solution of this program without moving it."""
        if attempt.program.distance is program.distance:
            return attempt.under(program.law)
        measures = Measures(program, attempt.state, attempt.multiplier)
        return Attempt(program.law, measures, attempt.origin)
