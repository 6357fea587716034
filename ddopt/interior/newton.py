"""One primal-dual Newton step on the smoothed penalty.

The changes of s and λ are eliminated at each point. That leaves the Lagrangian's matrix in (η, u)
(algebra/lagrangian.py), plus a term of rank one at each point.
"""

from __future__ import annotations

import contextlib

import numpy as np

from ddopt.algebra.lagrangian import second_derivatives
from ddopt.algebra.saddle import Blocks, split
from ddopt.arrays import Floats, dot, times
from ddopt.core.state import Iterate, State
from ddopt.interior.barrier import Barrier
from ddopt.interior.border import Border, SmoothedAdditions
from ddopt.interior.problem import Residuals

# The damping is the share of λ above the convex weight that is left out of the matrix. Its first
# nonzero value is this. It grows by the factor while the matrix is not convex, and falls by it from
# one step to the next, to zero once it is below the minimum.
_FIRST_DAMPING = 0.3
_DAMPING_FACTOR = 3.0
_MIN_DAMPING = 0.05

# Full damping cuts λ to this share of the convex weight. At 1, convexity might not be strict.
_CONVEX_SHARE = 0.995


def convex_newton(
    residuals: Residuals, barrier: Barrier, added: SmoothedAdditions | None, last_damping: float
) -> tuple[Newton, float]:
    """The Newton system with as little damping as makes it convex, and that damping.

    Full damping always makes it convex. Unlike adding a multiple of the identity, it changes the
    matrix only at the few points where λ is above the convex weight.
    """
    multiplier = residuals.iterate.multiplier
    above = np.maximum(multiplier - _CONVEX_SHARE * residuals.problem.convex_weight, 0)
    damping = last_damping / _DAMPING_FACTOR
    if damping < _MIN_DAMPING:
        damping = 0.0
    while damping < 1 and above.any():
        with contextlib.suppress(np.linalg.LinAlgError):
            newton = Newton(residuals, barrier, added, multiplier - damping * above)
            if newton.is_convex:
                return newton, damping
            del newton  # free its factors before the next are made
        damping = min(1.0, max(_DAMPING_FACTOR * damping, _FIRST_DAMPING))
    return Newton(residuals, barrier, added, multiplier - above), damping


class Newton:
    """The factorized Newton system at an iterate. Second derivatives use `damped` in place of λ.

    Let a = C⁻¹e and b = s − (T + λC⁻¹)ᵀe. With s eliminated, a step changes e·s at each point by
    a·∇δη + b·∇δu − (a·e)δλ − a·∂L/∂s. The barrier asks that this equal compliance·δλ − mismatch.
    Solving for δλ adds k(a, b)(a, b)ᵀ to the point's matrix, with k = 1/(a·e + compliance).
    """

    def __init__(
        self,
        residuals: Residuals,
        barrier: Barrier,
        added: SmoothedAdditions | None,
        damped: Floats,
    ) -> None:
        self._residuals, self._problem = residuals, residuals.problem
        state, form = residuals.iterate.state, self._problem.distance.form
        local = second_derivatives(form, damped)
        self._eta_u = local.eta_u
        self._a = a = times(form.flux_inverse, state.e)
        self._b = b = state.s - times(local.eta_u.mT, state.e)
        self._stiffness = 1 / (dot(a, state.e) + barrier.compliance(residuals.iterate.multiplier))

        def outer(left: Floats, right: Floats) -> Floats:
            return np.asarray(np.einsum("pi,pj->pij", self._stiffness[:, None] * left, right))

        blocks = Blocks(
            local.eta_eta + outer(a, a), local.eta_u + outer(a, b), local.u_u + outer(b, b)
        )
        hessian = self._problem.distance.coupling_hessian
        if added:
            hessian = added.head_hessian if hessian is None else added.head_hessian + hessian
        self._factors = self._problem.saddle.factor(blocks, hessian)
        self._border = Border(added, self._respond) if added else None

    @property
    def is_convex(self) -> bool:
        """Whether the step's quadratic model is strictly convex on the balanced states."""
        missing = self._border.missing_signs if self._border else 0
        return self._factors.positive_pivots == len(self._problem.saddle.nodes) + missing

    def step(self, mismatch: Floats) -> Iterate:
        """The changes that remove the residuals and this `Barrier.mismatch`, to first order."""
        dL_de, dL_ds = self._residuals.by_point
        dL_deta, dL_du = self._residuals.by_node
        if self._border:
            dL_du = dL_du + self._border.force_on_heads
        step = self._solve(
            dL_de=dL_de, dL_ds=dL_ds, dL_deta=dL_deta, dL_du=dL_du, mismatch=mismatch
        )
        return self._border.completed(step) if self._border else step

    def _respond(self, on_u: Floats, on_s: Floats, on_eta: Floats) -> Iterate:
        """The changes that cancel these derivatives of L alone."""
        weights = self._problem.equations.weights
        dL_ds = on_s.reshape(len(weights), -1) / weights[:, None]
        return self._solve(
            dL_de=0 * dL_ds, dL_ds=dL_ds, dL_deta=on_eta, dL_du=on_u, mismatch=0 * weights
        )

    def _solve(
        self, *, dL_de: Floats, dL_ds: Floats, dL_deta: Floats, dL_du: Floats, mismatch: Floats
    ) -> Iterate:
        equations, inverse = self._problem.equations, self._problem.distance.form.flux_inverse
        a, b, unknowns = self._a, self._b, self._problem.saddle.unknowns

        # The changes of λ and s with η and u held fixed, and the forces on those that they leave
        dlam_held = self._stiffness * (mismatch - dot(a, dL_ds))
        ds = -times(inverse, dL_ds) - a * dlam_held[:, None]
        force_on_e = dL_de - times(self._eta_u.mT, dL_ds) + b * dlam_held[:, None]
        on_eta = dL_deta + equations.weak_divergence(ds)
        forces = np.concatenate([on_eta, dL_du + equations.derivative_in_head(force_on_e)])
        change = np.zeros_like(forces)
        change[unknowns] = self._factors.substitute(-forces[unknowns])
        deta, du = split(equations, change)

        # What the changes of η and u add to those of λ and s
        grad_deta, de = equations.test_gradient_of(deta), equations.gradient_of(du)
        dlam_added = self._stiffness * (dot(a, grad_deta) + dot(b, de))
        ds += times(inverse, grad_deta) - times(self._eta_u, de) - a * dlam_added[:, None]
        return Iterate(State(du, de, ds), dlam_held + dlam_added, deta)
