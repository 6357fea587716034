"""What the solves for one field of data share, so that nothing is computed twice."""

from __future__ import annotations

import hashlib
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ddopt.algebra.factors import Factors
from ddopt.arrays import Floats
from ddopt.discretization.discretize import Discretization
from ddopt.discretization.scales import Scales, natural_scales
from ddopt.discretization.system import State, System
from ddopt.formulations.base import Formulation
from ddopt.formulations.unconstrained import Unconstrained
from ddopt.solving import selection
from ddopt.solving.journal import Journal
from ddopt.solving.point import Point, make_point
from ddopt.solving.presolve import Reduction
from ddopt.solving.settings import Path, Settings
from ddopt.verification.certificate import dual_value
from ddopt.verification.checks import measure


@dataclass(eq=False)
class Workspace:
    """
    base       the unconstrained solution
    reduction  the presolve, which grows with `reach`; `whole_mesh` once it has been given up
    compiled   the latest model, kept while only its weight changes
    solved     the verified penalty solutions, by path
    bounds     the dual values computed, by a digest of their multipliers
    reached    every point met, for a solve that has to stop early
    """

    discretization: Discretization
    system: System
    factors: Factors
    settings: Settings
    journal: Journal
    base: Point = field(init=False)
    scales: Scales = field(init=False)
    reduction: Reduction | None = None
    whole_mesh: bool = False
    reach: float = field(default_factory=lambda: selection.REACH)
    compiled: Any = None
    solved: dict[tuple[Path | None, Formulation], Point] = field(default_factory=dict)
    bounds: dict[bytes, float] = field(default_factory=dict)
    reached: list[Point] = field(default_factory=list)

    def __post_init__(self) -> None:
        state, _ = self.factors.unconstrained.stationary_point(self.system)
        zero = np.zeros(len(self.system.weights))
        self.base = self.examine(Unconstrained(), state, zero, Unconstrained().label)
        self.scales = natural_scales(self.system, state, self.factors.darcy_matrix.diagonal())
        self.reached.append(self.base)

    def examine(
        self,
        formulation: Formulation,
        state: State,
        multiplier: Floats,
        program: str,
        datum: float = 0.0,
    ) -> Point:
        with np.errstate(all="ignore"):  # a diverged point fails its checks, and needs no warnings
            measures = measure(self.system, self.factors, state, multiplier, datum)
            return make_point(self.system, formulation, state, multiplier, measures, program)

    def under(self, formulation: Formulation, point: Point) -> Point:
        """The same point, judged as a solution of another formulation."""
        given = point.state, point.multiplier, point.measures, point.program
        with np.errstate(all="ignore"):
            return make_point(self.system, formulation, *given)

    def adopt(self, point: Point) -> Point:
        """A point from another field of data, measured against this one."""
        return self.examine(point.formulation, point.state, point.multiplier, point.program)

    def dual_value(self, multiplier: Floats) -> float:
        key = hashlib.blake2b(multiplier.tobytes()).digest()
        if key not in self.bounds:
            reduction = self.reduction
            small = reduction and len(reduction.nodes) < len(self.system.heads)
            part = reduction.condensation if reduction and small else None
            self.bounds[key] = dual_value(self.system, self.factors, multiplier, part)
        return self.bounds[key]

    def best_reached(self, formulation: Formulation) -> Point:
        best = self.under(formulation, self.base)
        for point in self.reached[1:]:
            if (candidate := self.under(formulation, point)).improves_on(best):
                best = candidate
        return best
