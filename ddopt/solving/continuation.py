"""Continuation in the weight R of the exact penalty, min d² + R∫(e·s)₊.

The first weight is the largest at which the program is convex, so its optimum is global. Each
further weight starts from the solution before it, until no violation is left.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from dataclasses import replace

from ddopt.core.forms import convex_weight
from ddopt.core.formulation import Formulation
from ddopt.formulations.penalty import penalty_towards
from ddopt.program import Program
from ddopt.solving import ipopt_options
from ddopt.solving.backend import Backend
from ddopt.solving.settings import LOCKING_WEIGHT, MAX_WEIGHT, PenaltyPath
from ddopt.solving.solution import Attempt

# The barriers to fall back on when a stage fails: stay closer, then start nearly afresh.
_RETRY_BARRIERS = (1e-7, 1e-1)

# A flux that is conserved in every cell may have a few multipliers in the thousands. So from this
# weight on, every other weight is skipped for it.
_STRIDE_FROM = 16.0


class Continuation:
    """The penalties for one distance. Each is solved once, whichever law asks for it."""

    def __init__(self, backend: Backend) -> None:
        self.backend, self.base = backend, backend.base
        # By path and penalty. While the program is convex all paths are one, and the key is None.
        self._solved: dict[tuple[PenaltyPath | None, Formulation], Attempt] = {}

    @property
    def penalties(self) -> tuple[Attempt, ...]:
        return tuple(self._solved.values())

    @functools.cached_property
    def convex_weight(self) -> float:
        return convex_weight(self.base.program.distance.form, self.base.program.metric)

    def program(self, law: Formulation) -> Program:
        """The program under this law. All are scaled alike, by the sizes of the base's state."""
        return self._scaled_program.under(law)

    @functools.cached_property
    def _scaled_program(self) -> Program:
        return replace(self.base.program, scales=self.base.measures.scales())

    def check(self, law: Formulation, attempt: Attempt) -> Attempt:
        """The attempt's point, judged as a solution for this distance under this law."""
        return self.backend.check(self.base.program.under(law), attempt)

    def raise_penalty(self, law: Formulation, path: PenaltyPath) -> Attempt:
        """The exact penalty's solution at the law's own weight, or at the first that is exact."""
        attempt = self._raise(law, path)
        if math.isinf(law.limit):  # the last stage follows, so a rough point will do
            return attempt
        refined = self.backend.refine(self.program(attempt.law), attempt)
        self._solved = {
            key: refined if solved is attempt else solved for key, solved in self._solved.items()
        }
        return refined

    def _raise(self, law: Formulation, path: PenaltyPath) -> Attempt:
        for (its_path, _), known in self._solved.items():
            applies = its_path in (path, None) and known.law.edge == law.edge
            if applies and known.exact and known.multiplier.max() < law.limit:
                return known
        attempt = self.base.under(penalty_towards(law, 0.0))
        if attempt.exact or law.limit == 0:
            return attempt
        weight, barriers = self.convex_weight, (path.barrier, *_RETRY_BARRIERS)
        while weight <= MAX_WEIGHT or math.isfinite(law.limit):
            penalty = penalty_towards(law, min(weight, law.limit))
            key = (path if self.convex_weight < penalty.R else None, penalty)
            may_lock = self._is_conserved and math.isinf(law.limit) and weight > LOCKING_WEIGHT
            if key not in self._solved:
                tries = barriers[:1] if may_lock else barriers
                self._solved[key] = self._best_of_restarts(penalty, attempt, tries)
            found = self._solved[key]
            if may_lock and (found.state is attempt.state or not found.verified):
                break
            attempt = found
            if attempt.exact or weight >= law.limit or not attempt.balanced:
                break
            weight = self._next_weight(weight, path)
        return attempt

    @property
    def _is_conserved(self) -> bool:
        return not self.base.program.equations.is_galerkin

    def _next_weight(self, weight: float, path: PenaltyPath) -> float:
        if weight >= MAX_WEIGHT:
            return math.inf
        growth = path.growth
        if weight >= _STRIDE_FROM and self._is_conserved:
            growth = min(growth**2, MAX_WEIGHT / weight)
        # Rounded, so that two factors of √2 give the weight of one factor of 2.
        return float(f"{weight * growth:.12g}")

    def solve_from(self, law: Formulation, start: Attempt, barriers: Sequence[float]) -> Attempt:
        """A verified point no worse than `start` if a barrier leads to one, and else the best."""
        return self.backend.refine(self.program(law), self._best_of_restarts(law, start, barriers))

    def _best_of_restarts(
        self, law: Formulation, start: Attempt, barriers: Sequence[float]
    ) -> Attempt:
        start = self.check(law, start)
        if start.exact and law.spares_admissible_points:
            return start
        best = None
        for barrier in barriers:
            options = ipopt_options.restart(barrier)
            attempt = self.backend.solve(self.program(law), start.iterate, options)
            if best is None or attempt.improves_on(best):
                best = attempt
            # The objective of a start that is not feasible is nothing to go by.
            no_worse = best.objective <= start.objective + start.resolution or not start.feasible
            if best.verified and no_worse:
                break
        return start if best is None or start.improves_on(best) else best
