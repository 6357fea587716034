"""The checks that a point must pass to be called solved (docs/guarantees.md).

They are the KKT conditions, evaluated from the law's NumPy statement (its `ceiling` and its cost φ)
and never from a Pyomo model.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ddopt.arrays import Floats, dot
from ddopt.core.formulation import Formulation
from ddopt.core.scales import is_at_rest
from ddopt.verification.measures import VIOLATION_SHARE, Measures

# Linear equations hold to rounding after one Newton step, so these can be tight. The last is for
# a user's own constraints, in the model's scaled units.
FEASIBILITY = {
    "compatibility": 1e-8,
    "balance": 1e-8,
    "cell_budget": 1e-8,
    "boundary": 1e-8,
    "power_identity": 1e-8,
    "model_rows": 1e-6,
}

# The objective's error is of second order in the stationarity residual.
_OPTIMALITY = {
    "stationarity": 1e-6,
    "multiplier_sign": 1e-6,
    "complementarity": 1e-6,
    "model_optimality": 1e-6,
}

# The step of a difference quotient, as a share of the typical e·s. It is far above what an
# interior-point method leaves between an active point and a kink.
_STEP = 1e-3

# A law's offset is tested at this many λ, and at these distances of e·s from the edge, relative to
# the typical e·s. It may be too high by a relative error of rounding.
_TEST_MULTIPLIERS = 17
_TEST_POWERS = np.geomspace(1e-8, 1e8, 161)
_ROUNDING = 1e-9

# A flux counts as none if it is below this share of the least K times the typical gradient.
_NO_FLOW = 1e-2


@dataclass(frozen=True)
class Check:
    """A relative residual, and the most that it may be."""

    value: float
    tolerance: float

    @property
    def passed(self) -> bool:
        return self.value <= self.tolerance


def check(law: Formulation, measures: Measures) -> dict[str, Check]:
    """All checks by name: the equations hold, the law allows the state, and it is stationary."""
    multiplier = measures.multiplier
    allowed = np.clip(multiplier, 0, law.limit)
    complementarity = measures.weights @ _complementarity_error(law, measures, allowed)
    of_law = {
        "multiplier_sign": float(np.abs(multiplier - allowed).max() / max(1.0, allowed.max())),
        "complementarity": float(complementarity / measures.size),
    }
    checks = checks_of(measures.residuals | of_law)
    if math.isfinite(law.ceiling):
        worst = (excess(law, measures) / measures.tolerance_share).max(initial=0.0)
        share = float(worst / measures.tolerance * VIOLATION_SHARE) if worst else 0.0
        checks["second_law"] = Check(share, VIOLATION_SHARE)
    return checks


def worst_zone(law: Formulation, measures: Measures, *, stationary: bool) -> tuple[float, int]:
    """An estimate of the largest error of any zone on its own scale, and a point where it lies.

    The errors of balance, of the law and, if the state is meant to be `stationary`, of stationarity
    are all energy densities. The estimate is the root of their sum over the zone's own.
    """
    zones, state = measures.program.factors.zones, measures.state
    if is_at_rest(measures.program.equations, state, measures.datum):
        return 0.0, 0
    multiplier = np.clip(measures.multiplier, 0, law.limit)
    errors = measures.balance_error + _complementarity_error(law, measures, multiplier)
    if math.isfinite(law.ceiling):
        errors = errors + np.maximum(excess(law, measures), 0)
    if stationary:
        errors = errors + measures.stationarity_error
    own = zones.mean(measures.program.metric.energy_density(state.e, state.s))[zones.labels]
    # Where nothing flows, an error is set against what the least conductive ground would pass.
    gradient = np.average(dot(state.e, state.e), weights=measures.weights)
    least = _NO_FLOW**2 * zones.conductivity.min() ** 2 * gradient / zones.conductivity
    shares = errors / np.maximum(own + least, np.finfo(float).tiny)
    by_zone = zones.mean(shares)
    point = np.where(zones.labels == by_zone.argmax(), shares, -1).argmax()
    return math.sqrt(by_zone.max()), int(point)


def checks_of(residuals: dict[str, float]) -> dict[str, Check]:
    """Each residual with the tolerance of its name."""
    tolerances = FEASIBILITY | _OPTIMALITY
    return {name: Check(value, tolerances[name]) for name, value in residuals.items()}


def without_optimality(checks: dict[str, Check]) -> dict[str, Check]:
    """The checks of feasibility alone."""
    return {name: found for name, found in checks.items() if name not in _OPTIMALITY}


def failed(checks: dict[str, Check]) -> list[str]:
    return [name for name, found in checks.items() if not found.passed]


def describe_failures(checks: dict[str, Check]) -> str:
    causes = ", ".join(
        f"{name} ({checks[name].value:.1e} > {checks[name].tolerance:.0e})"
        for name in failed(checks)
    )
    return f"The point fails the check of {causes}."


def objective(law: Formulation, measures: Measures) -> float:
    """d² + ∫φ(e·s), and any term that a modeller has added."""
    cost = float(measures.weights @ law.cost(measures.power))
    return measures.distance + measures.added_term + cost


def excess(law: Formulation, measures: Measures) -> Floats:
    """By point, how far e·s lies above the law's edge. A point held at e = 0 is exempt."""
    if law.edge == 0:
        return measures.power
    return np.where(measures.program.equations.flat_points(), 0.0, measures.power - law.edge)


def _complementarity_error(law: Formulation, measures: Measures, multiplier: Floats) -> Floats:
    """By point, how far λ is from being a slope of the cost φ at p = e·s, in the units of e·s.

    That is φ(p) − λp less its least value, the law's `offset`. For the hard law it is |λ e·s|.
    Without a valid offset, it is estimated from how far φ(p) − λp falls a step to either side.
    """
    power = measures.power

    def shifted_cost(p: Floats) -> Floats:
        return np.asarray(law.cost(p) - multiplier * p)

    offset = law.offset(multiplier)
    if offset is not None and offset_holds(law, multiplier, measures.density):
        found = np.abs(shifted_cost(power) - offset)
    else:
        step = _STEP * (np.abs(power) + measures.density)
        below, above = (
            np.maximum(shifted_cost(power) - shifted_cost(np.minimum(p, law.ceiling)), 0)
            for p in (power - step, power + step)
        )
        # Where the cost is concave, both steps gain alike at a stationary point.
        found = np.abs(below - above) / _STEP
    if law.has_cost and not law.spares_admissible_points:  # its model may omit points with e = 0
        found[measures.program.equations.flat_points()] = 0.0
    return np.asarray(found)


def offset_holds(law: Formulation, multiplier: Floats, density: float) -> bool:
    """Whether the law gives an offset, and φ(p) ≥ λp + offset(λ) on a wide grid of p and λ."""
    slopes = np.linspace(0, multiplier.max(), _TEST_MULTIPLIERS)
    offset = law.offset(slopes)
    if offset is None:
        return False
    sizes = density * _TEST_POWERS
    power = np.minimum(law.edge + np.concatenate([-sizes, [0.0], sizes]), law.ceiling)
    with np.errstate(over="ignore"):
        cost, line = law.cost(power), slopes[:, None] * power
    rounding = _ROUNDING * (np.abs(line) + np.abs(offset[:, None]))
    return bool((cost >= line + offset[:, None] - rounding).all())
