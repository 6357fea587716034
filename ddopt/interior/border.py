"""A modeller's additions in the Newton system and in the line search.

An added inequality is smoothed by the law's own barrier, with a weight that stays well above its
multiplier. So it may be violated at the start. Linearized, it reads

    ∇g·δx − compliance·δy + mismatch = 0,

and an equation is the same with next to no compliance. A constraint on a few heads is eliminated,
which adds ∇g∇gᵀ/compliance to the sparse matrix. Any other, and each added variable, borders that
matrix with a row and a column, at the cost of one back-substitution.
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from ddopt.arrays import Bools, Floats, Sparse
from ddopt.core.additions import AddedPoint, Additions
from ddopt.core.state import AddedValues, Iterate
from ddopt.interior.barrier import Barrier

# A constraint on at most this many heads, and on nothing else, is eliminated.
_FEW_HEADS = 10

# With a wider border than this, IPOPT is about as fast.
_MAX_BORDER = 40

# The barrier's weight is this many times the largest multiplier, which may grow as fast by a step.
_WEIGHT_FACTOR = 10.0

# In scaled units: the compliance of an equation, and the violation that counts as none.
_EQUATION_COMPLIANCE = 1e-10
_HOLDS = 1e-8


def obstacle_to(additions: Additions) -> str:
    """Why the method cannot take these additions, or "" if it can."""
    in_u, in_s, _ = additions.split(additions.curvature_pattern)
    if in_s.nnz:
        return "a constraint or a term is nonlinear in the flux"
    if in_u.nnz > _FEW_HEADS**2 * additions.nodes:
        return "a nonlinear constraint or term ties many heads together"
    if np.sum(~_is_local(additions)) + len(additions.start) > _MAX_BORDER:
        return f"over {_MAX_BORDER} variables and constraints concern more than a few heads each"
    return ""


def head_pattern(additions: Additions) -> Sparse:
    """Where the additions may have entries in the sparse matrix, by (node, node)."""
    local = additions.split(additions.pattern[:-1][_is_local(additions)])[0]
    return local.T @ local + additions.split(additions.curvature_pattern)[0][: additions.nodes]


def _is_local(additions: Additions) -> Bools:
    in_u = additions.split(additions.pattern)[0]
    heads, entries = np.diff(in_u.indptr), np.diff(additions.pattern.indptr)
    return np.asarray((heads == entries) & (heads <= _FEW_HEADS))[:-1]


@dataclass(frozen=True, eq=False)
class SmoothedAdditions:
    """The additions at an iterate, for the barrier parameter `share` · `energy`.

    Within this class each constraint is scaled, and turned so that it asks for an excess x ≤ 0.
    Its multiplier is then in the units of `energy`, and positive for an inequality.
    """

    point: AddedPoint
    eta: Floats
    energy: float
    share: float

    @functools.cached_property
    def _factor(self) -> Floats:
        """dx/dg"""
        additions = self.point.additions
        return np.asarray(np.where(np.isfinite(additions.upper), 1.0, -1.0) / additions.sizes)

    @functools.cached_property
    def _is_equation(self) -> Bools:
        return np.asarray(self.point.additions.lower == self.point.additions.upper)

    def _excess_at(self, point: AddedPoint) -> Floats:
        additions = point.additions
        bound = np.where(np.isfinite(additions.upper), additions.upper, additions.lower)
        return np.asarray(self._factor * (point.constraints - bound))

    @functools.cached_property
    def _multiplier(self) -> Floats:
        return np.asarray(self.point.values.multipliers / (self._factor * self.energy))

    @functools.cached_property
    def _barrier(self) -> Barrier:
        ones = np.ones(len(self._factor))
        weight = _WEIGHT_FACTOR * self._multiplier[~self._is_equation].max(initial=1.0)
        return Barrier(self._excess_at(self.point), weight, mu=self.share * ones, size=ones)

    @functools.cached_property
    def _positive(self) -> Floats:
        """The multipliers for the barrier, whose results are not used for equations."""
        return np.where(self._is_equation, 1.0, self._multiplier)

    def _with_inequalities(self, scaled: Floats, of_equations: Floats) -> Floats:
        return np.where(self._is_equation, of_equations, scaled * self._factor * self.energy)

    def initial_values(self) -> AddedValues:
        """The point's, with the multipliers of inequalities moved off zero."""
        values = self.point.values
        inside = self._barrier.initial_multiplier(self._positive)
        return replace(values, multipliers=self._with_inequalities(inside, values.multipliers))

    def moved(self, step: Iterate, length: float) -> AddedValues:
        """The values after a step. As for λ, the multipliers of inequalities take a full one."""
        values, change = self.point.values, step.added
        assert change is not None
        full_step = change.multipliers / (length * self._factor * self.energy)
        inside = self._barrier.updated_multiplier(self._positive, full_step)
        multipliers = self._with_inequalities(inside, values.multipliers + change.multipliers)
        return AddedValues(values.variables + change.variables, multipliers)

    def is_settled(self, allowed: float) -> bool:
        """Whether the constraints hold, and the other errors are at most `allowed` · `energy`."""
        excess = self._barrier.excess
        holds = np.where(self._is_equation, np.abs(excess), excess) <= _HOLDS
        slack = np.abs(self._multiplier * excess)[~self._is_equation]
        in_variables = self.variable_residual * self.point.additions.variable_sizes / self.energy
        return bool(holds.all() and (slack <= allowed).all() and (in_variables**2 <= allowed).all())

    @functools.cached_property
    def variable_residual(self) -> Floats:
        """∂L/∂v"""
        return np.asarray(self.point.forces[2] - self.eta @ self.point.additions.sources)

    @functools.cached_property
    def compliance(self) -> Floats:
        """dg/dy"""
        of_inequalities = self._barrier.compliance(self._positive)
        scaled = np.where(self._is_equation, _EQUATION_COMPLIANCE, of_inequalities)
        return np.asarray(scaled / (self._factor**2 * self.energy))

    @functools.cached_property
    def mismatch(self) -> Floats:
        """In the units of g."""
        barrier = self._barrier
        scaled = np.where(self._is_equation, barrier.excess, barrier.mismatch(self._positive))
        return np.asarray(scaled / self._factor)

    @functools.cached_property
    def is_local(self) -> Bools:
        return _is_local(self.point.additions)

    @functools.cached_property
    def local_slopes(self) -> Sparse:
        """∇g by (eliminated constraint, node)."""
        return self.point.additions.split(self.point.jacobian[:-1][self.is_local])[0]

    @functools.cached_property
    def head_hessian(self) -> Sparse:
        """What the additions add to the sparse matrix, by (node, node)."""
        additions, slopes = self.point.additions, self.local_slopes
        eliminated = slopes.T @ sp.diags_array(1 / self.compliance[self.is_local]) @ slopes
        return sp.csr_array(eliminated + additions.split(self.point.hessian[: additions.nodes])[0])

    def merit_slope(self, step: Iterate) -> float:
        """The derivative of `merit_change` along a step."""
        assert step.added is not None
        state, variables = step.state, step.added.variables
        rise = self.point.jacobian[:-1] @ np.concatenate([state.u, state.s.ravel(), variables])
        of_barrier = (self._barrier.slope() - self._multiplier) * self._factor * rise
        return float(
            self.variable_residual @ variables + self.energy * of_barrier[~self._is_equation].sum()
        )

    def merit_change(self, step: Iterate) -> float:
        """The change of φ + y·g − η·Bv, with the barrier in place of y·g for the inequalities.

        The part that is linear in the state is left out, as the linearized distance has that.
        """
        assert step.added is not None
        old, state, variables = self.point, self.point.state, step.added.variables
        new = old.additions.at(
            replace(state, u=state.u + step.state.u, s=state.s + step.state.s),
            replace(old.values, variables=old.values.variables + variables),
        )
        before, after = self._barrier, replace(self._barrier, excess=self._excess_at(new))
        by_constraint = np.where(
            self._is_equation,
            self._multiplier * (after.excess - before.excess),
            after.value() - before.value(),
        )
        in_u, in_s, _ = old.forces
        linear = in_u @ step.state.u + np.vdot(in_s, step.state.s)
        of_sources = self.eta @ (old.additions.sources @ variables)
        return float(new.term - old.term + self.energy * by_constraint.sum() - linear - of_sources)


class Border:
    """The Newton system's rows and columns for ξ = (δv, δy of the constraints that remain).

    With z = (u, s, η), the system is [[K, Cᵀ], [C, D]]. `respond` solves with K: it takes forces
    on u, s and η, and returns the step that cancels them. Then ξ follows from the Schur complement
    D − CK⁻¹Cᵀ.
    """

    def __init__(
        self, smoothed: SmoothedAdditions, respond: Callable[[Floats, Floats, Floats], Iterate]
    ) -> None:
        self._smoothed, point = smoothed, smoothed.point
        additions, wide = point.additions, ~smoothed.is_local
        g_u, g_s, g_v = additions.split(point.jacobian[:-1][wide])
        v_u, v_s, v_v = additions.split(sp.csr_array(additions.split(point.hessian)[2].T))
        self._rows = sp.block_array([[v_u, v_s, -additions.sources.T], [g_u, g_s, None]]).tocsr()
        ends = np.cumsum([g_u.shape[1], g_s.shape[1]])
        self._responses = [
            respond(*np.split(self._rows[[i]].toarray()[0], ends))
            for i in range(self._rows.shape[0])
        ]
        corner = sp.block_array([[v_v, g_v.T], [g_v, sp.diags_array(-smoothed.compliance[wide])]])
        schur = corner.toarray()
        for i, response in enumerate(self._responses):
            schur[:, i] += self._times(response)
        self._sizes = np.append(additions.variable_sizes, smoothed.energy / additions.sizes[wide])
        self._schur = (schur + schur.T) / 2 * np.outer(self._sizes, self._sizes)

    def _times(self, step: Iterate) -> Floats:
        """C·δz"""
        return np.asarray(
            self._rows @ np.concatenate([step.state.u, step.state.s.ravel(), step.eta])
        )

    @property
    def missing_signs(self) -> int:
        """The added variables, less the Schur complement's positive eigenvalues."""
        root = np.sqrt(np.abs(self._schur).max(axis=1, initial=np.finfo(float).tiny))
        eigenvalues = np.linalg.eigvalsh(self._schur / np.outer(root, root))
        return len(self._smoothed.point.additions.start) - int(np.sum(eigenvalues > 0))

    @property
    def force_on_heads(self) -> Floats:
        """What the mismatch of the eliminated constraints adds to ∂L/∂u."""
        smoothed = self._smoothed
        return np.asarray(
            (smoothed.mismatch / smoothed.compliance)[smoothed.is_local] @ smoothed.local_slopes
        )

    def completed(self, step: Iterate) -> Iterate:
        """The whole Newton step, from the one that holds for ξ = 0."""
        smoothed, local = self._smoothed, self._smoothed.is_local
        residual = np.append(smoothed.variable_residual, smoothed.mismatch[~local])
        scaled = self._sizes * (residual + self._times(step))
        xi = -self._sizes * np.linalg.solve(self._schur, scaled)
        for share, response in zip(xi.tolist(), self._responses, strict=True):
            step = step.plus(response, share)
        multipliers = np.empty(len(local))
        variables, multipliers[~local] = np.split(xi, [len(smoothed.variable_residual)])
        rise = smoothed.mismatch[local] + smoothed.local_slopes @ step.state.u
        multipliers[local] = rise / smoothed.compliance[local]
        return replace(step, added=AddedValues(variables, multipliers))
