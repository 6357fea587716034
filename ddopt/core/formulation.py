"""The interface of a formulation: how the second law e·s ≤ 0, or another law on e·s, is imposed.

ddopt's own formulations are in `ddopt.formulations`.
"""

from __future__ import annotations

import abc
import math
import numbers
import re
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from ddopt.arrays import Floats
from ddopt.checked import checked
from ddopt.core.state import Iterate
from ddopt.errors import InputError

if TYPE_CHECKING:
    from pyomo.core.base.block import BlockData


@checked
@dataclass(frozen=True)
class Formulation(abc.ABC):
    """A law on the power e·s, the same at every material point: a ceiling, a cost, or both.

    Subclass it as a frozen dataclass, and state the law twice. `add_to` states it in Pyomo, for
    the solver. `ceiling` and `cost` state it in NumPy, for checks that must not depend on the
    model. A cost gets a lower bound only if `offset` is given too.
    """

    name: ClassVar[str]

    # The largest e·s allowed. It may be a field or a property.
    ceiling: ClassVar[Any] = math.inf

    # Whether λ is a variable of the model, `multiplier`. Then no λ means no solution.
    needs_multiplier: ClassVar[bool] = False

    def __init_subclass__(cls) -> None:
        """Name a formulation after its class, in snake case, unless it sets `name`."""
        if "name" not in vars(cls):
            cls.name = re.sub(r"(?<=[a-z0-9])(?=[A-Z])", "_", cls.__name__).lower()

    @abc.abstractmethod
    def add_to(self, model: BlockData) -> Any:
        """Add variables and constraints on `model.power[p]`. Return any cost to add to d²."""

    def cost(self, power: Floats) -> Floats:
        """φ(e·s), by point. The objective is d² + ∫φ."""
        return np.zeros_like(power)

    def offset(self, multiplier: Floats) -> Floats | None:
        """The least value of φ(p) − λp over the allowed p, for each λ; None if it is not known."""
        if self.has_cost:
            return None
        return np.asarray(-multiplier * np.where(multiplier > 0, self.ceiling, 0.0))

    @property
    def limit(self) -> float:
        """The largest multiplier λ that the law can have: the steepest slope of its cost."""
        return math.inf

    def start(self, model: BlockData, start: Iterate) -> None:  # noqa: B027
        """Give the added variables their first values."""

    @property
    def has_cost(self) -> bool:
        return type(self).cost is not Formulation.cost

    @property
    def edge(self) -> float:
        """The e·s above which the exact penalty that leads to this law begins to charge."""
        return float(self.ceiling) if math.isfinite(self.ceiling) else 0.0

    @property
    def spares_admissible_points(self) -> bool:
        """Whether it is known to do nothing where e·s ≤ 0, so that a presolve may drop those."""
        return not self.has_cost and self.edge == 0

    @property
    def parameters(self) -> dict[str, Any]:
        """The fields that are set, by name."""
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        return {name: value for name, value in values.items() if value is not None}

    @property
    def label(self) -> str:
        """The name with the parameters, such as "penalty (R = 2)"."""
        shown = [
            f"{name} = {value:g}" if isinstance(value, numbers.Real) else f"{name} = {value}"
            for name, value in self.parameters.items()
        ]
        return f"{self.name} ({', '.join(shown)})" if shown else self.name

    def _check(self, name: str, *, zero: bool) -> None:
        """Make the field `name` a float. It must be positive; with `zero` it may also be 0."""
        value = getattr(self, name)
        if not (
            isinstance(value, numbers.Real) and 0 <= float(value) < math.inf and (zero or value)
        ):
            least = "0 or more" if zero else "above 0"
            raise InputError(f"{self.name}: {name} is {value!r}. Give a finite number, {least}.")
        object.__setattr__(self, name, float(value))
