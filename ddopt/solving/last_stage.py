"""From the exact penalty's solution to that of the law's own program, for one distance.

The strategy `auto` raises the penalty, and then gives the solver the program as the user formulated
it, started at that solution. The strategy `direct` does only the latter (docs/solving.md).
"""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ddopt.core.formulation import Formulation
from ddopt.core.state import State
from ddopt.formulations.hard import Hard
from ddopt.formulations.names import is_built_in
from ddopt.formulations.penalty import penalty_towards
from ddopt.program import Program
from ddopt.result import Stage
from ddopt.solving import ipopt_options
from ddopt.solving.continuation import Continuation
from ddopt.solving.ipopt_options import NEARBY_BARRIERS
from ddopt.solving.locking import is_beyond_rescue
from ddopt.solving.rest import nearest_at_rest
from ddopt.solving.run import StoppedError
from ddopt.solving.settings import PenaltyPath
from ddopt.solving.solution import Attempt, Solution
from ddopt.verification.checks import Check
from ddopt.verification.measures import Measures

# For a law whose solution may lie some way from the exact penalty's: stay close, then move further.
_WIDENING_BARRIERS = (1e-7, 1e-3, 1e-1)

# For a new, admissible start: large enough to hold it in place, and yet accurate to solve.
_RESTART_WEIGHT = 4096.0

# From an earlier solution, the weight is doubled at most so many times before all starts afresh.
_MAX_RAISES = 4

# Without a multiplier the penalty's optimum nears the hard one like 1/R, and R stops near 1e6.
_PENALTY_LIMIT = 1e-4


def solve_for_distance(
    continuation: Continuation, law: Formulation, path: PenaltyPath, offer: Solution | None
) -> Solution:
    """The law's solution, or a better one from the point of `offer`.

    Where the penalty's solution passes the law's checks, the last stage is left to the caller, who
    may yet change the distance.
    """
    if continuation.backend.run.settings.strategy == "direct":
        base, program = continuation.base, continuation.program(law)
        attempt = continuation.backend.solve(program, base.iterate, ipopt_options.COLD)
        return Solution(attempt if math.isfinite(attempt.objective) else base.under(law))

    solution = _from_penalty(continuation, law, continuation.raise_penalty(law, path))
    if offer:
        solution = _improved(continuation, solution, offer)
    if solution.attempt.verified and not _penalty_falls_short(solution):
        return solution
    return last_stage(continuation, solution)


def solve_from_earlier(
    continuation: Continuation, law: Formulation, start: Attempt, path: PenaltyPath
) -> Solution | None:
    """The law's solution from that for slightly other data, without the lower weights on the way.

    None if that does not lead to a verified point.
    """
    for _ in range(_MAX_RAISES):
        solution = _from_point(continuation, law, start, [path.barrier])
        if not _penalty_falls_short(solution):
            return last_stage(continuation, solution) if solution.attempt.verified else None
        start = solution.penalty_or_attempt
        if not start.verified:
            break
    return None


def last_stage(continuation: Continuation, solution: Solution) -> Solution:
    """Run the law's own program from the penalty's solution, unless that has been done."""
    if solution.last_stage_done or solution.penalty is None:
        return solution
    if _penalty_falls_short(solution):
        solution = _from_admissible_start(continuation, solution)
    else:
        solution = _run_own_program(continuation, solution)
    return replace(solution, last_stage_done=True, penalties=continuation.penalties)


def _penalty_falls_short(solution: Solution) -> bool:
    """Whether the law is a constraint, and no weight of the penalty was exact."""
    is_constraint = math.isfinite(solution.attempt.law.ceiling)
    return is_constraint and solution.penalty is not None and not solution.penalty.exact


def _from_penalty(continuation: Continuation, law: Formulation, penalty: Attempt) -> Solution:
    """The penalty's solution, judged under the law."""
    if type(penalty.law) is type(law) and penalty.exact:  # it holds at every greater weight
        penalty = penalty.under(law)
    attempt = continuation.check(law, penalty)
    return Solution(attempt, penalty=penalty, penalties=continuation.penalties)


def _improved(continuation: Continuation, solution: Solution, offer: Solution) -> Solution:
    """The solution, or a better one that is reached from the point of `offer`."""
    law = solution.attempt.law
    start = continuation.check(offer.attempt.law, offer.penalty_or_attempt)
    if not start.is_better_start_than(solution.attempt):
        return solution
    found = _from_point(continuation, law, start, NEARBY_BARRIERS)
    return found if found.attempt.improves_on(solution.attempt) else solution


def _from_point(
    continuation: Continuation, law: Formulation, start: Attempt, barriers: Sequence[float]
) -> Solution:
    """Solve at one weight, from a point near the solution."""
    if not (law.spares_admissible_points or math.isfinite(law.ceiling)):
        attempt = continuation.solve_from(law, start, barriers)
        return Solution(attempt, penalties=continuation.penalties, last_stage_done=True)
    weight = law.limit
    if math.isinf(weight):  # a weight above the start's multipliers keeps it admissible
        weight = max(continuation.convex_weight, 2 * float(start.multiplier.max()))
    penalty = continuation.solve_from(penalty_towards(law, weight), start, barriers)
    return _from_penalty(continuation, law, penalty)


def _run_own_program(continuation: Continuation, solution: Solution) -> Solution:
    attempt, penalty, law = solution.attempt, solution.penalty_or_attempt, solution.attempt.law
    if penalty.law == law:
        return solution
    # A smooth cost, such as the smoothed penalty, has its solution some way off.
    if not (attempt.verified and (law.spares_admissible_points or not law.has_cost)):
        return Solution(continuation.solve_from(law, penalty, _WIDENING_BARRIERS))
    if is_built_in(law) and not penalty.multiplier.any():
        obeys = "The unconstrained solution already obeys the second law."
        return solution.with_explanation(obeys) if law.limit else solution

    # The point passes the law's checks already, so the solver has only to confirm it.
    options = ipopt_options.finish(
        with_duals=is_built_in(law) and not law.needs_multiplier,
        largest_multiplier=float(penalty.multiplier.max()),
    )
    try:
        own = continuation.backend.solve(continuation.program(law), penalty.iterate, options)
    except StoppedError as stop:
        if stop.status != "iteration_limit":
            raise
        converged = False
    else:
        converged = own.stage.termination == "converged"
        if converged and own.verified and not attempt.improves_on(own):
            return Solution(own, penalty=penalty)
    how = "ended at no better point" if converged else "did not converge"
    return solution.with_explanation(
        f"Started here, the {law.name} program {how}, as happens where its constraints are"
        f" degenerate. The point comes from {penalty.stage.program}, and passes the {law.name}"
        " program's checks of optimality."
    )


def _from_admissible_start(continuation: Continuation, solution: Solution) -> Solution:
    """No weight on the path was exact. Try again from the best state known to be admissible."""
    law, program = solution.attempt.law, continuation.base.program
    weight = solution.penalty_or_attempt.law.limit
    if not solution.attempt.verified and is_beyond_rescue(program, weight):
        return solution.with_explanation(f"No penalty up to R = {weight:.3g} is exact.")
    zero = np.zeros(len(program.equations.weights))
    starts = [
        continuation.check(law, Attempt(law, Measures(program, state, zero), Stage(name)))
        for name, state in _admissible_states(program)
    ]
    start = _best_feasible(starts) or starts[0]
    if solution.attempt.verified and not program.equations.is_galerkin:
        # A conserved flux locks again from a new start, slowly and at a worse point.
        return _without_multiplier(continuation, solution, start, start)
    held = penalty_towards(law, _RESTART_WEIGHT)
    penalty = continuation.solve_from(held, start, NEARBY_BARRIERS[:1])
    if penalty.exact:
        found = _from_penalty(continuation, law, penalty)
        if not solution.attempt.improves_on(found.attempt):
            return _run_own_program(continuation, found)
    return _without_multiplier(continuation, solution, start, penalty)


def _admissible_states(program: Program) -> Iterator[tuple[str, State]]:
    """With their names: the head of the Darcy solution, and a level head if that is allowed."""
    equations = program.equations
    for state in program.factors.states_with_darcy_head(equations, program.distance.centre_s):
        yield "the Darcy solution's head", state
    if not equations.heads.any():
        with contextlib.suppress(np.linalg.LinAlgError):
            yield "the state at rest", nearest_at_rest(program)[0]


def _without_multiplier(
    continuation: Continuation, solution: Solution, start: Attempt, from_start: Attempt
) -> Solution:
    """The best point met, where the multipliers seem to grow without bound.

    No λ need show that point to be stationary. Then it is accepted as the limit of the penalties:
    its objective must be within `_PENALTY_LIMIT` of that of the last one.
    """
    law, penalty = solution.attempt.law, solution.penalty_or_attempt
    points = [*continuation.penalties, start, from_start]
    hard = Hard() if law.needs_multiplier else law
    if not continuation.check(hard, penalty).verified:
        options = ipopt_options.restart(NEARBY_BARRIERS[0])
        points.append(
            continuation.backend.solve(continuation.program(hard), penalty.iterate, options)
        )
    points = [continuation.check(law, point) for point in points]
    best = solution.attempt
    for point in points:
        if point.improves_on(best):
            best = point
    if not penalty.verified:  # the stages failed, which says nothing of multipliers
        return Solution(best, penalty=penalty)

    start_is_better = start.feasible and start.objective < best.objective - best.resolution
    has_multiplier = best.verified and not start_is_better
    if not has_multiplier:
        best = _best_feasible(points) or best
        above = max(best.objective - penalty.objective, 0.0) / penalty.measures.size
        checks = {**best.extra_checks, "penalty_limit": Check(above, _PENALTY_LIMIT)}
        best = replace(best, extra_checks=checks, optimality_replaced=True)
    solution = Solution(best, penalty=penalty, has_multiplier=has_multiplier)
    cause = (
        f"No penalty up to R = {penalty.law.limit:.3g} is exact: the multipliers seem to grow"
        " without bound."
    )
    if not law.needs_multiplier or (has_multiplier and best.exact):
        return solution.with_explanation(f"{cause} The point comes from {best.stage.program}.")
    remedy = (
        "Without a multiplier the complementarity system has no solution. Use the hard"
        " formulation, or bound the multiplier with a penalty R."
    )
    return solution.with_explanation(f"{cause} {remedy}", "no_multiplier")


def _best_feasible(attempts: Sequence[Attempt]) -> Attempt | None:
    feasible = [attempt for attempt in attempts if attempt.feasible]
    return min(feasible, key=lambda attempt: attempt.objective, default=None)
