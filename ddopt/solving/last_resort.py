"""What is left to do when no weight on the path was exact."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ddopt.core.formulation import Formulation
from ddopt.formulations.hard import Hard
from ddopt.formulations.penalty import penalty_towards
from ddopt.solving import tuning
from ddopt.solving.attempt import Attempt
from ddopt.solving.drivers.continuation import Continuation
from ddopt.verification.checks import Check
from ddopt.verification.measures import Measures

# Large enough to hold a new start in place, and small enough to solve accurately.
_FRESH_WEIGHT = 4096.0

# Without a multiplier the penalty's optimum nears the hard one like 1/R, and R stops near 1e6.
_PENALTY_LIMIT = 1e-4


def fresh_start(way: Continuation, law: Formulation) -> Attempt:
    """The penalty's solution from the head of the Darcy solution, which is its `source`."""
    program = way.base.program
    states = program.factors.states_with_darcy_head(program.equations, program.distance.centre_s)
    zero, origin = np.zeros(len(program.equations.weights)), "the Darcy solution's head"
    starts = [
        way.judge(law, Attempt(law, Measures(program, state, zero), origin)) for state in states
    ]
    start = _nearest_allowed(starts) or starts[0]
    fresh = way.descend(penalty_towards(law, _FRESH_WEIGHT), start, tuning.STAY[:1])
    return replace(fresh, source=start)


def without_multiplier(
    way: Continuation, attempt: Attempt, source: Attempt, fresh: Attempt
) -> Attempt:
    """The best point met. No λ need show it to be stationary: it may be the penalties' limit."""
    law, darcy = attempt.law, fresh.source or fresh
    met = [*way.rungs, darcy, fresh]
    if not way.judge(hard := Hard() if law.needs_multiplier else law, source).verified:
        met.append(way.step(way.program(hard), source.iterate, tuning.restart(tuning.STAY[0])))
    met = [way.judge(law, other) for other in met]
    best = attempt
    for other in met:
        best = other if other.improves_on(best) else best
    best = replace(best, source=source)
    if not source.verified:  # the stages failed, which says nothing of multipliers
        return best

    allowed = _nearest_allowed([darcy])
    if not best.verified or (allowed and allowed.objective < best.objective - best.resolution):
        best = _nearest_allowed(met) or best
        above = max(best.objective - source.objective, 0.0) / source.measures.size
        more = {**best.more_checks, "penalty_limit": Check(above, _PENALTY_LIMIT)}
        best = replace(best, source=source, more_checks=more, optimality_waived=True)
    cause = (
        f"No penalty up to R = {source.law.limit:.3g} is exact: the multipliers seem to grow"
        " without bound."
    )
    if not law.needs_multiplier or (best.exact and not best.optimality_waived):
        return best.saying(f"{cause} The point comes from {best.origin}.")
    remedy = (
        "Without a multiplier the complementarity system has no solution. Use the hard"
        " formulation, or bound the multiplier with a penalty R."
    )
    return best.saying(f"{cause} {remedy}", "no_multiplier")


def _nearest_allowed(attempts: list[Attempt]) -> Attempt | None:
    allowed = [attempt for attempt in attempts if attempt.admissible and attempt.balanced]
    return min(allowed, key=lambda attempt: attempt.objective, default=None)
