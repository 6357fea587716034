"""Water at rest, where the hard law leaves the head no choice.

With all fixed heads at the datum, ∫e·s = u·Mu − f·u, where M and f are taken by node. So the law
confines u to an ellipsoid, which shrinks to the point 0 as f vanishes. The multipliers then grow,
and continuation is slow. But u = 0 with the nearest balanced flux is admissible, and the ellipsoid
bounds what any other head can gain.
"""

from __future__ import annotations

import math
import time

import numpy as np

from ddopt.algebra.lagrangian import derivatives, stationary_state
from ddopt.algebra.ldl import Ldl
from ddopt.algebra.saddle import split
from ddopt.arrays import Floats
from ddopt.core.formulation import Formulation
from ddopt.core.state import State
from ddopt.formulations.hard import Hard
from ddopt.program import Program
from ddopt.result import Stage
from ddopt.solving.solution import Attempt, Solution
from ddopt.verification.certificate import GAP_OF_ENERGY, Certificate
from ddopt.verification.checks import Check
from ddopt.verification.measures import Measures

# The gap goes as the root of f·M⁻¹f. Above this share of the squared norm, it is not worth a try.
_NEARLY_AT_REST = 1e-14

_EXPLANATION = "The flow is at rest: the law allows no other head, so no multiplier is computed."


def solve_at_rest(
    unconstrained: Attempt, law: Formulation, candidate: Measures | None = None
) -> Solution | None:
    """The state at rest, if its bound proves it optimal. A `candidate` is judged in its place."""
    started, program = time.monotonic(), unconstrained.program
    if type(law) is not Hard or program.additions or unconstrained.admissible:
        return None
    if not _is_nearly_unforced(unconstrained):
        return None
    try:
        state, eta = nearest_at_rest(program)
        bound = _lower_bound(program, state, eta)
    except np.linalg.LinAlgError:
        return None
    points = len(program.equations.weights)
    measures = candidate or Measures(program, state, np.zeros(points))
    gap = Check(max(measures.distance - bound, 0.0) / measures.size, GAP_OF_ENERGY)
    stage = Stage(
        "the state at rest",
        solver="linear solve",
        termination="converged",
        iterations=0,
        seconds=time.monotonic() - started,
        points=points,
    )
    attempt = Attempt(
        law, measures, stage, extra_checks={"gap_at_rest": gap}, optimality_replaced=True
    )
    if not attempt.verified:
        return None
    certificate = Certificate(min(bound, measures.distance), closes_gap=True)
    return Solution(
        attempt, has_multiplier=False, explanation=_EXPLANATION, certificate=certificate
    )


def _is_nearly_unforced(unconstrained: Attempt) -> bool:
    """Whether all fixed heads are at the datum, M is definite, and f·M⁻¹f is tiny."""
    equations = unconstrained.program.equations
    diagonal = equations.on_nodes(equations.reaction).diagonal()[equations.free]
    load = equations.on_nodes(equations.load)[equations.free]
    if equations.heads.any() or not diagonal.all():
        return False
    return bool((load**2 / diagonal).sum() <= _NEARLY_AT_REST * unconstrained.measures.energy)


def nearest_at_rest(program: Program) -> tuple[State, Floats]:
    """The balanced state with u = 0 that is nearest to the data, and its multiplier η."""
    equations, distance = program.equations, program.distance
    u, eta = np.zeros(len(equations.heads)), np.zeros(len(equations.load))
    # With no fixed head, η is known only up to a constant, so its first value is held at 0.
    free = equations.balanced[1:] if equations.is_balanced.all() else equations.balanced
    stiffness = equations.assemble_on_tests(distance.form.flux_inverse)[free][:, free]
    imbalance = equations.imbalance(stationary_state(equations, distance, 0.0, u=u, eta=eta))
    eta[free] = Ldl(stiffness).solve(imbalance[free])
    return stationary_state(equations, distance, 0.0, u=u, eta=eta), eta


def _lower_bound(program: Program, state: State, eta: Floats) -> float:
    """The Lagrangian for η is convex, so it lies above its tangent L(0) + r·u.

    On the ellipsoid u·Mu ≤ f·u, the least value of r·u is ½ r·M⁻¹f − ½ √(r·M⁻¹r f·M⁻¹f).
    """
    equations, free = program.equations, program.equations.free
    forces = derivatives(equations, program.distance, 0.0, state=state, eta=eta)
    imbalance, slope = split(equations, forces)
    at_zero = program.distance_squared(state) + eta @ imbalance
    r, f = slope[free], equations.on_nodes(equations.load)[free]
    if not f.any():
        return float(at_zero)
    mass = Ldl(equations.on_nodes(equations.reaction)[free][:, free])
    diameter = mass.solve(f)
    root = math.sqrt(abs(r @ mass.solve(r) * (f @ diameter)))
    return float(at_zero + (r @ diameter - root) / 2)
