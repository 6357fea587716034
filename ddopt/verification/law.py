"""What the NumPy statement of a law says of a state and its multipliers."""

from __future__ import annotations

import numpy as np

from ddopt.arrays import Floats
from ddopt.core.formulation import Formulation
from ddopt.verification.measures import Measures

# The step of a difference quotient, as a share of the typical e·s. It is far above what an
# interior-point method leaves between an active point and a kink.
_STEP = 1e-3


def objective(law: Formulation, measures: Measures) -> float:
    return measures.distance + float(measures.weights @ law.cost(measures.power))


def excess(law: Formulation, measures: Measures) -> Floats:
    """By point, how far e·s lies above the law's edge. A point held at e = 0 is exempt."""
    if law.edge == 0:
        return measures.power
    return np.where(measures.program.equations.flat_points(), 0.0, measures.power - law.edge)


def slackness(law: Formulation, measures: Measures, multiplier: Floats) -> Floats:
    """By point, how far λ is from being a slope of the cost at e·s, in the units of e·s.

    That is φ(p) − λp less its least value, or without a sound `offset`, less its value a step away.
    """
    power = measures.power

    def tilted(p: Floats) -> Floats:
        return np.asarray(law.cost(p) - multiplier * p)

    offset = law.offset(multiplier)
    if offset is not None and offset_holds(law, multiplier, measures.density):
        found = np.abs(tilted(power) - offset)
    else:
        step = _STEP * (np.abs(power) + measures.density)
        below, above = (
            np.maximum(tilted(power) - tilted(np.minimum(p, law.ceiling)), 0)
            for p in (power - step, power + step)
        )
        # Where the cost is concave, both steps gain alike at a stationary point.
        found = np.abs(below - above) / _STEP
    if law.has_cost and not law.spares_admissible_points:  # it need have no row where e = 0
        found[measures.program.equations.flat_points()] = 0.0
    return np.asarray(found)


def offset_holds(law: Formulation, multiplier: Floats, density: float) -> bool:
    """Whether the law gives an offset, and φ(p) ≥ λp + offset(λ) on a wide grid of p and λ."""
    slopes = np.linspace(0, multiplier.max(), 17)
    if (offset := law.offset(slopes)) is None:
        return False
    sizes = density * np.geomspace(1e-8, 1e8, 161)
    power = np.minimum(law.edge + np.concatenate([-sizes, [0.0], sizes]), law.ceiling)
    with np.errstate(over="ignore"):
        cost, line = law.cost(power), slopes[:, None] * power
    rounding = 1e-9 * (np.abs(line) + np.abs(offset[:, None]))
    return bool((cost >= line + offset[:, None] - rounding).all())
