"""What the checks need to know of a formulation."""

from __future__ import annotations

from typing import Protocol

from ddopt.arrays import Floats
from ddopt.discretization.system import State, System


class Law(Protocol):
    """cost(p) is the largest value of λp + offset(λ) over 0 ≤ λ ≤ limit, where that is finite."""

    @property
    def limit(self) -> float: ...

    def cost(self, power: Floats) -> Floats: ...

    def offset(self, multiplier: Floats) -> Floats: ...


def objective(system: System, law: Law, state: State) -> float:
    return system.distance_squared(state) + float(system.weights @ law.cost(state.power))
