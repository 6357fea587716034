"""What the penalties on the way prove: a lower bound, and from which weight they are exact."""

from __future__ import annotations

import hashlib
import math
from collections.abc import Sequence

from ddopt.arrays import Floats
from ddopt.core.forms import convex_weight
from ddopt.solving.attempt import Attempt
from ddopt.verification.certificate import Certificate, certify, dual_value


class Prover:
    """Lower bounds for one set of equations and one distance. No dual value is computed twice."""

    def __init__(self) -> None:
        self._values: dict[bytes, float] = {}

    def prove(self, attempt: Attempt, earlier: Certificate | None = None) -> Certificate | None:
        program, part = attempt.program, attempt.part
        small = part if part and len(part.nodes) < len(program.equations.balanced) else None

        def dual(multiplier: Floats) -> float:
            key = hashlib.blake2b(multiplier.tobytes()).digest()
            if key not in self._values:
                self._values[key] = dual_value(program, multiplier, small)
            return self._values[key]

        return certify(
            program,
            attempt.measures,
            dual=dual,
            # A penalty's multipliers stay bounded where the hard program's are not unique.
            own=(attempt.source or attempt).multiplier,
            convex=_convex_multiplier(attempt),
            known=earlier.lower_bound if earlier else -math.inf,
        )


def _convex_multiplier(attempt: Attempt) -> Floats | None:
    law, program = attempt.law, attempt.program
    rungs = [rung for rung in attempt.rungs if rung.verified and rung.law.edge == law.edge]
    weight = convex_weight(program.distance.form, program.metric) if rungs else math.inf
    return next((rung.multiplier for rung in rungs if rung.law.limit == weight < law.limit), None)


def exact_range(attempt: Attempt, rungs: Sequence[Attempt]) -> tuple[float | None, float | None]:
    """The largest weight seen to leave violations, and one from which the point solves the penalty.

    A hard solution is stationary for the penalty as soon as R exceeds its multipliers.
    """
    point, distance = attempt.source or attempt, attempt.program.distance
    tried = [r for r in rungs if r.program.distance is distance and r.law.edge == attempt.law.edge]
    tried, exact = [rung for rung in tried if rung.verified], None
    if point.exact:
        same = [r for r in tried if abs(r.objective - point.objective) <= 10 * point.resolution]
        exact = min(_weight_above(r) for r in [point, *same] if r.exact)
    below = [rung.law.limit for rung in tried if not rung.exact]
    return max((w for w in below if exact is None or w < exact), default=None), exact


def _weight_above(attempt: Attempt) -> float:
    """The largest multiplier, plus a margin that an interior point needs, to three digits."""
    largest = 1.01 * float(attempt.multiplier.max())
    if largest <= 0:
        return 0.0
    digit = 10.0 ** (math.floor(math.log10(largest)) - 2)
    return min(float(f"{math.ceil(largest / digit) * digit:.3g}"), attempt.law.limit)
