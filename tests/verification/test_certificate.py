import math
from dataclasses import replace

import numpy as np
import pytest
from pyscipopt import Model, quicksum
from scipy.linalg import block_diag, null_space
from support import ELEMENTS, noisy, with_spot

import ddopt
from ddopt.algebra.lagrangian import GeneralLagrangian
from ddopt.core.forms import Form, convex_weight
from ddopt.core.state import State
from ddopt.discretization.discretize import discretize
from ddopt.solving.run import Run
from ddopt.solving.settings import Settings
from ddopt.solving.step import Step
from ddopt.solving.unconstrained import start_without_law
from ddopt.verification.certificate import dual_value


def program_of(problem):
    discretization = discretize(problem)
    return start_without_law(discretization, Run(Settings()))[1].attempt.program


def tangent_space(system):
    """A basis of the changes in (u, s) that keep the balance."""
    free, weights = system.balanced, np.repeat(system.weights, system.dim)
    slopes = system.gradient.toarray()[:, free]
    basis = null_space(
        np.hstack([system.reaction.toarray()[np.ix_(free, free)], -slopes.T * weights])
    )
    return basis[: len(free)], slopes @ basis[: len(free)], basis[len(free) :]


@pytest.mark.parametrize(("dim", "degree"), ELEMENTS)
@pytest.mark.parametrize("fixed", [True, False])
@pytest.mark.parametrize("kind", ["field", "darcy", "any"])
def test_sparse_convexity_test_agrees_with_dense_eigenvalues(dim, degree, fixed, kind):
    problem = noisy(3 if dim == 2 else 2, dimension=dim, degree=degree, tensor=True, contrast=100)
    problem = replace(problem, reaction=0) if fixed else replace(problem, boundary={}, reaction=2)
    if kind == "darcy":
        problem = replace(problem, data=ddopt.Darcy(problem.data.conductivity))
    program, random = program_of(problem), np.random.default_rng(0)
    equations, distance = program.equations, program.distance
    if kind == "any":
        mix = np.eye(2 * dim) + 0.1 * random.standard_normal((2 * dim, 2 * dim))
        distance = replace(distance, form=Form.of(mix.T @ distance.form.matrix() @ mix))
    _, e, s = tangent_space(equations)
    z = np.concatenate([x.reshape(-1, dim, x.shape[1]) for x in (e, s)], axis=1)
    z = z.reshape(-1, e.shape[1])
    base = z.T @ block_diag(*equations.weights[:, None, None] * distance.form.matrix()) @ z
    limit, verdicts = convex_weight(distance.form, program.metric), []
    assert limit == {"field": 2, "darcy": 1}.get(kind, limit)
    for top in limit * np.array([0.5, 0.99, 1.2, 1.5, 2, 2.5, 3, 5, 30]):
        multiplier = top * random.random(len(equations.weights)) ** 2
        cross = e.T * np.repeat(equations.weights * multiplier, dim) @ s
        verdicts.append(np.linalg.eigvalsh(base + cross + cross.T)[0] > 0)
        lagrangian = GeneralLagrangian(
            program.factors.saddle(distance.coupling_hessian), distance, multiplier
        )
        assert lagrangian.is_convex() == verdicts[-1]
        assert verdicts[-1] or top > limit
    assert set(verdicts) == {True, False}


@pytest.mark.parametrize("seed", range(5))
def test_bound_never_exceeds_an_admissible_state(seed):
    problem = noisy(5, 2.5, seed=seed, tensor=True)
    system, result = ddopt.discrete_system(problem), ddopt.solve(problem)
    program, random = program_of(problem), np.random.default_rng(seed)
    darcy, (du, _, ds) = program.factors.darcy_state(system), tangent_space(system)
    bounds = [dual_value(program, 2.2 * random.random(50)) for _ in range(5)]
    assert max(bounds) > -math.inf

    # Other admissible states: the solutions for perturbed data, and small steps from Darcy's.
    states = [darcy]
    for size in (1e-3, 1e-2, 0.3):
        e, s = size * random.standard_normal((2, *result.e.shape))
        near = ddopt.solve(
            replace(
                problem,
                data=replace(problem.data, gradient=result.data_e + e, flux=result.data_s + s),
            )
        )
        states.append(State(near.u, near.e, near.s))
    for step in 1e-3 * random.standard_normal((20, du.shape[1])):
        u = darcy.u.copy()
        u[system.balanced] += du @ step
        states.append(State(u, system.gradient_of(u), darcy.s + (ds @ step).reshape(-1, 2)))
    admissible = [state for state in states if state.power.max() <= result.violation_tolerance]
    assert len(admissible) > 10
    least = min(map(system.distance_squared, admissible))
    assert max(result.lower_bound, *bounds) <= least < 1.01 * result.objective


@pytest.mark.parametrize("reaction", [0.0, 3.0])
def test_condensed_bound_equals_that_of_the_whole_mesh(reaction):
    run = Run(Settings())
    discretization, first = start_without_law(discretize(with_spot(2, 14, reaction=reaction)), run)
    (solution,) = Step.on_arrays(discretization, first, run).solve([ddopt.Hard()])
    own, part = solution.penalty.multiplier, solution.penalty.presolved
    program = first.attempt.program
    assert len(part.nodes) < len(program.equations.balanced) / 2
    whole, condensed = (
        [dual_value(program, factor * own, used) for factor in (0.3, 0.6, 1, 1.5, 2, 4, 30)]
        for used in (None, part)
    )
    assert condensed == pytest.approx(whole, rel=1e-10)
    assert whole[-1] == -math.inf < whole[0]
    assert dual_value(program, 0.3 * own, replace(part, matrix=1.1 * part.matrix)) == -math.inf


def scip_optimum(system, upper):
    """The hard program for K = 1, written out for SCIP. d² ≤ upper bounds every e and s."""
    scip = Model()
    scip.hideOutput()
    w = np.repeat(system.weights, 2)
    reach = np.sqrt(2 * upper / w)
    u = [
        scip.addVar(lb=h if f else None, ub=h if f else None)
        for f, h in zip(system.fixed, system.heads, strict=True)
    ]
    e, s = (
        [scip.addVar(lb=d - r, ub=d + r) for d, r in zip(data.ravel(), reach, strict=True)]
        for data in (system.data_e, system.data_s)
    )

    def product(row, variables):
        return quicksum(row[i] * variables[i] for i in np.flatnonzero(row))

    slopes, reaction = system.gradient.toarray(), system.reaction.toarray()
    for row, component in zip(slopes, e, strict=True):
        scip.addCons(product(row, u) == component)
    for i in system.balanced:
        scip.addCons(product(reaction[i], u) - product(slopes[:, i] * w, s) == system.load[i])
    for p in range(0, len(w), 2):
        scip.addCons(e[p] * s[p] + e[p + 1] * s[p + 1] <= 0)
    squares = []
    for variables, data in ((e, system.data_e), (s, system.data_s)):
        for x, datum, weight in zip(variables, data.ravel(), w, strict=True):
            squares.append(weight / 2 * (square := scip.addVar()))
            scip.addCons((x - datum) ** 2 <= square)
    scip.setObjective(quicksum(squares))
    scip.setParams({"limits/gap": 1e-5, "limits/time": 200})
    scip.optimize()
    assert scip.getStatus() in ("optimal", "gaplimit")
    return scip.getObjVal()


@pytest.mark.parametrize(
    ("size", "noise", "seed", "proved"),
    [
        (2, 2.0, 0, True),
        (3, 2.0, 3, True),
        (4, 1.0, 0, True),
        (4, 1.0, 1, True),
        (2, 4.0, 0, False),
        (3, 4.0, 9, False),
    ],
)
def test_global_optimum_of_scip_lies_between_bound_and_objective(size, noise, seed, proved):
    problem = noisy(size, noise, seed=seed)
    result = ddopt.solve(problem)
    assert result.globally_optimal == proved
    assert result.constraint_cost > 1e-3 * result.objective
    best = scip_optimum(ddopt.discrete_system(problem), 1.001 * result.objective)
    assert result.lower_bound * (1 - 3e-5) <= best <= result.objective * (1 + 3e-5)
    assert best == pytest.approx(result.objective, rel=3e-5)  # also where ddopt cannot prove it
    assert proved or result.gap > 1e-4 * result.objective
