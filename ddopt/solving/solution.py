"""The two values that a solve passes around.

An `Attempt` is what one call of a solver returns: a point, with its checks. A `Solution` is the
best attempt so far for one law, with what the solve has learnt on the way to it.
"""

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
from ddopt.result import Stage
from ddopt.verification.certificate import GAP_OF_ENERGY, Certificate
from ddopt.verification.checks import (
    Check,
    check,
    checks_of,
    describe_failures,
    excess,
    failed,
    objective,
    without_optimality,
    worst_zone,
)
from ddopt.verification.measures import Measures

# A penalty solution is a hard one if it is admissible and ∫λ(e·s)₊ is below this share of the
# objective and the energy. Admissibility alone would not do: where no multiplier exists,
# violations shrink below any tolerance while λ grows without bound.
_EXACT = 1e-10

# The share of an objective that is rounding.
_ROUNDING = 1e-14

# A zone is resolved if its error is below this share of its own flow.
_RESOLVED = 1e-3


@dataclass(frozen=True, eq=False)
class Attempt:
    """A point, judged as a solution under `law`. Its checks are computed when first asked for.

    measures             the state and its λ, with their residuals
    stage                the call of a solver that produced it. A point that is only judged anew
                         keeps just the name of that stage's program
    model_values         the values of everything in a user's model, if it is a point of one
    presolved            the part of the mesh that the presolve kept, if it was found there
    extra_checks         checks that the arrays alone cannot give, such as those of a Pyomo model
    optimality_replaced  whether `extra_checks` show optimality, in place of the checks of λ
    """

    law: Formulation
    measures: Measures
    stage: Stage
    model_values: object = None
    presolved: Condensation | None = None
    extra_checks: Mapping[str, Check] = field(default_factory=dict)
    optimality_replaced: bool = False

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
        point = self.measures.added_point
        return Iterate(
            self.state,
            self.multiplier,
            self.measures.eta,
            model_values=self.model_values,
            added=point.values if point else None,
        )

    def under(self, law: Formulation) -> Attempt:
        """The same point, judged as a solution under another law."""
        still_apply = law is self.law and not self.optimality_replaced
        return replace(
            self,
            law=law,
            stage=Stage(self.stage.program),
            extra_checks=self.extra_checks if still_apply else {},
            optimality_replaced=False,
        )

    @functools.cached_property
    def objective(self) -> float:
        with np.errstate(all="ignore"):
            return objective(self.law, self.measures)

    @functools.cached_property
    def checks(self) -> dict[str, Check]:
        with np.errstate(all="ignore"):  # a diverged point fails its checks, and needs no warnings
            found = check(self.law, self.measures)
        if not is_built_in(self.law):  # it fails unless `extra_checks` show that its model holds
            found |= checks_of({"model_rows": math.inf})
        if self.optimality_replaced:
            found = without_optimality(found)
        return {**found, **self.extra_checks}

    @property
    def verified(self) -> bool:
        return not failed(self.checks)

    @property
    def balanced(self) -> bool:
        """Whether it satisfies the equations, whatever the law says."""
        with np.errstate(all="ignore"):
            found = checks_of(self.measures.residuals)
        return not failed(without_optimality(found))

    @functools.cached_property
    def admissible(self) -> bool:
        """Whether e·s is nowhere above the law's edge, which is 0 for the built-in laws."""
        return bool((excess(self.law, self.measures) <= self.measures.tolerances).all())

    @property
    def feasible(self) -> bool:
        """Whether it satisfies the equations, and the law too if that is a constraint."""
        return self.balanced and (math.isinf(self.law.ceiling) or self.admissible)

    @property
    def exact(self) -> bool:
        """Whether it is verified, and a solution under the hard constraint too."""
        if not (self.admissible and self.verified):
            return False
        paid = self.multiplier * np.maximum(excess(self.law, self.measures), 0)
        return bool(self.measures.weights @ paid <= _EXACT * self.measures.size)

    @functools.cached_property
    def worst_zone(self) -> tuple[float, int]:
        """The largest error of any zone on its own scale, and a material point in that zone."""
        # The arrays cannot judge a point of a user's model while that still has its slacks.
        if self.program.factors.zones.uniform or self.model_values is not None:
            return 0.0, 0
        with np.errstate(all="ignore"):
            return worst_zone(self.law, self.measures, stationary=not self.optimality_replaced)

    @property
    def resolves_zones(self) -> bool:
        return self.worst_zone[0] <= _RESOLVED

    @property
    def resolution(self) -> float:
        """Objectives that differ by less count as equal."""
        return GAP_OF_ENERGY * self.measures.energy + _ROUNDING * abs(self.objective)

    def improves_on(self, other: Attempt) -> bool:
        """Whether to replace `other`. A verified point only ever gives way to a better one."""
        if self.verified != other.verified:
            return self.verified
        if self.balanced != other.balanced:
            return self.balanced
        if math.isfinite(self.law.ceiling) and not (self.admissible and other.admissible):
            return self.checks["second_law"].value < other.checks["second_law"].value
        # The objective is blind to a weak zone, so there a more accurate point is the better one.
        if self.verified and self.resolves_zones != other.resolves_zones:
            return self.resolves_zones
        return self.objective < other.objective - other.resolution

    def is_better_start_than(self, other: Attempt) -> bool:
        """Whether the law of `other` allows this point, and prefers it to `other`."""
        judged = self.under(other.law)
        is_lower = judged.objective < other.objective - other.resolution
        return judged.feasible and (is_lower or (judged.verified and not other.verified))


@dataclass(frozen=True, eq=False)
class Solution:
    """The best `attempt` for one law, and what goes with it into the result.

    penalty          the exact penalty's solution from which the attempt came, if it did
    penalties        every penalty that was solved for the attempt's data
    last_stage_done  whether the law's own program has been given to the solver
    has_multiplier   False where something other than λ has to show that the attempt is optimal
    history          the objective of each pass over measured rows
    smoothed_state   the solution for the smoothed rows, from which the first pass started
    forced_status    a status that the checks cannot give, such as "time_limit"
    explanation      the first part of the result's message
    certificate      the lower bound

    The last three members are those of the result.
    """

    attempt: Attempt
    penalty: Attempt | None = None
    penalties: tuple[Attempt, ...] = ()
    last_stage_done: bool = False
    has_multiplier: bool = True
    history: tuple[float, ...] = ()
    smoothed_state: State | None = None
    forced_status: str = ""
    explanation: str = ""
    certificate: Certificate | None = None
    unconstrained_objective: float | None = None
    stages: tuple[Stage, ...] = ()
    seconds: float = 0.0

    @property
    def penalty_or_attempt(self) -> Attempt:
        """The point with the better multipliers: a penalty's stay bounded where λ is not unique."""
        return self.penalty or self.attempt

    @property
    def status(self) -> str:
        return self.forced_status or ("solved" if self.attempt.verified else "not_verified")

    @property
    def is_proved(self) -> bool:
        """Whether it is solved, and its lower bound shows it to be the global optimum."""
        return bool(self.status == "solved" and self.certificate and self.certificate.closes_gap)

    @property
    def gap(self) -> float:
        """The objective less its lower bound; ∞ without one."""
        if self.certificate is None:
            return math.inf
        return max(self.attempt.objective - self.certificate.lower_bound, 0.0)

    @property
    def message(self) -> str:
        if self.forced_status or self.attempt.verified:
            return self.explanation
        return f"{self.explanation} {describe_failures(self.attempt.checks)}".strip()

    def after(self, earlier: Solution) -> Solution:
        """With the stages and the seconds of an earlier part of the solve before its own."""
        stages, seconds = earlier.stages + self.stages, earlier.seconds + self.seconds
        return replace(self, stages=stages, seconds=seconds)

    def with_explanation(self, explanation: str, status: str = "") -> Solution:
        return replace(self, explanation=explanation, forced_status=status)
