from dataclasses import replace

import numpy as np
import pytest
from support import ELEMENTS, grid, noisy, paper, slab

import ddopt
from ddopt.algebra.saddle import Saddle
from ddopt.interior import newton
from ddopt.solving import backend

OWN, IPOPT = "ddopt_interior", "ddopt_ipopt"


def solvers(result):
    return [stage.solver for stage in result.stages[1:]]


def fast_and_plain(monkeypatch, problem, law):
    """The same solve with the fast start forced on, and off."""
    found = []
    for least in (0, np.inf):
        monkeypatch.setattr(backend, "_LEAST_POINTS", least)
        found.append(ddopt.solve(problem, law))
    fast, plain = found
    assert (solvers(fast)[0], solvers(fast)[-1], set(solvers(plain))) == (OWN, IPOPT, {IPOPT})
    assert all(stage.verified for stage in fast.stages)
    return fast, plain


@pytest.fixture(scope="module")
def widespread():
    return noisy(32, 1.0)


@pytest.mark.parametrize(("dim", "degree"), ELEMENTS)
def test_convex_penalty_has_the_optimum_that_ipopt_finds(dim, degree):
    units = (1e3, 1e-2, 1e-6)
    problem = noisy(5 - dim, dimension=dim, degree=degree, tensor=True, contrast=1e4, units=units)
    own, ipopt = (
        ddopt.solve(problem, ddopt.Penalty(1.5), solver=name, strategy="direct")
        for name in (OWN, IPOPT)
    )
    assert own.objective == pytest.approx(ipopt.objective, rel=1e-9)
    assert own.distance_to(ipopt) < 1e-4
    assert own.globally_optimal


@pytest.mark.parametrize("strategy", ["auto", "direct"])
@pytest.mark.parametrize("law", [ddopt.Hard(), ddopt.Complementarity()], ids=lambda law: law.name)
def test_alone_it_solves_the_papers_example(strategy, law):
    result = ddopt.solve(paper(), law, solver=OWN, strategy=strategy)
    assert result.objective == pytest.approx(10.79536808, rel=1e-8)
    assert result.globally_optimal
    assert {stage.solver for stage in result.stages} <= {"RSLAB", OWN}


@pytest.mark.parametrize("law", [ddopt.Hard(), ddopt.Penalty(1.5)], ids=lambda law: law.name)
def test_widespread_violations_leave_ipopt_nothing_to_do(widespread, law):
    result = ddopt.solve(widespread, law)
    assert set(solvers(result)[:-1]) == {OWN}
    last = result.stages[-1]
    assert (last.solver, last.program, last.iterations, last.verified) == (
        IPOPT,
        law.label,
        0,
        True,
    )
    assert last.points < len(result.weights) / 2
    assert result.globally_optimal if law.limit < 2 else result.gap < 0.05 * result.constraint_cost


def test_clustered_violations_go_to_the_presolve():
    assert set(solvers(ddopt.solve(paper(40)))) == {IPOPT}


def test_most_steps_are_taken_on_patches(monkeypatch):
    sizes, factor = [], Saddle.factor
    monkeypatch.setattr(Saddle, "factor", lambda *a: sizes.append(len(a[1].u_u)) or factor(*a))
    result = ddopt.solve(noisy(64, 0.5), solver=OWN, strategy="direct")
    whole = sizes.count(len(result.weights))
    assert result.iterations <= whole < len(sizes) / 2


def rows():
    e, noise = 2 * np.random.default_rng(0).standard_normal((2, 200, 2))
    return e, -0.2 * e + noise


def observed():
    places = np.array([[0.3, 0.5], [0.6, 0.5]])
    readings = ddopt.Observed(places, head=np.array([0.4, 0.6]), error=0.02, radius=0.15)
    return replace(noisy(6), observed=[readings])


KINDS = {
    "rows": lambda: slab(ddopt.Points(*rows(), 1.0), drop=0.1),
    "observed": observed,
    "no fixed head": lambda: replace(noisy(5), boundary={}, reaction=1.0, source=1.0),
    "flat corners": lambda: paper(6, 5),
}


@pytest.mark.parametrize("kind", KINDS)
def test_fast_start_serves_every_distance(monkeypatch, kind):
    fast, plain = fast_and_plain(monkeypatch, KINDS[kind](), ddopt.Penalty(0.9))
    assert fast.objective == pytest.approx(plain.objective, rel=1e-8)


def test_fast_start_serves_regions_under_darcys_law(monkeypatch):
    mesh, (e, s) = grid(2, 6), 2 * np.random.default_rng(0).standard_normal((2, 72, 2))
    left = mesh.centroids[:, 0] < 0.5
    mesh = replace(mesh, regions={"a": np.flatnonzero(left), "b": np.flatnonzero(~left)})
    data = {"a": ddopt.Darcy(2.0), "b": ddopt.Field(e[~left], s[~left], 1.0)}
    fast, plain = fast_and_plain(monkeypatch, slab(None, mesh, regions=data), ddopt.Hard())
    assert fast.objective == pytest.approx(plain.objective, rel=1e-8)


def test_ipopt_takes_over_if_the_start_fails(monkeypatch):
    def singular(*_):
        raise np.linalg.LinAlgError

    problem, plain = noisy(), ddopt.solve(noisy())
    monkeypatch.setattr(backend, "_LEAST_POINTS", 0)
    monkeypatch.setattr(newton.Newton, "step", singular)
    result = ddopt.solve(problem)
    failed = result.stages[1]
    assert (failed.solver, failed.termination, failed.verified) == (OWN, "solver_error", False)
    assert set(solvers(result)[1:]) == {IPOPT}
    assert result.objective == pytest.approx(plain.objective, rel=1e-9)


def test_stops_keep_the_best_point(widespread):
    def press_ctrl_c(news):
        if "step 2" in news:
            raise KeyboardInterrupt

    ways = {
        "iteration_limit": {"options": {"max_iter": 2}},
        "interrupted": {"progress": press_ctrl_c},
    }
    for status, way in ways.items():
        result = ddopt.solve(widespread, check=False, **way)
        last = result.stages[-1]
        assert (result.status, last.solver, last.iterations) == (status, OWN, 2)
        assert result.program == "penalty (R = 2)"


def test_own_solver_refuses_what_it_cannot_do():
    with pytest.raises(ddopt.InputError, match="but not smoothed"):
        ddopt.solve(noisy(), ddopt.Smoothed(1, 0.1), solver=OWN)
    with pytest.raises(ddopt.InputError, match="one option, max_iter"):
        ddopt.solve(noisy(), solver=OWN, options={"tol": 1e-6})
    model = ddopt.build(noisy())
    model.u[10].setub(-1.0)
    assert ddopt.solve(model, solver=OWN).u[10] == pytest.approx(-1.0)
    model.objective.set_value(model.distance_squared**2)
    with pytest.raises(ddopt.InputError, match="cannot take a whole Pyomo model"):
        ddopt.solve(model, solver=OWN)
