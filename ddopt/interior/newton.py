"""One primal-dual Newton step on the smoothed penalty.

The changes of s and λ are eliminated at each point. That leaves the Lagrangian's matrix in (η, u)
(algebra/lagrangian.py), plus a term of rank one at each point.
"""

from __future__ import annotations

import contextlib

import numpy as np

from ddopt.algebra.lagrangian import hessian_of, second_derivatives
from ddopt.algebra.saddle import Blocks
from ddopt.arrays import Floats, dot, times
from ddopt.core.state import Iterate, State
from ddopt.interior.barrier import Barrier
from ddopt.interior.problem import Residuals

# The damping is the share of λ above the convex weight that the curvature leaves out. These are
# the first to try, the factor between tries and between steps, and the least that is kept.
_FIRST_DAMPING, _DAMPING_FACTOR, _LEAST_DAMPING = 0.3, 3.0, 0.05

# At the convex weight itself the problem may not be strictly convex.
_INSIDE = 0.995


class Newton:
    """The factorized system at an iterate. Its curvature is that of `curved` in place of λ."""

    def __init__(self, residuals: Residuals, barrier: Barrier, curved: Floats) -> None:
        self._residuals, self._problem = residuals, residuals.problem
        state, form = residuals.iterate.state, self._problem.distance.form
        plain = second_derivatives(form, curved)
        self._cross = plain.cross
        # With s eliminated, e·s changes by a·∇η + b·∇u − a·e λ.
        self._a = a = times(form.flux_inverse, state.e)
        self._b = b = state.s - times(plain.cross.mT, state.e)
        self._stiffness = 1 / (dot(a, state.e) + barrier.give(residuals.iterate.multiplier))

        def outer(left: Floats, right: Floats) -> Floats:
            return np.asarray(np.einsum("pi,pj->pij", self._stiffness[:, None] * left, right))

        blocks = Blocks(
            plain.in_eta + outer(a, a), plain.cross + outer(a, b), plain.in_u + outer(b, b)
        )
        self._factors = self._problem.saddle.factor(blocks, hessian_of(self._problem.distance))

    @property
    def is_convex(self) -> bool:
        return self._factors.positive_pivots == len(self._problem.saddle.nodes)

    def step(self, mismatch: Floats) -> Iterate:
        """The changes that remove the residuals and this `Barrier.mismatch`, to first order."""
        equations, inverse = self._problem.equations, self._problem.distance.form.flux_inverse
        (in_e, in_s), (in_eta, in_u) = self._residuals.local, self._residuals.nodal
        a, b, nodes = self._a, self._b, self._problem.saddle.nodes

        # First with η and u held, and then what their changes add.
        held = self._stiffness * (mismatch - dot(a, in_s))
        flux = -times(inverse, in_s) - a * held[:, None]
        pull = in_e - times(self._cross.mT, in_s) + b * held[:, None]
        forces = np.column_stack(
            [in_eta + equations.weak_divergence(flux), in_u - equations.weak_divergence(pull)]
        )
        change = np.zeros_like(forces)
        change[nodes] = self._factors.substitute(-forces[nodes].ravel()).reshape(-1, 2)
        eta, u = change.T
        slope, e = equations.gradient_of(eta), equations.gradient_of(u)
        added = self._stiffness * (dot(a, slope) + dot(b, e))
        flux += times(inverse, slope) - times(self._cross, e) - a * added[:, None]
        return Iterate(State(u, e, flux), held + added, eta)


def convex_newton(residuals: Residuals, barrier: Barrier, earlier: float) -> tuple[Newton, float]:
    """The system with as little damping as makes it convex, and that damping.

    Full damping always does, and unlike a multiple of the identity it spares all but a few points.
    """
    multiplier = residuals.iterate.multiplier
    above = np.maximum(multiplier - _INSIDE * residuals.problem.convex_weight, 0)
    damping = earlier / _DAMPING_FACTOR
    damping = damping if damping >= _LEAST_DAMPING else 0.0
    while damping < 1 and above.any():
        with contextlib.suppress(np.linalg.LinAlgError):
            if (newton := Newton(residuals, barrier, multiplier - damping * above)).is_convex:
                return newton, damping
            del newton
        damping = min(1.0, max(_DAMPING_FACTOR * damping, _FIRST_DAMPING))
    return Newton(residuals, barrier, multiplier - above), damping
