"""What a step returns: a point, why the step stopped there, and the point's checks."""

from __future__ import annotations

import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from ddopt.algebra.condensed import Condensation
from ddopt.arrays import Floats
from ddopt.core.formulation import Formulation
from ddopt.core.state import Iterate, State
from ddopt.formulations.names import is_built_in
from ddopt.program import Program
from ddopt.verification import checks as checking
from ddopt.verification.certificate import GAP_OF_ENERGY
from ddopt.verification.checks import Check, excess, objective
from ddopt.verification.measures import Measures

# A penalty solution is a hard one if it is admissible and ∫λ(e·s)₊ is below this share of the
# objective and the energy. Admissibility alone would not do: where no multiplier exists,
# violations shrink below any tolerance while λ grows without bound.
_EXACT = 1e-10


@dataclass(frozen=True)
class Call:
    """A solver's own account. `stops` says that the user's limit or Ctrl-C ended it."""

    solver: str = ""
    termination: str = ""
    iterations: int | None = None
    seconds: float = 0.0
    points: int = 0
    note: str = ""
    stops: bool = False


@dataclass(frozen=True, eq=False)
class Attempt:
    """A point, judged as a solution under `law`. Its checks are computed when first asked for."""

    law: Formulation
    measures: Measures
    origin: str  # what produced it, such as "penalty (R = 2)"
    call: Call = Call()
    rest: object = None  # see `Iterate`
    part: Condensation | None = None  # the presolve under which it was found
    more_checks: Mapping[str, Check] = field(default_factory=dict)
    optimality_waived: bool = False  # whether `more_checks` stand in for the usual checks of it

    # The drivers add how they got here, and what they make of it.
    source: Attempt | None = None  # the penalty's solution behind it
    rungs: tuple[Attempt, ...] = ()  # every penalty solved so far for these data
    history: tuple[float, ...] = ()  # the objective of each pass over the data
    guided: State | None = None  # the solution for the guide, from which the first pass started
    finished: bool = False  # whether the law's own program has had its turn
    verdict: str = ""  # a status that overrides what the checks say
    remark: str = ""

    @property
    def program(self) -> Program:
        return self.measures.program.under(self.law)

    @property
    def state(self) -> State:
        return self.measures.state

    @property
    def multiplier(self) -> Floats:
        return self.measures.multiplier

    @property
    def iterate(self) -> Iterate:
        return Iterate(self.state, self.multiplier, self.measures.eta, self.rest)

    def under(self, law: Formulation) -> Attempt:
        """The same point, judged as a solution under another law."""
        more = self.more_checks if law is self.law and not self.optimality_waived else {}
        return Attempt(
            law, self.measures, self.origin, rest=self.rest, part=self.part, more_checks=more
        )

    @functools.cached_property
    def objective(self) -> float:
        with np.errstate(all="ignore"):
            return objective(self.law, self.measures)

    @functools.cached_property
    def checks(self) -> dict[str, Check]:
        with np.errstate(all="ignore"):  # a diverged point fails its checks, and needs no warnings
            found = checking.check(self.law, self.measures)
        if not is_built_in(self.law):  # a step has to show that its Pyomo rows hold too
            found |= checking.checks_of({"model_rows": math.inf})
        if self.optimality_waived:
            found = checking.without_optimality(found)
        return {**found, **self.more_checks}

    @property
    def verified(self) -> bool:
        return not checking.failed(self.checks)

    @property
    def balanced(self) -> bool:
        """Whether it satisfies everything but the law."""
        with np.errstate(all="ignore"):
            found = checking.checks_of(self.measures.residuals)
        return not checking.failed(checking.without_optimality(found))

    @functools.cached_property
    def admissible(self) -> bool:
        return bool(excess(self.law, self.measures).max() <= self.measures.tolerance)

    @property
    def exact(self) -> bool:
        """Whether it is verified, and a solution under the hard constraint too."""
        if not (self.admissible and self.verified):
            return False
        paid = self.multiplier * np.maximum(excess(self.law, self.measures), 0)
        return bool(self.measures.weights @ paid <= _EXACT * self.measures.size)

    @property
    def resolution(self) -> float:
        """Objectives that differ by less count as equal."""
        return GAP_OF_ENERGY * self.measures.energy + 1e-14 * abs(self.objective)

    def improves_on(self, other: Attempt) -> bool:
        """Whether to replace `other`. A verified point only ever gives way to a better one."""
        if self.verified != other.verified:
            return self.verified
        if self.balanced != other.balanced:
            return self.balanced
        if math.isfinite(self.law.ceiling) and not (self.admissible and other.admissible):
            return self.checks["second_law"].value < other.checks["second_law"].value
        return self.objective < other.objective - other.resolution

    @property
    def status(self) -> str:
        return self.verdict or ("solved" if self.verified else "not_verified")

    @property
    def message(self) -> str:
        if self.verdict or self.verified:
            return self.remark
        return f"{self.remark} {checking.describe_failures(self.checks)}".strip()

    def saying(self, remark: str, verdict: str = "") -> Attempt:
        return replace(self, remark=remark, verdict=verdict)
