"""The two ways to a law's solution for one distance: `direct` and `auto` (docs/solving.md)."""

from __future__ import annotations

import abc
import math
from dataclasses import replace

from ddopt.core.formulation import Formulation
from ddopt.formulations.names import is_built_in
from ddopt.formulations.penalty import penalty_towards
from ddopt.solving import tuning
from ddopt.solving.attempt import Attempt
from ddopt.solving.drivers.continuation import Continuation
from ddopt.solving.journal import StoppedError
from ddopt.solving.last_resort import fresh_start, without_multiplier
from ddopt.solving.settings import Path

# For a law whose solution may lie some way from the exact penalty's: stay close, then stray.
_ONWARD = (1e-7, 1e-3, 1e-1)


class Strategy(abc.ABC):
    """It works through the step of a continuation, and from that continuation's base."""

    def __init__(self, continuation: Continuation) -> None:
        self._continuation = continuation

    @abc.abstractmethod
    def reach(self, law: Formulation, path: Path) -> Attempt:
        """The solution, or all of the way to it but what `finish` does."""

    def improve(self, attempt: Attempt, offer: Attempt) -> Attempt:
        """`attempt`, or a better one if `offer` is a start that beats it."""
        return attempt

    def finish(self, attempt: Attempt) -> Attempt:
        """Run the last stage. Passes over the data put it off until the data have settled."""
        return attempt


class Direct(Strategy):
    """One call of the solver, on the program as formulated."""

    def reach(self, law: Formulation, path: Path) -> Attempt:
        way = self._continuation
        attempt = way.step(way.program(law), way.base.iterate, tuning.COLD)
        return attempt if math.isfinite(attempt.objective) else way.base.under(law)


class Auto(Strategy):
    """Climb the exact penalty, and give the solver the law's own program from there."""

    def reach(self, law: Formulation, path: Path) -> Attempt:
        return self._from(law, self._continuation.climb(law, path))

    def improve(self, attempt: Attempt, offer: Attempt) -> Attempt:
        way, law = self._continuation, attempt.law
        offer = way.judge(offer.law, offer.source or offer)
        if not beats(offer, attempt):
            return attempt
        if law.spares_admissible_points or math.isfinite(law.ceiling):
            holding = max(way.convex_weight, 2 * float(offer.multiplier.max()))
            penalty = penalty_towards(law, law.limit if math.isfinite(law.limit) else holding)
            better = self._from(law, way.descend(penalty, offer, tuning.STAY))
        else:
            better = self._done(way.descend(law, offer, tuning.STAY))
        return better if better.improves_on(attempt) else attempt

    def finish(self, attempt: Attempt) -> Attempt:
        way, law, source = self._continuation, attempt.law, attempt.source
        if attempt.finished or source is None:
            return attempt
        if math.isfinite(law.ceiling) and not source.exact:
            fresh = fresh_start(way, law)
            if not fresh.exact or attempt.improves_on(way.judge(law, fresh)):
                return self._done(without_multiplier(way, attempt, source, fresh))
            attempt, source = self._from(law, fresh), fresh
        return self._done(self._last_stage(attempt, source))

    def _last_stage(self, attempt: Attempt, source: Attempt) -> Attempt:
        """From `source`, the exact penalty's solution, to that of the law's own program."""
        law = attempt.law
        if source.law == law:
            return attempt
        # A smooth cost, such as the smoothed penalty, has its solution some way off.
        if not (attempt.verified and (law.spares_admissible_points or not law.has_cost)):
            return self._continuation.descend(law, source, _ONWARD)
        if is_built_in(law) and not source.multiplier.any():
            obeys = "The unconstrained solution already obeys the second law."
            return attempt.saying(obeys) if law.limit else attempt
        return self._confirmed(attempt, source)

    def _from(self, law: Formulation, source: Attempt) -> Attempt:
        """The penalty's solution, judged under the law."""
        way = self._continuation
        if type(source.law) is type(law) and source.exact:  # it holds at every greater weight
            source = source.under(law)
        return replace(way.judge(law, source), source=source, rungs=way.rungs)

    def _done(self, attempt: Attempt) -> Attempt:
        return replace(attempt, finished=True, rungs=self._continuation.rungs)

    def _confirmed(self, attempt: Attempt, source: Attempt) -> Attempt:
        """Run the law's own program from a point that passes its checks already."""
        way, law = self._continuation, attempt.law
        settings = tuning.finish(with_duals=is_built_in(law) and not law.needs_multiplier)
        try:
            own = way.step(way.program(law), source.iterate, settings)
        except StoppedError as stop:
            if stop.status != "iteration_limit":
                raise
            converged = False
        else:
            converged = own.call.termination == "converged"
            if converged and own.verified and not attempt.improves_on(own):
                return replace(own, source=source)
        how = "ended at no better point" if converged else "did not converge"
        return attempt.saying(
            f"Started here, the {law.name} program {how}, as happens where its constraints are"
            f" degenerate. The point comes from {source.origin}, and passes the {law.name}"
            " program's checks of optimality."
        )


def beats(offer: Attempt, attempt: Attempt) -> bool:
    """Whether the attempt's law allows `offer`, and gives it the lower objective."""
    judged = offer.under(attempt.law)
    allowed = offer.balanced and (judged.admissible or math.isinf(attempt.law.ceiling))
    lower = judged.objective < attempt.objective - attempt.resolution
    return allowed and (lower or (judged.verified and not attempt.verified))
