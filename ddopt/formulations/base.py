"""What a formulation has to provide."""

from __future__ import annotations

import abc
import math
import numbers
from dataclasses import dataclass, fields
from typing import Any, ClassVar

import numpy as np

from ddopt.arrays import Floats
from ddopt.discretization.scales import Scales
from ddopt.discretization.system import State, System
from ddopt.errors import InputError


@dataclass(frozen=True, eq=False)
class Start:
    """Where a solve begins: a state, λ by point, and the balance equation's η by node."""

    state: State
    multiplier: Floats
    eta: Floats


@dataclass(frozen=True)
class Formulation(abc.ABC):
    """A cost φ(e·s) added to the squared distance, or a constraint.

    `add_to`, `start` and `multiplier` are the Pyomo side. `limit`, `cost` and `offset` say the
    same in NumPy, for checks that must not depend on the model: φ(p) is the largest value of
    λp + offset(λ) over 0 ≤ λ ≤ limit.
    """

    name: ClassVar[str]

    @abc.abstractmethod
    def add_to(self, model: Any, system: System, scales: Scales) -> Any:
        """Add variables, rows and their scales to the model. Return the cost to add to d²."""

    def start(self, model: Any, system: System, start: Start) -> None:  # noqa: B027
        """Give the added variables their first values."""

    def multiplier(self, model: Any, system: System) -> Floats | None:
        """λ by point after a solve, from the duals of `second_law`; None if there are none."""
        found = np.zeros(len(system.weights))
        if len(model.second_law) and not len(model.dual):
            return None
        rows = model.second_law
        found[list(rows)] = [-model.dual.get(row, 0.0) for row in rows.values()]
        return found / system.weights

    @property
    @abc.abstractmethod
    def limit(self) -> float:
        """The largest λ: infinite where e·s ≤ 0 is a constraint."""

    def cost(self, power: Floats) -> Floats:
        if math.isinf(self.limit):
            return np.zeros_like(power)
        return self.limit * np.maximum(power, 0)

    def offset(self, multiplier: Floats) -> Floats:
        return np.zeros_like(multiplier)

    @property
    def label(self) -> str:
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        shown = [f"{name} = {value:g}" for name, value in values.items() if value is not None]
        return f"{self.name} ({', '.join(shown)})" if shown else self.name

    def _check(self, name: str, *, zero: bool) -> None:
        value = getattr(self, name)
        if not (
            isinstance(value, numbers.Real) and 0 <= float(value) < math.inf and (zero or value)
        ):
            least = "0 or more" if zero else "above 0"
            raise InputError(f"{self.name}: {name} is {value!r}. Give a finite number, {least}.")
        object.__setattr__(self, name, float(value))
