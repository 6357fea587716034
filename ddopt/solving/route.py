"""One law's solution: a strategy for each distance, within the passes over the data."""

from __future__ import annotations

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
from ddopt.solving.strategy import Direct


@dataclass(frozen=True, eq=False)
class Route:
    """`strategy_for` gives the strategy for a distance, given an attempt near its solution."""

    material: Material
    strategy_for: Callable[[Distance, Attempt], Direct]
    journal: Journal
    max_passes: int = 200

    def follow(
        self, law: Formulation, start: Attempt, *, path: Path = PATHS[0], offered: bool = False
    ) -> Attempt:
        """Solve from the distance of `start`. If it is `offered`, its point is tried too."""

        def solve(distance: Distance, last: Attempt, offered: bool = True) -> Attempt:
            strategy = self.strategy_for(distance, last)
            attempt = strategy.reach(law, path)
            if offered:
                attempt = strategy.improve(attempt, last)
            # The last stage waits for the last pass, unless the penalty alone does not get there.
            exact = attempt.source is None or attempt.source.exact or math.isinf(law.ceiling)
            attempt = attempt if attempt.verified and exact else strategy.finish(attempt)
            return (
                attempt.saying(attempt.message, attempt.status) if not attempt.verified else attempt
            )

        def next_pass(distance: Distance, last: Attempt) -> Attempt:
            attempt = solve(distance, last)
            rose = attempt.objective > last.objective + last.resolution
            if attempt.verified and not (rose and self.material.descends):
                return attempt
            remark = "The program for the next assignment reached no better verified point."
            return last.saying(remark, "not_verified")

        attempt = reassign(
            next_pass,
            solve(start.program.distance, start, offered),
            start=start.state,
            material=self.material,
            max_passes=self.max_passes,
            journal=self.journal,
        )
        if attempt.verdict:
            return attempt
        finished = self.strategy_for(attempt.program.distance, attempt).finish(attempt)
        return replace(finished, history=attempt.history)
