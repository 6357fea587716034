"""How to solve, as opposed to what; and the refusal of wrong arguments before any work is done."""

from __future__ import annotations

import math
import numbers
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from ddopt.core.formulation import Formulation
from ddopt.errors import InputError, suggest
from ddopt.nlp.external import find_solver
from ddopt.nlp.ipopt import check_options
from ddopt.nlp.registration import NAME

STRATEGIES = ("auto", "direct")

# The name of ddopt's own interior-point method, which needs no Pyomo model: see `ddopt.interior`.
INTERIOR = "ddopt_interior"


@dataclass(frozen=True)
class PenaltyPath:
    """A way to raise the penalty: the factor between weights, and the barrier at each restart."""

    growth: float
    barrier: float


# Above R = 2 there are local optima, and the path picks one. The first is the default.
PATHS = (
    PenaltyPath(growth=2.0, barrier=1e-4),
    PenaltyPath(growth=2.0, barrier=1e-2),
    PenaltyPath(growth=2**0.5, barrier=1e-6),
    PenaltyPath(growth=2**0.5, barrier=1e-3),
    PenaltyPath(growth=4.0, barrier=1e-3),
    PenaltyPath(growth=2.0, barrier=1e-1),
)

# No finite weight need be exact, and beyond this one the stages lose their accuracy.
MAX_WEIGHT = 2.0**20

# Once a shared time limit is up, a solve still gets this many seconds, to return its start.
_NO_TIME = 1e-9

# If a stage beyond this weight fails for a conserved flux, that is locked, and retries are vain.
LOCKING_WEIGHT = 4096.0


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

    def until(self, deadline: float) -> Settings:
        """For one of several solves that share a `deadline`, on the clock `time.monotonic`."""
        if math.isinf(deadline):
            return self
        return replace(self, time_limit=max(deadline - time.monotonic(), _NO_TIME))


def check_solver(settings: Settings) -> None:
    """Refuse a solver that is not installed, and options that it does not know."""
    if settings.solver == INTERIOR:
        max_iter = str(settings.options.get("max_iter", 0))
        if set(settings.options) - {"max_iter"} or not max_iter.isdigit():
            raise InputError(
                f"{INTERIOR} has one option, max_iter, which is a whole number."
                f" It was given {dict(settings.options)}."
            )
    elif settings.solver != NAME:
        find_solver(settings.solver)
    elif settings.options:
        check_options(settings.options)


def check_laws(laws: Sequence[Formulation]) -> None:
    """Refuse a user's formulation that gives the checks nothing to check."""
    for law in laws:
        if not (isinstance(law.ceiling, numbers.Real) and float(law.ceiling) > -math.inf):
            raise InputError(f"{law.name}: its ceiling is {law.ceiling!r}. Give one number.")
        if math.isinf(law.ceiling) and not law.has_cost and law.limit != 0:
            raise InputError(
                f"{law.name}: states no law for the checks. Give it a `ceiling`, the largest e·s"
                " allowed, or a method `cost`, to say in NumPy what `add_to` says in Pyomo."
            )
