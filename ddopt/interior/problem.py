"""The penalty problem that the method solves, and the residuals of an iterate in it."""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass, replace

import numpy as np

from ddopt.algebra.lagrangian import local_derivatives
from ddopt.algebra.saddle import Saddle
from ddopt.arrays import Bools, Floats, dot, times
from ddopt.core.additions import AddedPoint, Additions
from ddopt.core.distance import Distance
from ddopt.core.equations import Equations
from ddopt.core.state import Iterate
from ddopt.interior.barrier import Barrier
from ddopt.interior.border import SmoothedAdditions

# The law is clearly inactive where e·s lies this share of its natural size below the edge.
_INACTIVE_MARGIN = 1e-2


@dataclass(frozen=True, eq=False)
class PenaltyProblem:
    """min d² + R∫(e·s − edge)₊ subject to the equations, with R = `weight`.

    saddle          assembles the Newton matrices
    convex_weight   the R up to which the problem is convex
    size            the natural size of e·s, by point
    barrier_factor  a factor on the barrier parameter, by point
    deadline        the `time.monotonic()` after which patches take no more steps
    additions       a modeller's, which `border.py` handles
    """

    equations: Equations
    distance: Distance
    saddle: Saddle
    weight: float
    edge: float
    convex_weight: float
    size: Floats
    barrier_factor: Floats
    deadline: float = math.inf
    additions: Additions | None = None

    def barrier(self, power: Floats, share: float) -> Barrier:
        """The smoothed penalty at this e·s, with μ as this `share` of its natural size."""
        mu = share * self.barrier_factor * self.size
        return Barrier(excess=power - self.edge, weight=self.weight, mu=mu, size=self.size)


@dataclass(frozen=True, eq=False)
class Residuals:
    """The derivatives of L = d² + ∫λ e·s + η·(Mu − HᵀWs − f) at an iterate."""

    problem: PenaltyProblem
    iterate: Iterate

    @functools.cached_property
    def _added_point(self) -> AddedPoint | None:
        additions = self.problem.additions
        return additions.at(self.iterate.state, self.iterate.added) if additions else None

    def additions(self, share: float) -> SmoothedAdditions | None:
        """Smoothed by a barrier that is this `share` of a point's energy."""
        if self._added_point is None:
            return None
        energy = float(np.mean(self.problem.equations.weights * self.problem.size))
        return SmoothedAdditions(self._added_point, self.iterate.eta, energy=energy, share=share)

    @functools.cached_property
    def plain(self) -> PenaltyProblem:
        """The problem without additions that has the same derivatives here."""
        problem = self.problem
        if self._added_point is None:
            return problem
        equations, distance = self._added_point.linearized(problem.equations, problem.distance)
        return replace(problem, equations=equations, distance=distance, additions=None)

    @functools.cached_property
    def by_point(self) -> tuple[Floats, Floats]:
        """∂L/∂e and ∂L/∂s, by (point, axis) and per unit weight."""
        iterate = self.iterate
        dL_de, dL_ds = local_derivatives(self.plain.distance, iterate.multiplier, iterate.state)
        return dL_de, dL_ds - self.problem.equations.test_gradient_of(iterate.eta)

    @functools.cached_property
    def by_node(self) -> tuple[Floats, Floats]:
        """∂L/∂η by test function, and ∂L/∂u with e held fixed."""
        equations, coupling = self.plain.equations, self.plain.distance.coupling
        iterate = self.iterate
        coupled = coupling.derivative(iterate.state.u) if coupling else 0.0
        return equations.imbalance(iterate.state), equations.reaction.T @ iterate.eta + coupled

    @functools.cached_property
    def flux_error(self) -> Floats:
        """By point, the squared norm of ∂L/∂s in C⁻¹, as a share of the size of e·s."""
        dL_ds, inverse = self.by_point[1], self.problem.distance.form.flux_inverse
        return np.asarray(dot(dL_ds, times(inverse, dL_ds)) / self.problem.size)

    def barrier(self, share: float) -> Barrier:
        return self.problem.barrier(self.iterate.state.power, share)

    def errors(self, share: float) -> Floats:
        """By point, an estimate of how far the objective would fall if that point moved alone.

        It is `flux_error` plus (ψ′ − λ)²/(1/σ + 1/compliance), as a share of the size of e·s. The
        sensitivity σ = e·C⁻¹e + s·Cs estimates how much e·s responds to a change of λ.
        """
        e, s, multiplier = self.iterate.state.e, self.iterate.state.s, self.iterate.multiplier
        form, smoothed = self.problem.distance.form, self.barrier(share)
        compliance = smoothed.compliance(multiplier)
        sensitivity = dot(e, times(form.flux_inverse, e)) + dot(s, times(form.flux, s))
        slope_error = smoothed.slope_error(multiplier)
        gain = slope_error**2 * sensitivity * compliance / (sensitivity + compliance)
        return np.asarray(self.flux_error + gain / smoothed.size)


def is_inactive(excess: Floats, size: Floats) -> Bools:
    """By point: whether the law is clearly inactive. `excess` is e·s − edge."""
    return np.asarray(excess < -_INACTIVE_MARGIN * size)
