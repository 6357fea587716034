"""One law's solution: a strategy for each distance, within the passes over the data."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace

from ddopt.core.distance import Distance
from ddopt.core.formulation import Formulation
from ddopt.discretization.material import Material
from ddopt.solving.attempt import Attempt
from ddopt.solving.drivers.reassignment import reassign
from ddopt.solving.journal import Journal
from ddopt.solving.settings import PATHS, Path
from ddopt.solving.strategy import Strategy


@dataclass(frozen=True, eq=False)
class Route:
    """`strategy_for` gives the strategy for a distance, given an attempt near its solution."""

    material: Material
    strategy_for: Callable[[Distance, Attempt], Strategy]
    journal: Journal
    max_passes: int = 200

    def follow(
        self, law: Formulation, start: Attempt, *, path: Path = PATHS[0], offered: bool = False
    ) -> Attempt:
        """Solve from the distance of `start`. If it is `offered`, its point is tried too."""
        strategy = self.strategy_for(start.program.distance, start)
        attempt = _one_pass(strategy, law, path, offer=start if offered else None)
        if attempt.verified:
            attempt = reassign(
                functools.partial(self._next_pass, path=path),
                attempt,
                start=start.state,
                material=self.material,
                max_passes=self.max_passes,
                journal=self.journal,
            )
        if attempt.status != "solved":
            return attempt
        finished = self.strategy_for(attempt.program.distance, attempt).finish(attempt)
        return replace(finished, history=attempt.history)

    def _next_pass(self, distance: Distance, last: Attempt, *, path: Path) -> Attempt:
        """The solution for the next distance, or the last with a verdict that ends the passes."""
        attempt = _one_pass(self.strategy_for(distance, last), last.law, path, offer=last)
        rose = attempt.objective > last.objective + last.resolution
        if attempt.verified and not (rose and self.material.is_nearest_point):
            return attempt
        remark = "The program for the next assignment reached no better verified point."
        return last.saying(remark, "not_verified")


def _one_pass(strategy: Strategy, law: Formulation, path: Path, offer: Attempt | None) -> Attempt:
    """The last stage waits for the last pass, unless the penalty alone does not get there."""
    attempt = strategy.reach(law, path)
    if offer:
        attempt = strategy.improve(attempt, offer)
    exact = attempt.source is None or attempt.source.exact or math.isinf(law.ceiling)
    return attempt if attempt.verified and exact else strategy.finish(attempt)
