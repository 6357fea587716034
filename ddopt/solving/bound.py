"""What the penalties on the way prove: a lower bound, and from which weight they are exact."""

from __future__ import annotations

import hashlib
import math
from dataclasses import replace

from ddopt.arrays import Floats
from ddopt.core.forms import convex_weight
from ddopt.core.formulation import Formulation
from ddopt.solving.solution import Attempt, Solution
from ddopt.verification.certificate import Certificate, certify, dual_value
from ddopt.verification.relaxation import relax

# An interior-point method needs a weight that exceeds the multipliers by about this factor.
_WEIGHT_MARGIN = 1.01

# A barrier leaves a λ below this where the law does not bind.
_NO_MULTIPLIER = 1e-9

# Solutions whose objectives are within so many times their resolution count as the same.
_SAME_SOLUTION = 10


class Prover:
    """Lower bounds for one set of equations and one distance. No dual value is computed twice.

    `convex` serves for a solution that has no `convex_multiplier` of its own.
    """

    def __init__(self, convex: Floats | None = None) -> None:
        self._convex = convex
        self._dual_values: dict[bytes, float] = {}

    def with_bound(self, solution: Solution, known: Certificate | None = None) -> Solution:
        """The solution with the best bound found, which is no lower than one that is `known`."""
        program, presolved = solution.attempt.program, solution.attempt.presolved
        plain, relaxation, dual_values = program, None, self._dual_values
        point = solution.penalty_or_attempt.measures.added_point
        point = point or solution.attempt.measures.added_point
        if point:
            relaxation = relax(program, point)
            if relaxation is None:
                return replace(solution, certificate=known)
            plain, dual_values = relaxation.program, {}  # they depend on the point's y too

        def dual(multiplier: Floats) -> float:
            key = hashlib.blake2b(multiplier.tobytes()).digest()
            if key not in dual_values:
                dual_values[key] = dual_value(plain, multiplier, presolved, relaxation)
            return dual_values[key]

        convex = convex_multiplier(solution)
        certificate = certify(
            program,
            solution.attempt.measures,
            dual=dual,
            own=solution.penalty_or_attempt.multiplier,
            convex=self._convex if convex is None else convex,
            known=known.lower_bound if known else -math.inf,
        )
        return replace(solution, certificate=certificate)


def has_exact_penalty(law: Formulation) -> bool:
    """Whether the law is a constraint or an exact penalty, and not a smooth cost or none at all."""
    return law.limit > 0 and (law.spares_admissible_points or not law.has_cost)


def exact_range(solution: Solution) -> tuple[float | None, float | None]:
    """The largest weight seen to leave violations, and one from which the point solves the penalty.

    A hard solution is stationary for the penalty as soon as R exceeds its multipliers. Either is
    None if there is no such weight, and both are for a law that no exact penalty leads to.
    """
    law, point = solution.attempt.law, solution.penalty_or_attempt
    if not has_exact_penalty(law):
        return None, None
    penalties, exact = _verified_penalties(solution), None
    if point.exact and solution.has_multiplier:
        same = [
            penalty
            for penalty in penalties
            if abs(penalty.objective - point.objective) <= _SAME_SOLUTION * point.resolution
        ]
        exact = min(_weight_above(attempt) for attempt in [point, *same] if attempt.exact)
    inexact = [penalty.law.limit for penalty in penalties if not penalty.exact]
    below = [weight for weight in inexact if exact is None or weight < exact]
    return max(below, default=None), exact


def _verified_penalties(solution: Solution) -> list[Attempt]:
    """Those for the solution's own data, and on the way to its own law."""
    attempt = solution.attempt
    return [
        penalty
        for penalty in solution.penalties
        if penalty.program.distance is attempt.program.distance
        and penalty.law.edge == attempt.law.edge
        and penalty.verified
    ]


def convex_multiplier(solution: Solution) -> Floats | None:
    """λ of the penalty at the largest convex weight, if the way to the solution led past it."""
    penalties, program = _verified_penalties(solution), solution.attempt.program
    if not penalties:
        return None
    weight = convex_weight(program.distance.form, program.metric)
    if weight >= program.law.limit:
        return None
    return next((penalty.multiplier for penalty in penalties if penalty.law.limit == weight), None)


def _weight_above(attempt: Attempt) -> float:
    """The largest multiplier with its margin, rounded up to three digits."""
    largest = _WEIGHT_MARGIN * float(attempt.multiplier.max())
    if largest <= _NO_MULTIPLIER:
        return 0.0
    digit = 10.0 ** (math.floor(math.log10(largest)) - 2)
    return min(float(f"{math.ceil(largest / digit) * digit:.3g}"), attempt.law.limit)
