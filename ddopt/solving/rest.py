"""A step at rest, where the law leaves the head no choice.

With all fixed heads at the datum, ∫e·s = u·Mu − f·u. So the law confines u to an ellipsoid, which
shrinks to the point 0 as f vanishes. The multipliers then grow, and continuation is slow. But u = 0
with the nearest balanced flux is admissible, and the ellipsoid bounds what any other head can gain.
"""

from __future__ import annotations

import math
import time

import numpy as np

from ddopt.algebra.lagrangian import nodal_derivatives, state_of
from ddopt.algebra.ldl import Ldl
from ddopt.arrays import Floats
from ddopt.core.formulation import Formulation
from ddopt.core.state import State
from ddopt.formulations.hard import Hard
from ddopt.program import Program
from ddopt.solving.attempt import Attempt, Call
from ddopt.verification.certificate import GAP_OF_ENERGY, Certificate
from ddopt.verification.checks import Check
from ddopt.verification.measures import Measures

# The gap goes as the root of f·M⁻¹f. Above this share of the squared norm, it is not worth a try.
_NEARLY_AT_REST = 1e-14

_REMARK = "The flow is at rest: the law allows no other head, so no multiplier is computed."


def at_rest(first: Attempt, law: Formulation) -> tuple[Attempt, Certificate] | None:
    """The state at rest with its bound, if that proves it optimal. `first` is without the law."""
    started, program = time.monotonic(), first.program
    equations = program.equations
    free = equations.balanced
    diagonal, load = equations.reaction.diagonal()[free], equations.load[free]
    if type(law) is not Hard or first.admissible or equations.heads.any() or not diagonal.all():
        return None
    if (load**2 / diagonal).sum() > _NEARLY_AT_REST * first.measures.energy:
        return None
    try:
        state, eta = _nearest_at_rest(program)
        bound = _lower_bound(program, state, eta)
    except np.linalg.LinAlgError:
        return None
    measures = Measures(program, state, np.zeros(len(equations.weights)))
    gap = Check(max(measures.distance - bound, 0.0) / measures.size, GAP_OF_ENERGY)
    seconds = time.monotonic() - started
    attempt = Attempt(
        law,
        measures,
        origin="the state at rest",
        call=Call("linear solve", "converged", 0, seconds, points=len(equations.weights)),
        more_checks={"gap_at_rest": gap},
        optimality_waived=True,
        remark=_REMARK,
    )
    certificate = Certificate(min(bound, measures.distance), closes_gap=True)
    return (attempt, certificate) if attempt.verified else None


def _nearest_at_rest(program: Program) -> tuple[State, Floats]:
    """The balanced state with u = 0 that is nearest to the data, and its multiplier η."""
    equations, distance = program.equations, program.distance
    u, eta = np.zeros((2, len(equations.heads)))
    closed = not equations.fixed.any()  # then η is known up to a constant
    free = equations.balanced[int(closed) :]
    stiffness = equations.assemble(distance.form.flux_inverse)[free][:, free]
    imbalance = equations.imbalance(state_of(equations, distance, 0.0, u=u, eta=eta))
    eta[free] = Ldl(stiffness).solve(imbalance[free])
    return state_of(equations, distance, 0.0, u=u, eta=eta), eta


def _lower_bound(program: Program, state: State, eta: Floats) -> float:
    """The Lagrangian for η is convex, so it lies above its tangent r·u. That is least at

    ½ r·M⁻¹f − ½ √(r·M⁻¹r f·M⁻¹f), on the ellipsoid u·Mu ≤ f·u.
    """
    equations, free = program.equations, program.equations.balanced
    forces = nodal_derivatives(equations, program.distance, 0.0, state=state, eta=eta)
    at_zero = program.distance_squared(state) + eta[free] @ forces[free, 0]
    r, f = forces[free, 1], equations.load[free]
    if not f.any():
        return float(at_zero)
    mass = Ldl(equations.reaction[free][:, free])
    to_centre = mass.solve(f)
    return float(
        at_zero + (r @ to_centre - math.sqrt(abs(r @ mass.solve(r) * (f @ to_centre)))) / 2
    )
