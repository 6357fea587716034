"""A modeller's additions in the lower bound (docs/guarantees.md).

A linear constraint with a multiplier y of the right sign adds y·(g − its bound) to the Lagrangian,
which is at most 0 wherever the constraint holds. Any other constraint is left out. A convex term φ
lies above its tangent. None of this changes the Lagrangian's second derivatives in the state, so
the proof of its convexity stands. It remains to minimize over the added variables.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from ddopt.arrays import Bools, Floats, Sparse
from ddopt.core.additions import AddedPoint
from ddopt.program import Program

# A sum is zero if it is below this share of the sum of its terms' sizes.
_ROUNDING = 1e-13

# The least eigenvalue that shows a Hessian with a unit diagonal to be definite despite rounding.
_DEFINITE = 1e-8

# Each added variable costs a back-substitution for every λ that is tried.
_MAX_VARIABLES = 200


@dataclass(frozen=True, eq=False)
class Relaxation:
    """The Lagrangian of a plain `program`, plus slope·δv + ½ δv·curvature·δv for a change δv of
    the added variables. That change also adds `sources`·δv to the load."""

    program: Program
    sources: Sparse
    slope: Floats
    curvature: Floats

    def gain(self, eta: Floats, response: Callable[[Floats], Floats]) -> float:
        """How far the least value over the states falls if v is free too; ∞ without a minimum.

        `eta` belongs to δv = 0, and `response` gives its change for a change of the load. The
        least value is a quadratic in δv, with the slope r = slope − Bᵀη and the Hessian
        curvature − Bᵀ response(B). So the gain is ½ r·Hessian⁻¹r.
        """
        if not self.slope.size:
            return 0.0
        transposed = sp.csr_array(self.sources.T)
        changes = (response(transposed[[i]].toarray()[0]) for i in range(len(self.slope)))
        hessian = self.curvature - np.array([transposed @ change for change in changes])
        if not (hessian.diagonal() > 0).all():
            return math.inf
        root = np.sqrt(hessian.diagonal())
        eigenvalues, vectors = np.linalg.eigh((hessian + hessian.T) / 2 / np.outer(root, root))
        if not eigenvalues.min() > _DEFINITE:
            return math.inf
        slope = (self.slope - transposed @ eta) / root
        return float((slope @ vectors) ** 2 @ (1 / eigenvalues) / 2)


def relax(program: Program, point: AddedPoint) -> Relaxation | None:
    """For the point's multipliers. None if the objective's added term allows no bound."""
    # The tangents take e as Gu, which a point from elsewhere need not have.
    additions, state = point.additions, point.state
    point = replace(point, state=replace(state, e=program.equations.gradient_of(state.u)))
    if not point.has_convex_term or len(additions.start) > _MAX_VARIABLES:
        return None
    term = point.with_multipliers(np.zeros(len(additions.lower)))
    # Unless φ ties v to the state, its curvature in v can be kept beside its tangent.
    in_u, in_s, in_v = additions.split(additions.split(term.hessian)[2].T)
    is_tied = in_u.count_nonzero() or in_s.count_nonzero()
    curvature = np.zeros(in_v.shape) if is_tied else in_v.toarray()
    is_source = abs(additions.sources[program.equations.balanced]).sum(axis=0) > 0
    is_curved = is_source | (curvature.diagonal() > 0)

    usable = _with_usable_multipliers(point, is_linear_variable=~is_curved)
    if usable is None:
        return None
    y = usable.values.multipliers
    acting = np.flatnonzero(y)
    beyond = usable.constraints - additions.bounds_for(y)
    value = program.distance_squared(point.state) + usable.term + float(y[acting] @ beyond[acting])
    equations, distance = usable.linearized(program.equations, program.distance)
    assert distance.coupling is not None
    constant = distance.coupling.constant + value - distance.squared(equations.weights, point.state)
    distance = replace(distance, coupling=replace(distance.coupling, constant=constant))
    curved = np.flatnonzero(is_curved)
    return Relaxation(
        replace(program, equations=equations, distance=distance, additions=None),
        sources=additions.sources[:, curved],
        slope=usable.forces[2][curved],
        curvature=curvature[np.ix_(curved, curved)],
    )


def _with_usable_multipliers(point: AddedPoint, is_linear_variable: Bools) -> AddedPoint | None:
    """Multipliers for linear constraints only, with the right signs.

    Where the Lagrangian is linear in a variable, it has a minimum only if that slope is zero, and
    a solver leaves a small one. So the multipliers are corrected, each in proportion to its own
    size. Failing that, the constraints on such variables are left out.
    """
    additions, linear = point.additions, np.flatnonzero(is_linear_variable)
    slopes = additions.split(point.jacobian)[2][:, linear].toarray()
    slopes *= additions.variable_sizes[linear]

    def with_right_signs(y: Floats) -> Floats:
        has_bound = np.isfinite(additions.bounds_for(y))
        return np.where(has_bound & (additions.degrees[:-1] <= 1), np.nan_to_num(y), 0.0)

    y = with_right_signs(point.values.multipliers)
    if not linear.size:
        return point.with_multipliers(y)
    of_constraints, of_term = np.nan_to_num(slopes[:-1]), slopes[-1]
    typical = np.abs(y * additions.sizes).max(initial=0) / additions.sizes
    room = np.abs(with_right_signs(np.where(additions.lower == additions.upper, typical, y)))
    shares = np.linalg.lstsq(of_constraints.T * room, -of_term - y @ of_constraints)[0]
    for candidate in (with_right_signs(y + room * shares), y * ~of_constraints.any(axis=1)):
        terms = np.abs(of_term) + np.abs(candidate) @ np.abs(of_constraints)
        if (np.abs(of_term + candidate @ of_constraints) <= _ROUNDING * terms).all():
            return point.with_multipliers(candidate)
    return None
