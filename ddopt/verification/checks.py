"""The checks that a point must pass to be called solved (docs/guarantees.md)."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ddopt.core.formulation import Formulation
from ddopt.verification.law import excess, slackness
from ddopt.verification.measures import VIOLATION_SHARE, Measures

# Linear equations hold to rounding after one Newton step, so these can be tight. The last is for
# rows of a user's, in the model's scaled units.
FEASIBILITY = {
    "compatibility": 1e-8,
    "balance": 1e-8,
    "boundary": 1e-8,
    "power_identity": 1e-8,
    "model_rows": 1e-6,
}

# The objective's error is of second order in the stationarity residual.
OPTIMALITY = {
    "stationarity": 1e-6,
    "multiplier_sign": 1e-6,
    "complementarity": 1e-6,
    "model_optimality": 1e-6,
}


@dataclass(frozen=True)
class Check:
    """A relative residual, and the most that it may be."""

    value: float
    tolerance: float

    @property
    def passed(self) -> bool:
        return self.value <= self.tolerance


def checks_of(residuals: dict[str, float]) -> dict[str, Check]:
    tolerances = FEASIBILITY | OPTIMALITY
    return {name: Check(value, tolerances[name]) for name, value in residuals.items()}


def check(law: Formulation, measures: Measures) -> dict[str, Check]:
    """Whether the law allows the state, and λ shows it to be stationary."""
    multiplier = measures.multiplier
    allowed = np.clip(multiplier, 0, law.limit)
    of_law = {
        "multiplier_sign": float(np.abs(multiplier - allowed).max() / max(1.0, allowed.max())),
        "complementarity": float(
            measures.weights @ slackness(law, measures, allowed) / measures.size
        ),
    }
    checks = checks_of(measures.residuals | of_law)
    if math.isfinite(law.ceiling):
        worst = excess(law, measures).max(initial=0.0)
        share = float(worst / measures.tolerance * VIOLATION_SHARE) if worst else 0.0
        checks["second_law"] = Check(share, VIOLATION_SHARE)
    return checks


def without_optimality(checks: dict[str, Check]) -> dict[str, Check]:
    return {name: found for name, found in checks.items() if name not in OPTIMALITY}


def failed(checks: dict[str, Check]) -> list[str]:
    return [name for name, found in checks.items() if not found.passed]


def describe_failures(checks: dict[str, Check]) -> str:
    causes = ", ".join(
        f"{name} ({checks[name].value:.1e} > {checks[name].tolerance:.0e})"
        for name in failed(checks)
    )
    return f"The point fails the check of {causes}."
