"""Watch the clock before each call of a step, and log it afterwards."""

from __future__ import annotations

from ddopt.core.state import Iterate
from ddopt.nlp.options import Options
from ddopt.program import Program
from ddopt.solving.attempt import Attempt
from ddopt.solving.journal import Journal
from ddopt.solving.steps.base import Step


class Recorded(Step):
    def __init__(self, step: Step, journal: Journal) -> None:
        self.step, self.journal = step, journal

    def __call__(self, program: Program, start: Iterate, tuning: Options) -> Attempt:
        self.journal.check_clock()
        return self.journal.record(self.step(program, start, tuning))

    def effort(self, program: Program) -> float:
        """What the step would have to do, as a number of material points."""
        return len(program.equations.weights)

    def focus(self, program: Program, solution: Iterate) -> None:
        """Prepare for a start that solves the program already."""

    def judge(self, program: Program, attempt: Attempt) -> Attempt:
        return self.step.judge(program, attempt)
