"""A state with its multipliers and its checks, under one formulation."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ddopt.algebra.factors import Factors
from ddopt.arrays import Floats
from ddopt.discretization.scales import typical_energy
from ddopt.discretization.system import State, System
from ddopt.formulations.base import Formulation, Start
from ddopt.verification import checks as verify
from ddopt.verification.certificate import GAP_OF_ENERGY
from ddopt.verification.checks import Check
from ddopt.verification.law import objective


@dataclass(frozen=True, eq=False)
class Point(Start):
    """`program` names what produced it. Objectives within `resolution` count as equal."""

    formulation: Formulation
    program: str
    objective: float
    resolution: float
    admissible: bool
    checks: dict[str, Check]

    @property
    def verified(self) -> bool:
        return not verify.failed(self.checks)

    @property
    def balanced(self) -> bool:
        return all(self.checks[name].passed for name in verify.FEASIBILITY)

    def improves_on(self, other: Point) -> bool:
        """Whether to replace `other`. A verified point only ever gives way to a better one."""
        if self.verified != other.verified:
            return self.verified
        if self.balanced != other.balanced:
            return self.balanced
        if math.isinf(self.formulation.limit) and not (self.admissible and other.admissible):
            return self.checks["second_law"].value < other.checks["second_law"].value
        return self.objective < other.objective - other.resolution


def examine(
    system: System,
    factors: Factors,
    formulation: Formulation,
    state: State,
    multiplier: Floats,
    program: str,
    datum: float = 0.0,
) -> Point:
    with np.errstate(all="ignore"):  # a diverged point fails its checks, and needs no warnings
        optimality, eta = verify.check_multiplier(system, factors, formulation, state, multiplier)
        return Point(
            state=state,
            multiplier=multiplier,
            eta=eta,
            formulation=formulation,
            program=program,
            objective=objective(system, formulation, state),
            resolution=GAP_OF_ENERGY * typical_energy(system, state),
            admissible=bool(state.power.max() <= verify.violation_tolerance(system, state)),
            checks=verify.check_state(system, factors, formulation, state, datum) | optimality,
        )
