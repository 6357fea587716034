"""Climb the penalty's weight from where the problem is still convex."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from dataclasses import replace

from ddopt.core.forms import convex_weight
from ddopt.core.formulation import Formulation
from ddopt.formulations.penalty import penalty_towards
from ddopt.program import Program
from ddopt.solving import tuning
from ddopt.solving.attempt import Attempt
from ddopt.solving.settings import Path
from ddopt.solving.steps.base import Step
from ddopt.solving.tuning import MAX_WEIGHT

# The barriers to fall back on when a stage fails: stay closer, then start nearly afresh.
_RETRIES = (1e-7, 1e-1)


class Continuation:
    """For one distance, from the attempt `base`. Each rung is solved once, whichever law asks."""

    def __init__(self, step: Step, base: Attempt) -> None:
        self.step, self.base = step, base
        self._rungs: dict[tuple[Path | None, Formulation], Attempt] = {}

    def program(self, law: Formulation) -> Program:
        return self._scaled.under(law)

    @functools.cached_property
    def _scaled(self) -> Program:
        return replace(self.base.program, scales=self.base.measures.scales())

    @functools.cached_property
    def convex_weight(self) -> float:
        return convex_weight(self.base.program.distance.form, self.base.program.metric)

    @property
    def rungs(self) -> tuple[Attempt, ...]:
        return tuple(self._rungs.values())

    def judge(self, law: Formulation, attempt: Attempt) -> Attempt:
        return self.step.judge(self.base.program.under(law), attempt)

    def climb(self, law: Formulation, path: Path) -> Attempt:
        """The exact penalty's solution at the law's limit, or at the first weight that is exact."""
        rung = self._climb(law, path)
        if math.isinf(law.limit):  # the law's own program follows
            return rung
        concluded = self.step.conclude(self.program(rung.law), rung)
        self._rungs = {key: concluded if r is rung else r for key, r in self._rungs.items()}
        return concluded

    def _climb(self, law: Formulation, path: Path) -> Attempt:
        known = [rung for (way, _), rung in self._rungs.items() if way in (path, None)]
        for rung in known:
            if rung.law.edge == law.edge and rung.exact and rung.multiplier.max() < law.limit:
                return rung
        attempt = self.base.under(penalty_towards(law, 0.0))
        if attempt.exact or law.limit == 0:
            return attempt
        weight = self.convex_weight
        while weight <= MAX_WEIGHT or math.isfinite(law.limit):
            penalty = penalty_towards(law, min(weight, law.limit))
            # While the problem is convex, all paths are one.
            key = (path if weight > self.convex_weight < law.limit else None, penalty)
            if key not in self._rungs:
                self._rungs[key] = self._descend(penalty, attempt, (path.barrier, *_RETRIES))
            attempt = self._rungs[key]
            if attempt.exact or weight >= law.limit or not attempt.balanced:
                break
            weight = float(f"{weight * path.growth:.12g}") if weight < MAX_WEIGHT else math.inf
        return attempt

    def descend(self, law: Formulation, start: Attempt, barriers: Sequence[float]) -> Attempt:
        """A verified point no worse than `start` if a barrier leads to one, and else the best."""
        return self.step.conclude(self.program(law), self._descend(law, start, barriers))

    def _descend(self, law: Formulation, start: Attempt, barriers: Sequence[float]) -> Attempt:
        given, best = self.judge(law, start), None
        if given.exact and law.spares_admissible_points:
            return given
        for barrier in barriers:
            attempt = self.step(self.program(law), given.iterate, tuning.restart(barrier))
            if best is None or attempt.improves_on(best):
                best = attempt
            if best.verified and best.objective <= given.objective + given.resolution:
                break
            if best.verified and not (given.balanced and _allows(given)):
                break  # the start's objective is nothing to go by
        return given if best is None or given.improves_on(best) else best


def _allows(attempt: Attempt) -> bool:
    return attempt.admissible or math.isinf(attempt.law.ceiling)
