import signal
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import closed, grid, noisy, paper, slab, without_multiplier

import ddopt
from ddopt.result import Stage
from ddopt.solving import ipopt_options, pyomo_solver
from ddopt.studies.suites import random_instance


@settings(max_examples=30)
@given(st.integers(0, 10**6))
def test_auto_ends_admissible_on_random_problems(seed):
    result = ddopt.solve(random_instance(seed, points=250).problem())
    assert result.violating_cells == 0
    slack = 1e-9 * result.objective
    assert result.unconstrained_objective - slack <= result.lower_bound <= result.objective + slack


@pytest.mark.parametrize("units", [(1e3, 1, 1), (1, 1e-5, 1), (1, 1, 1e-12), (1e-4, 1e6, 1e7)])
@pytest.mark.parametrize("dim", [2, 3])
def test_units_change_the_answer_only_by_the_conversion(units, dim):
    length, head, conductivity = units
    power = conductivity * (head / length) ** 2
    shape = {"size": 6 if dim == 2 else 3, "dimension": dim, "contrast": 1e6, "tensor": True}
    for make in (lambda _: ddopt.Hard(), lambda unit: ddopt.Smoothed(1, 0.05 * unit)):
        plain = ddopt.solve(noisy(**shape), make(1))
        other = ddopt.solve(noisy(**shape, units=units), make(power))
        assert plain.constraint_cost > 1e-3 * plain.objective
        assert other.objective / (power * length**dim) == pytest.approx(plain.objective, rel=1e-9)
        assert other.u / head == pytest.approx(plain.u, abs=1e-6 * np.ptp(plain.u))
        flux = other.s * length / (conductivity * head)
        assert flux == pytest.approx(plain.s, abs=1e-6 * np.ptp(plain.s))
        assert other.globally_optimal == plain.globally_optimal


@pytest.mark.parametrize("strategy", ["auto", "direct"])
def test_datum_only_shifts_the_head(strategy):
    def solved(datum):
        sides = {"left": ddopt.Head(datum + 1), "right": ddopt.Head(datum)}
        return ddopt.solve(replace(noisy(), boundary=sides, reaction=0), strategy=strategy)

    low, high = solved(0), solved(1e5)
    assert high.u - 1e5 == pytest.approx(low.u, abs=1e-9)
    assert high.objective == pytest.approx(low.objective, rel=1e-12)


@pytest.mark.parametrize("n", [4, 6, 9])
def test_only_admissible_head_is_found_when_the_flux_is_noisy_too(n):
    problem = without_multiplier(1.0, n)
    system, hard = ddopt.discrete_system(problem), ddopt.solve(problem)
    # With u = 0 the law holds whatever s is, so s is the projection of the data on the balance.
    balance = (system.gradient.T.toarray() * system.weights[0])[system.balanced]
    removed = np.linalg.lstsq(balance, balance @ system.data_s.ravel())[0]
    exact = system.weights[0] * (np.sum(system.data_e**2) + removed @ removed) / 2
    assert hard.objective == pytest.approx(exact, rel=1e-5)


@pytest.mark.parametrize("n", [4, 8])
def test_case_without_a_multiplier(n):
    problem = without_multiplier(0.0, n)
    # A subclass is not known to leave the water at rest, so it has to raise the penalty.
    hard = ddopt.solve(problem, type("OwnHard", (ddopt.Hard,), {})())
    assert hard.violating_cells == 0
    assert np.abs(hard.u).max() < 1e-5
    assert hard.exact_penalty is None
    assert "grow without bound" in hard.message
    assert hard.objective == pytest.approx(ddopt.solve(problem).objective, rel=1e-4)
    with pytest.raises(ddopt.NotSolvedError, match="has no solution") as caught:
        ddopt.solve(problem, ddopt.Complementarity())
    assert caught.value.result.status == "no_multiplier"


def test_a_looser_tolerance_of_the_users_still_finds_the_exact_penalty():
    result = ddopt.solve(paper(), options={"tol": 1e-7})
    assert len(result.stages) <= 4
    assert result.exact_penalty < 2


def test_stray_option_file_is_not_read(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "ipopt.opt").write_text("max_iter 0\n")
    assert ddopt.solve(paper(8)).iterations > 0
    asked = ddopt.solve(
        paper(8), strategy="direct", options={"option_file_name": "ipopt.opt"}, check=False
    )
    assert asked.iterations == 0


def test_direct_is_one_call():
    result = ddopt.solve(paper(8), strategy="direct")
    assert [(s.program, s.points) for s in result.stages] == [("hard", 128)]


def test_admissible_unconstrained_solution_needs_no_solver():
    result = ddopt.solve(paper(8, tau=0))
    assert [s.solver for s in result.stages] == ["RSLAB"]
    assert (result.exact_penalty, result.globally_optimal) == (0, True)


def test_last_stage_that_does_not_converge_is_listed_and_said(monkeypatch):
    monkeypatch.setattr(ipopt_options, "_FINISH_ITERATIONS", 1)
    result = ddopt.solve(paper(), ddopt.Complementarity())
    assert result.stages[-1].termination == "iteration_limit"
    assert result.program == "penalty (R = 2)"
    assert "did not converge" in result.message
    assert result.objective == pytest.approx(10.79536808)


def test_a_solver_that_claims_success_is_not_believed(monkeypatch):
    monkeypatch.setattr(
        pyomo_solver,
        "run_solver",
        lambda m, *_, **__: Stage("", termination="converged", points=len(m.w)),
    )
    for formulation in (ddopt.Hard(), ddopt.Penalty(1)):
        result = ddopt.solve(paper(8), formulation, check=False)
        assert (result.status, result.globally_optimal) == ("not_verified", False)
        assert not any(s.verified for s in result.stages[1:])
        assert result.violating_cells == 0 or formulation.limit == 1


def test_more_paths_find_a_better_local_optimum():
    problem = noisy(10, 3.0, seed=1)
    one, several = ddopt.solve(problem), ddopt.solve(problem, paths=6)
    assert several.objective < one.objective - 1e-4 * one.constraint_cost
    assert several.lower_bound >= one.lower_bound


@pytest.mark.parametrize(
    ("limit", "status"),
    [({"time_limit": 1e-6}, "time_limit"), ({"options": {"max_iter": 4}}, "iteration_limit")],
)
def test_limits_keep_a_balanced_point(limit, status):
    with pytest.raises(ddopt.NotSolvedError) as caught:
        ddopt.solve(paper(), **limit)
    result = caught.value.result
    assert (result.status, result.globally_optimal) == (status, False)
    assert result.checks["balance"].passed


@pytest.mark.parametrize("moment", ["iteration 8", "presolve", "proving"])
def test_ctrl_c_keeps_the_best_point(moment):
    def press(news):
        if moment in news:
            signal.raise_signal(signal.SIGINT)

    with pytest.raises(ddopt.NotSolvedError) as caught:
        ddopt.solve(paper(), progress=press)
    result = caught.value.result
    assert result.status == "interrupted"
    assert (result.violation_integral < 1e-3) == (moment != "presolve")


def test_problem_in_which_nothing_flows():
    result = ddopt.solve(slab(ddopt.Darcy(1), drop=0))
    assert (result.objective, result.globally_optimal) == (0, True)


@pytest.mark.parametrize("law", [ddopt.Hard(), ddopt.Penalty(5), ddopt.Complementarity()])
@pytest.mark.parametrize("kind", ["darcy", "field"])
@pytest.mark.parametrize(("dim", "degree"), [(2, 0), (2, 2), (3, 1)])
def test_water_at_rest_in_separate_parts_needs_no_solver(dim, degree, kind, law):
    data = ddopt.Darcy(3e-5) if kind == "darcy" else ddopt.Field([0] * dim, [0] * dim, 7.0)
    block = grid(dim, 12 if dim == 2 else 2)
    nodes = np.vstack([block.nodes, block.nodes + 1.7])
    mesh = ddopt.Mesh(nodes, np.vstack([block.cells, block.cells + len(block.nodes)]))
    sides = {"a": ddopt.Head(103.1, where="x < 1e-9"), "b": ddopt.Head(0.3, where="x > 2.7 - 1e-9")}
    result = ddopt.solve(ddopt.Problem(mesh, data, sides, degree=degree), law)
    assert (len(result.stages), result.violating_cells, result.globally_optimal) == (1, 0, True)
    assert result.u == pytest.approx(np.where(result.node_positions[:, 0] < 1.5, 103.1, 0.3))


def test_water_at_rest_by_its_reaction_needs_no_solver():
    result = ddopt.solve(ddopt.Problem(grid(2, 20), ddopt.Darcy(1), source=7.3, reaction=0.1))
    assert (len(result.stages), result.violating_cells) == (1, 0)
    assert result.u == pytest.approx(73)


def test_solvers_complaint_reaches_the_message():
    with pytest.raises(ddopt.NotSolvedError, match="max_itre"):
        ddopt.solve(paper(4, 5), solver="pounce", strategy="direct", options={"max_itre": 3})


def test_very_long_noisy_step_comes_to_rest():
    """Its multipliers would have to pass 1e7, and the Darcy solution is far from its data."""

    def noise(part):
        return lambda t: 0.3 * np.random.default_rng([5, part, int(t)]).standard_normal((128, 2))

    time = ddopt.Time(2e4, 2, initial="sin(pi*x)*sin(pi*y)")
    result = ddopt.solve(
        closed(grid(2, 8), ddopt.Field(noise(0), noise(1), 1.0), storage=1, time=time)
    )
    assert result.violating_cells == 0
    assert np.abs(result.u).max() < 1e-9
