"""A state with its multipliers and its checks, under one formulation."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ddopt.arrays import Floats
from ddopt.discretization.system import State, System
from ddopt.formulations.base import Formulation, Start
from ddopt.verification.certificate import GAP_OF_ENERGY
from ddopt.verification.checks import FEASIBILITY, Check, Measures, check, failed

# A penalty solution is a hard one if it is admissible and ∫λ(e·s)₊ is below this share of the
# objective and the energy. Admissibility alone would not do: where no multiplier exists,
# violations shrink below any tolerance while λ grows without bound.
_EXACT = 1e-10


@dataclass(frozen=True, eq=False)
class Point(Start):
    """`program` names what produced it. An `exact` point is verified, and a hard solution too."""

    formulation: Formulation
    program: str
    objective: float
    measures: Measures
    checks: dict[str, Check]
    admissible: bool
    exact: bool

    @property
    def verified(self) -> bool:
        return not failed(self.checks)

    @property
    def balanced(self) -> bool:
        return all(self.checks[name].passed for name in FEASIBILITY)

    @property
    def resolution(self) -> float:
        """Objectives that differ by less count as equal."""
        return GAP_OF_ENERGY * self.measures.energy + 1e-14 * self.objective

    def improves_on(self, other: Point) -> bool:
        """Whether to replace `other`. A verified point only ever gives way to a better one."""
        if self.verified != other.verified:
            return self.verified
        if self.balanced != other.balanced:
            return self.balanced
        if math.isinf(self.formulation.limit) and not (self.admissible and other.admissible):
            return self.checks["second_law"].value < other.checks["second_law"].value
        return self.objective < other.objective - other.resolution


def make_point(
    system: System,
    formulation: Formulation,
    state: State,
    multiplier: Floats,
    measures: Measures,
    program: str,
) -> Point:
    checks, power = check(system, formulation, measures, multiplier), measures.power
    admissible = bool(power.max() <= measures.tolerance)
    paid = system.weights @ (multiplier * np.maximum(power, 0))
    return Point(
        state=state,
        multiplier=multiplier,
        eta=measures.eta,
        formulation=formulation,
        program=program,
        objective=measures.distance + float(system.weights @ formulation.cost(power)),
        measures=measures,
        checks=checks,
        admissible=admissible,
        exact=admissible and not failed(checks) and bool(paid <= _EXACT * measures.size),
    )
