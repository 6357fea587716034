"""Reach a formulation's solution for one field of data."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from ddopt.formulations.base import Formulation
from ddopt.formulations.hard import Hard
from ddopt.formulations.penalty import Penalty
from ddopt.formulations.smoothed import Smoothed
from ddopt.solving import continuation, tuning
from ddopt.solving.journal import StoppedError
from ddopt.solving.point import Point
from ddopt.solving.settings import PATHS, Path
from ddopt.solving.stage import run_stage
from ddopt.solving.workspace import Workspace
from ddopt.verification.certificate import CONVEX_LIMIT
from ddopt.verification.checks import OPTIMALITY, Check, failed

# Barriers for a start that is known to be good: stay with it.
_STAY = (1e-8, 1e-10, 1e-6)

# Without a multiplier the penalty's optimum nears the hard one like 1/R, and R stops near 1e6.
_PENALTY_LIMIT = 1e-4

# Large enough to hold a new start in place, and small enough to solve accurately.
_FRESH_WEIGHT = 4096.0


@dataclass(frozen=True, eq=False)
class Answer:
    """A point for the formulation asked for, the penalty solution behind it, and a verdict."""

    point: Point
    source: Point
    status: str
    message: str = ""
    finished: bool = False


def reach(space: Workspace, formulation: Formulation, path: Path = PATHS[0]) -> Answer:
    """By the strategy `direct`, the answer. By `auto`, all but the last stage: see `finish`."""
    if space.settings.strategy == "direct":
        point = run_stage(space, formulation, space.base, tuning.COLD)
        return judged(point if math.isfinite(point.objective) else space.best_reached(formulation))
    if math.isinf(formulation.limit):
        source = continuation.until_exact(space, path)
    elif formulation.limit == 0:
        source = space.base
    else:
        source = continuation.penalized(space, _penalty_of(formulation), path)
    return judged(space.under(formulation, source), source)


def finish(space: Workspace, answer: Answer) -> Answer:
    """Hand the formulation's own program to the solver, from the penalty's solution."""
    formulation, source = answer.point.formulation, answer.source
    done = isinstance(formulation, Penalty | Smoothed) or formulation.limit == 0
    if done or space.settings.strategy == "direct":
        return answer
    if answer.point.verified and not source.multiplier.any():
        return replace(answer, message="The unconstrained solution already obeys the second law.")
    if math.isinf(formulation.limit) and not source.exact:
        return _last_resort(space, answer)

    settings = tuning.finish(with_duals=isinstance(formulation, Hard))
    try:
        own = run_stage(space, formulation, source, settings)
    except StoppedError as stop:
        if stop.status != "iteration_limit" or not answer.point.verified:
            raise
    else:
        if own.verified and not answer.point.improves_on(own) and _converged(space):
            return judged(own, source)
    if not answer.point.verified:
        return answer
    how = "ended at no better point" if _converged(space) else "did not converge"
    return replace(
        answer,
        message=f"Started here, the {formulation.name} program {how}, as happens where its"
        f" constraints are degenerate. The point comes from {source.program}, and passes the"
        f" {formulation.name} program's checks of optimality.",
    )


def beats(space: Workspace, offer: Point, answer: Answer) -> bool:
    """Whether the answer's formulation allows `offer`, and gives it the lower objective."""
    law, current = answer.point.formulation, answer.point
    allowed = offer.balanced and (offer.admissible or math.isfinite(law.limit))
    lower = space.under(law, offer).objective < current.objective - current.resolution
    rescues = not current.verified and space.under(law, offer).verified
    return space.settings.strategy == "auto" and allowed and (lower or rescues)


def improve(space: Workspace, answer: Answer, offer: Point) -> Answer:
    """`answer`, or a better one if `offer` is a start that beats it."""
    formulation, current = answer.point.formulation, answer.point
    if formulation.limit == 0 or not beats(space, offer, answer):
        return answer
    if math.isfinite(formulation.limit):
        source = continuation.descend(space, _penalty_of(formulation), offer, _STAY)
    else:
        weight = max(CONVEX_LIMIT, 2 * float(offer.multiplier.max()))
        source = continuation.descend(space, Penalty(weight), offer, _STAY)
    better = judged(space.under(formulation, source), source)
    return better if better.point.improves_on(current) else answer


def judged(point: Point, source: Point | None = None) -> Answer:
    if point.verified:
        return Answer(point, source or point, "solved")
    causes = ", ".join(
        f"{name} ({point.checks[name].value:.1e} > {point.checks[name].tolerance:.0e})"
        for name in failed(point.checks)
    )
    return Answer(point, source or point, "not_verified", f"The point fails the check of {causes}.")


def _penalty_of(formulation: Formulation) -> Penalty | Smoothed:
    return formulation if isinstance(formulation, Smoothed) else Penalty(formulation.limit)


def _converged(space: Workspace) -> bool:
    return space.journal.stages[-1].termination == "converged"


def _last_resort(space: Workspace, answer: Answer) -> Answer:
    """No weight on the path was exact. Start afresh from the head of the Darcy solution."""
    formulation, source = answer.point.formulation, answer.source
    zero = np.zeros(len(space.system.weights))
    states = space.factors.states_with_darcy_head(space.system)
    starts = [space.examine(Hard(), state, zero, "the Darcy solution's head") for state in states]
    space.reached += starts
    start = min(
        (point for point in starts if point.admissible and point.balanced),
        key=lambda point: point.objective,
        default=starts[0],
    )
    fresh = continuation.descend(space, Penalty(_FRESH_WEIGHT), start, _STAY[:1])
    if fresh.exact and not answer.point.improves_on(space.under(formulation, fresh)):
        return finish(space, judged(space.under(formulation, fresh), fresh))
    if not space.under(Hard(), source).verified:
        run_stage(space, Hard(), source, tuning.restart(_STAY[0]))
    best = space.best_reached(formulation)
    if not source.verified:  # the stages failed, which says nothing of multipliers
        return judged(best, source)

    # No λ need show a point to be stationary. It can still be the limit of the penalty's solutions.
    if not best.verified or start.objective < best.objective - best.resolution:
        allowed = [p for p in space.reached if p.admissible and p.balanced]
        best = space.under(
            formulation, min(allowed, key=lambda point: point.measures.distance, default=best)
        )
        excess = max(best.objective - source.objective, 0.0) / source.measures.size
        checks = {name: check for name, check in best.checks.items() if name not in OPTIMALITY}
        best = replace(best, checks=checks | {"penalty_limit": Check(excess, _PENALTY_LIMIT)})
    answer = judged(best, source)
    cause = (
        f"No penalty up to R = {source.formulation.limit:.3g} is exact: the multipliers seem to"
        " grow without bound."
    )
    if isinstance(formulation, Hard) or (best.exact and "stationarity" in best.checks):
        origin = f"The point comes from {best.program}."
        return replace(answer, message=f"{cause} {origin} {answer.message}".strip())
    remedy = (
        "Without a multiplier the complementarity system has no solution. Use the hard"
        " formulation, or bound the multiplier with a penalty R."
    )
    return replace(answer, status="no_multiplier", message=f"{cause} {remedy}")
