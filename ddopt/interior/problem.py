"""What the method solves, and how far an iterate is from solving it."""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass

import numpy as np

from ddopt.algebra.lagrangian import local_derivatives
from ddopt.algebra.saddle import Saddle
from ddopt.arrays import Bools, Floats, dot, times
from ddopt.core.distance import Distance
from ddopt.core.equations import Equations
from ddopt.core.state import Iterate
from ddopt.interior.barrier import Barrier

# A point is clear of the law if e·s is this share of its natural size below the edge.
_CLEAR = 1e-2


def is_clear(excess: Floats, size: Floats) -> Bools:
    return np.asarray(excess < -_CLEAR * size)


@dataclass(frozen=True, eq=False)
class Penalized:
    """min d² + R∫(e·s − edge)₊ subject to the equations, with R = `weight`.

    size      the natural size of e·s, by point
    relief    a factor on the barrier, by point
    deadline  on the monotonic clock
    """

    equations: Equations
    distance: Distance
    saddle: Saddle
    weight: float
    edge: float
    convex_weight: float
    size: Floats
    relief: Floats
    deadline: float = math.inf

    def barrier(self, power: Floats, share: float) -> Barrier:
        return Barrier(power - self.edge, self.weight, share * self.relief * self.size, self.size)


@dataclass(frozen=True, eq=False)
class Residuals:
    """The Lagrangian's derivatives at an iterate."""

    problem: Penalized
    iterate: Iterate

    @functools.cached_property
    def local(self) -> tuple[Floats, Floats]:
        """In e and in s, by (point, axis) and per unit weight."""
        at = self.iterate
        in_e, in_s = local_derivatives(self.problem.distance, at.multiplier, at.state)
        return in_e, in_s - self.problem.equations.gradient_of(at.eta)

    @functools.cached_property
    def nodal(self) -> tuple[Floats, Floats]:
        """In η, and in u other than through e."""
        equations, coupling = self.problem.equations, self.problem.distance.coupling
        at = self.iterate
        coupled = coupling.derivative(at.state.u) if coupling else 0.0
        return equations.imbalance(at.state), equations.reaction @ at.eta + coupled

    @functools.cached_property
    def flux_error(self) -> Floats:
        """The squared norm of the derivative in s, as a share of the size of e·s."""
        in_s, inverse = self.local[1], self.problem.distance.form.flux_inverse
        return np.asarray(dot(in_s, times(inverse, in_s)) / self.problem.size)

    def barrier(self, share: float) -> Barrier:
        return self.problem.barrier(self.iterate.state.power, share)

    def errors(self, share: float) -> Floats:
        """What each point would gain if it could move alone, as a share of the size of e·s."""
        at, form, smoothed = self.iterate, self.problem.distance.form, self.barrier(share)
        e, s, give = at.state.e, at.state.s, smoothed.give(at.multiplier)
        lever = dot(e, times(form.flux_inverse, e)) + dot(s, times(form.flux, s))
        gain = (smoothed.slope() - at.multiplier) ** 2 * lever * give / (lever + give)
        return np.asarray(self.flux_error + gain / smoothed.size)
