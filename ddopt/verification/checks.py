"""The residuals of a point, each relative to the size of the state."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ddopt.algebra.factors import Factors
from ddopt.algebra.lagrangian import local_derivatives
from ddopt.arrays import Floats
from ddopt.discretization.scales import natural_scales
from ddopt.discretization.system import State, System, dot, times
from ddopt.verification.law import Law

# A point violates the law where e·s exceeds this share of the mean of ½(Ke·e + K⁻¹s·s).
VIOLATION_SHARE = 1e-8

# Linear equations hold to rounding after one Newton step, so these can be tight.
FEASIBILITY = {"compatibility": 1e-8, "balance": 1e-8, "boundary": 1e-8, "power_identity": 1e-8}

# The objective's error is of second order in the stationarity residual.
OPTIMALITY = {"stationarity": 1e-6, "multiplier_sign": 1e-6, "complementarity": 1e-6}

# What a sum may lose to rounding, as a share of the sum of its terms' sizes.
_ROUNDING = 64 * np.finfo(float).eps


@dataclass(frozen=True)
class Check:
    """A relative residual, and the most that it may be."""

    value: float
    tolerance: float

    @property
    def passed(self) -> bool:
        return self.value <= self.tolerance


@dataclass(frozen=True, eq=False)
class Measures:
    """What a state and its λ show under every formulation alike.

    energy     the state's squared norm, kept above zero
    distance   its squared distance to the data
    tolerance  the e·s above which a point violates the law
    eta        the multiplier of the balance equation that fits best
    residuals  by the name of their check
    """

    energy: float
    distance: float
    tolerance: float
    power: Floats
    eta: Floats
    residuals: dict[str, float]

    @property
    def size(self) -> float:
        return self.energy + self.distance


def violation_tolerance(system: System, state: State) -> float:
    energy = system.weights @ system.energy_density(state.e, state.s)
    return float(VIOLATION_SHARE * energy / system.weights.sum())


def measure(
    system: System, factors: Factors, state: State, multiplier: Floats, datum: float = 0.0
) -> Measures:
    """`datum` was subtracted from the heads, which may have lost digits to it."""
    scales = natural_scales(system, state, factors.darcy_matrix.diagonal())
    energy, free = scales.energy * len(system.weights), system.balanced
    heads, slopes = np.abs(state.u) + abs(datum), abs(system.gradient)

    def largest(residual: Floats, terms: Floats, size: Floats | float) -> float:
        return float(np.max((np.abs(residual) - _ROUNDING * terms) / size, initial=0.0))

    power, distance, imbalance = (
        state.power,
        system.distance_squared(state),
        system.imbalance(state),
    )
    flow = abs(system.reaction) @ heads + np.abs(system.load)
    flow += slopes.T @ (system.weights[:, None] * np.abs(state.s)).ravel()
    # ∫e·s = ∫ζu² − ⟨q, u⟩ + ⟨h, u⟩ + the power that leaves through fixed heads
    supplied = state.u @ (system.reaction @ state.u - system.load - imbalance * system.fixed)
    eta, unexplained = _stationarity(system, factors, state, multiplier)
    residuals = {
        "compatibility": largest(
            state.e - system.gradient_of(state.u),
            (slopes @ heads).reshape(state.e.shape),
            scales.gradient,
        ),
        "balance": largest(imbalance[free], flow[free], scales.balance[free]),
        "boundary": largest((state.u - system.heads) * system.fixed, heads, scales.head),
        "power_identity": largest(system.weights @ power - supplied, heads @ flow, energy),
        "stationarity": float(np.sqrt(unexplained / (energy + distance))),
    }
    return Measures(energy, distance, violation_tolerance(system, state), power, eta, residuals)


def check(system: System, law: Law, measures: Measures, multiplier: Floats) -> dict[str, Check]:
    """Whether the formulation allows the state, and λ shows it to be stationary."""
    power, allowed = measures.power, np.clip(multiplier, 0, law.limit)
    slackness = law.cost(power) - allowed * power - law.offset(allowed)
    residuals = measures.residuals | {
        "multiplier_sign": float(np.abs(multiplier - allowed).max() / max(1.0, allowed.max())),
        "complementarity": float(system.weights @ np.abs(slackness) / measures.size),
    }
    checks = {name: Check(v, (FEASIBILITY | OPTIMALITY)[name]) for name, v in residuals.items()}
    if math.isinf(law.limit):
        excess = power.max(initial=0.0)
        share = float(excess / measures.tolerance * VIOLATION_SHARE) if excess else 0.0
        checks["second_law"] = Check(share, VIOLATION_SHARE)
    return checks


def failed(checks: dict[str, Check]) -> list[str]:
    return [name for name, found in checks.items() if not found.passed]


def _stationarity(
    system: System, factors: Factors, state: State, multiplier: Floats
) -> tuple[Floats, float]:
    """η, and the squared norm of what it leaves unexplained.

    Stationarity asks that ∂/∂s = ∇η and Mη + GᵀW ∂/∂e = 0. Together they make η the solution of
    a Darcy problem. What it leaves of the second is GᵀWK times what it leaves of the first, so one
    norm bounds both.
    """
    in_e, in_s = local_derivatives(system, multiplier, state)
    eta = factors.solve_darcy(system.weak_divergence(in_e - times(system.metric, in_s)))
    left = in_s - system.gradient_of(eta)
    return eta, float(system.weights @ dot(times(system.metric, left), left))
