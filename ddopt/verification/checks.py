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


def violation_tolerance(system: System, state: State) -> float:
    energy = system.weights @ system.energy_density(state.e, state.s)
    return float(VIOLATION_SHARE * energy / system.weights.sum())


def check_state(
    system: System, factors: Factors, law: Law, state: State, datum: float = 0.0
) -> dict[str, Check]:
    """Whether the state is one that the formulation allows.

    `datum` was subtracted from the heads, which may have lost digits to it.
    """
    scales = natural_scales(system, state, factors.darcy_matrix.diagonal())
    energy, free = scales.energy * len(system.weights), system.balanced
    heads, slopes = np.abs(state.u) + abs(datum), abs(system.gradient)

    def largest(residual: Floats, terms: Floats, size: Floats | float) -> float:
        return float(np.max((np.abs(residual) - _ROUNDING * terms) / size, initial=0.0))

    imbalance = system.imbalance(state)
    flow = abs(system.reaction) @ heads + np.abs(system.load)
    flow += slopes.T @ (system.weights[:, None] * np.abs(state.s)).ravel()
    # ∫e·s = ∫ζu² − ⟨q, u⟩ + ⟨h, u⟩ + the power that leaves through fixed heads
    supplied = state.u @ (system.reaction @ state.u - system.load - imbalance * system.fixed)
    residuals = {
        "compatibility": largest(
            state.e - system.gradient_of(state.u),
            (slopes @ heads).reshape(state.e.shape),
            scales.gradient,
        ),
        "balance": largest(imbalance[free], flow[free], scales.balance[free]),
        "boundary": largest((state.u - system.heads) * system.fixed, heads, scales.head),
        "power_identity": largest(system.weights @ state.power - supplied, heads @ flow, energy),
    }
    checks = {name: Check(value, FEASIBILITY[name]) for name, value in residuals.items()}
    if math.isinf(law.limit):
        excess, allowed = float(state.power.max(initial=0.0)), violation_tolerance(system, state)
        share = excess / allowed * VIOLATION_SHARE if excess else 0.0
        checks["second_law"] = Check(share, VIOLATION_SHARE)
    return checks


def check_multiplier(
    system: System, factors: Factors, law: Law, state: State, multiplier: Floats
) -> tuple[dict[str, Check], Floats]:
    """Whether λ shows the state to be stationary. Also the balance equation's multiplier η.

    Stationarity asks that ∂/∂s = ∇η and Mη + GᵀW ∂/∂e = 0. Together they make η the solution of
    a Darcy problem; the residual is what that η leaves of each.
    """
    weights, clipped = system.weights, np.clip(multiplier, 0, law.limit)
    scales = natural_scales(system, state, factors.darcy_matrix.diagonal())
    size = scales.energy * len(weights) + system.distance_squared(state)

    in_e, in_s = local_derivatives(system, clipped, state)
    eta = factors.solve_darcy(system.weak_divergence(in_e - times(system.metric, in_s)))
    in_s = in_s - system.gradient_of(eta)
    # What is left in u is Mη + GᵀW ∂/∂e = GᵀWK in_s, so this norm bounds it too.
    stationarity = math.sqrt(weights @ dot(times(system.metric, in_s), in_s) / size)

    power = state.power
    slackness = law.cost(power) - clipped * power - law.offset(clipped)
    residuals = {
        "stationarity": stationarity,
        "multiplier_sign": float(np.abs(multiplier - clipped).max() / max(1.0, clipped.max())),
        "complementarity": float(weights @ np.abs(slackness) / size),
    }
    return {name: Check(value, OPTIMALITY[name]) for name, value in residuals.items()}, eta


def failed(checks: dict[str, Check]) -> list[str]:
    return [name for name, check in checks.items() if not check.passed]
