"""How to solve, as opposed to what."""

from __future__ import annotations

import numbers
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from ddopt.errors import InputError, suggest
from ddopt.nlp.registration import NAME

STRATEGIES = ("auto", "direct")

# The solver that needs no Pyomo model: see `ddopt.interior`.
INTERIOR = "ddopt_interior"


@dataclass(frozen=True)
class Path:
    """A way up the penalty: the factor between weights, and the barrier at each restart."""

    growth: float
    barrier: float


# Above R = 2 there are local optima, and the path picks one. The first is the default.
PATHS = (
    Path(2.0, 1e-4),
    Path(2.0, 1e-2),
    Path(2**0.5, 1e-6),
    Path(2**0.5, 1e-3),
    Path(4.0, 1e-3),
    Path(2.0, 1e-1),
)


@dataclass(frozen=True)
class Settings:
    """The keywords of `ddopt.solve`, which describes them."""

    strategy: str = "auto"
    solver: str = NAME
    options: Mapping[str, Any] = field(default_factory=dict)
    time_limit: float | None = None
    presolve: bool = True
    paths: int = 1

    def __post_init__(self) -> None:
        if self.strategy not in STRATEGIES:
            raise InputError(
                f"There is no strategy '{self.strategy}'. {suggest(self.strategy, STRATEGIES)}"
            )
        limit = self.time_limit
        if limit is not None and not (isinstance(limit, numbers.Real) and limit > 0):
            raise InputError(f"The time limit is {limit!r}. Give a positive number of seconds.")
        if self.paths not in range(1, len(PATHS) + 1):
            raise InputError(f"paths is {self.paths!r}. Give a whole number, 1 to {len(PATHS)}.")
