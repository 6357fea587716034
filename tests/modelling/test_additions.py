"""What a user adds to a model is solved on the arrays, with the presolve, fast start and proof."""

import pickle
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest
import scipy.linalg
from support import grid, noisy, paper, rows_in, script, slab

import ddopt
from ddopt.report.findings import findings

BENCHMARK = script("examples/benchmarks/changed_models.py")
WELL = {"w": ddopt.Well([0.7, 0.3], rate=0.0)}


def node(problem, *place):
    return problem.mesh.nearest_node(place)


def cap(m, problem):
    m.limit = pyo.Param(initialize=0.4, mutable=True)
    m.cap = pyo.Constraint(expr=m.u[node(problem, 0.25, 0.25)] <= m.limit)


def bounds(m, problem):
    for head, (x, _) in zip(m.u.values(), problem.mesh.nodes, strict=True):
        head.setub(0.75 + 0.3 * x if problem.name == "paper" else 1 - 0.9 * x)


def flux_and_gradient(m, problem):
    m.outflow_cap = pyo.Constraint(expr=m.outflow["right"] <= 0.8 * pyo.value(m.outflow["right"]))
    m.s[40, 0].fix(0.3)
    m.e[90, 1].setlb(m.e[90, 1].value + 0.5)


def priced_rate(m, problem):
    m.rate["w"].unfix()
    m.rate["w"].setlb(-0.1)
    misfit = m.u[node(problem, 0.25, 0.25)] - 0.4
    m.objective.set_value(3 * (m.objective.expr + 0.3 * m.rate["w"] + 5 * misfit**2) + 7)


def least_peak(m, problem):
    m.peak = pyo.Var()
    nodes = [node(problem, 0.4, y) for y in (0.2, 0.5, 0.8)]
    m.below = pyo.Constraint(nodes, rule=lambda m, i: m.u[i] <= m.peak)
    m.objective.expr += 0.1 * m.peak


def nonlinear(m, problem):
    a, b = m.u[node(problem, 0.25, 0.25)], m.u[node(problem, 0.25, 0.5)]
    m.circle = pyo.Constraint(expr=a**2 + pyo.exp(b) <= 2)


CHANGES = [cap, bounds, flux_and_gradient, priced_rate, least_peak, nonlinear]


def changed(problem, change, law=None):
    change(model := ddopt.build(replace(problem, wells=WELL), law), problem)
    return model


def mild_noise(n, **more):
    mesh = grid(2, n)
    e, s = 0.7 * np.random.default_rng(0).standard_normal((2, len(mesh.cells), 2))
    return slab(ddopt.Field(e - np.array([1, 0]), s + np.array([1, 0]), 1.0), mesh, **more)


@pytest.mark.parametrize("change", CHANGES, ids=lambda change: change.__name__)
def test_presolve_gives_the_point_and_the_duals_of_the_whole_model(change):
    problem = replace(paper(12), name="paper")
    model, whole = changed(problem, change), changed(problem, change)
    result, expected = ddopt.solve(model), ddopt.solve(whole, presolve=False)
    assert max(stage.points for stage in result.stages[1:]) < len(model.points) * 0.65
    assert result.objective == pytest.approx(expected.objective, rel=1e-9)
    assert result.objective == pytest.approx(pyo.value(model.objective), rel=1e-12)
    assert result.budget == pytest.approx(expected.budget, abs=1e-6)
    assert not result.notes
    rows = (each.component_data_objects(pyo.Constraint) for each in (model, whole))
    for ours, theirs in zip(*rows, strict=True):
        assert model.dual[ours] == pytest.approx(whole.dual[theirs], abs=1e-6), ours.name
    assert ddopt.extract(model).status == "solved"


@pytest.mark.parametrize("change", CHANGES, ids=lambda change: change.__name__)
def test_fast_start_leaves_the_solver_only_to_confirm(change, monkeypatch):
    monkeypatch.setattr("ddopt.solving.backend._LEAST_POINTS", 0)
    problem = mild_noise(14, conservative=change is flux_and_gradient)
    model, law = changed(problem, change, ddopt.Penalty(0.9)), ddopt.Penalty(0.9)
    result = ddopt.solve(model)
    assert [stage.solver for stage in result.stages[1:2]] == ["ddopt_interior"]
    assert all(stage.verified for stage in result.stages)
    assert result.stages[-1].iterations <= 5
    convex = ddopt.solve(changed(problem, change, law), strategy="direct")
    assert result.objective == pytest.approx(convex.objective, rel=1e-8)


def test_solver_confirms_at_once_although_a_limit_is_far_from_zero(monkeypatch):
    monkeypatch.setattr("ddopt.solving.backend._LEAST_POINTS", 0)
    sides = {"left": ddopt.Head(101), "right": ddopt.Head(100)}
    model = changed(replace(mild_noise(14), boundary=sides), cap)
    model.limit = 100.4
    result = ddopt.solve(model)
    assert (result.stages[-1].program, result.stages[-1].iterations) == ("hard", 0)


def test_presolve_grows_over_a_row_that_another_makes_bind():
    problem = slab(ddopt.Field([-1, 0], [1, 0], 1.0), grid(2, 12))
    model = ddopt.build(problem)
    near, far = (model.u[node(problem, 0.5, y)] for y in (0.25, 0.75))
    near.setub(0.4)
    far.setlb(0.499)
    result = ddopt.solve(model)
    assert (near.value, far.value) == pytest.approx((0.4, 0.499))
    assert max(stage.points for stage in result.stages[1:]) < len(model.points) / 2


def test_paper_example_with_a_capped_head_is_proved():
    result = ddopt.solve(changed(problem := paper(50), cap))
    assert result.u[node(problem, 0.25, 0.25)] == pytest.approx(0.4)
    assert result.objective == pytest.approx(11.540713451, rel=1e-9)
    assert result.globally_optimal


def test_dual_is_the_slope_of_the_objective():
    model = changed(paper(8), cap)
    ddopt.solve(model)
    dual, objectives = model.dual[model.cap], []
    for limit in (0.399, 0.401):
        model.limit = limit
        objectives.append(ddopt.solve(model).objective)
    assert dual == pytest.approx((objectives[1] - objectives[0]) / 0.002, rel=1e-4)


def least_by_dense_algebra(model):
    """Of a convex quadratic objective under equations."""
    from ddopt.nlp.compiled import Compiled

    compiled = Compiled(model)
    functions, x = compiled.functions, compiled.current()
    jacobian, lower = np.zeros((functions.count, len(x))), np.zeros((len(x), len(x)))
    jacobian[functions.jacobian_pattern.rows, functions.jacobian_pattern.columns] = (
        functions.jacobian(x)
    )
    lower[functions.hessian_pattern.rows, functions.hessian_pattern.columns] = functions.hessian(
        x, np.eye(functions.count)[-1]
    )
    free = scipy.linalg.null_space(jacobian[:-1])
    hessian = free.T @ (lower + np.tril(lower, -1).T) @ free
    return functions.values(x - free @ np.linalg.solve(hessian, jacobian[-1] @ free))[-1]


def test_bound_away_from_the_solution_still_minimizes_over_a_freed_rate():
    model = ddopt.build(replace(paper(4), wells=WELL), ddopt.Unconstrained())
    model.rate["w"].unfix()
    model.objective.expr += 0.3 * model.rate["w"] + 0.2 * model.rate["w"] ** 2
    at_start = ddopt.extract(model, check=False)
    assert at_start.status == "not_verified"
    assert at_start.lower_bound == pytest.approx(least_by_dense_algebra(model), rel=1e-10)
    assert at_start.lower_bound < at_start.objective - 0.01


def test_bound_holds_at_a_point_whose_gradient_is_not_that_of_its_head():
    model = ddopt.build(slab(ddopt.Darcy(1.0)), ddopt.Unconstrained())
    model.objective.expr += 0.1 * model.s[5, 0]
    least = least_by_dense_algebra(model)
    model.e[5, 0].value -= 1.0
    assert ddopt.extract(model, check=False).lower_bound == pytest.approx(least, rel=1e-9)


def test_extract_leaves_a_rate_outside_its_bounds_and_still_bounds_the_optimum():
    model = ddopt.build(slab(ddopt.Darcy(1.0), wells=WELL), ddopt.Unconstrained())
    model.rate["w"].unfix()
    model.rate["w"].setlb(1.0)
    model.objective.expr += (model.rate["w"] - 2) ** 2 + model.u[12]
    bound = ddopt.extract(model, check=False).lower_bound
    assert model.rate["w"].value == 0
    assert bound == pytest.approx(ddopt.solve(model).objective, rel=1e-8)


def test_sum_of_many_squares_is_known_to_be_convex(monkeypatch):
    monkeypatch.setattr("ddopt.core.additions._MAX_DENSE", 5)
    model = ddopt.build(paper(6), ddopt.Penalty(0.9))
    model.objective.expr += 0.1 * sum((head - 0.5) ** 2 for head in model.u.values())
    assert ddopt.solve(model).globally_optimal


def test_limit_on_the_distance_holds_for_the_rows_that_are_chosen_last():
    e = np.random.default_rng(0).uniform(-2, 2, (200, 2))
    model = ddopt.build(slab(ddopt.Points(e, -e, 1.0), grid(2, 2)))
    model.near = pyo.Constraint(expr=model.distance_squared <= 0.2)
    model.objective.expr += 10 * model.u[4]
    assert ddopt.solve(model).distance_squared == pytest.approx(0.2, rel=1e-3)


@pytest.mark.parametrize("change", [least_peak, priced_rate])
def test_own_variables_and_freed_rates_are_proved(change):
    result = ddopt.solve(changed(paper(12), change, ddopt.Penalty(0.9)))
    assert result.globally_optimal
    assert result.lower_bound == pytest.approx(result.objective, rel=1e-8)


def test_slope_in_an_unbounded_variable_gives_no_bound():
    model = changed(paper(4), least_peak)
    model.peak.set_value(5.0)  # and no dual cancels its price
    assert ddopt.extract(model, check=False).lower_bound is None


@pytest.mark.parametrize("way", ["presolve", "fast start", "whole model"])
def test_bound_is_never_below_the_plain_one(way, monkeypatch):
    if way == "fast start":
        monkeypatch.setattr("ddopt.solving.backend._LEAST_POINTS", 0)
    problem = paper(16, tau=5)
    plain, model = ddopt.solve(problem), ddopt.build(problem)
    head = model.u[node(problem, 0.5, 0.5)]
    model.ring = pyo.Constraint(expr=(head - plain.u[head.index()]) ** 2 >= 1e-4)
    result = ddopt.solve(model, presolve=way != "whole model")
    assert not plain.globally_optimal
    assert plain.lower_bound <= result.lower_bound <= result.objective


@pytest.mark.parametrize("seed", [1, 2, 9])
def test_random_rows_match_the_whole_model(seed):
    ours, whole, duals = BENCHMARK.against_whole_model(seed)
    assert ours.objective == pytest.approx(whole.objective, rel=1e-8)
    assert duals < 1e-3
    assert max(ours.lower_bound, whole.lower_bound) <= whole.objective * (1 + 1e-8)


def test_nonconvex_constraint_is_met_on_the_side_where_the_model_starts():
    problem, heads = slab(ddopt.Darcy(1.0)), []
    for start in (0.2, 0.8):
        model = ddopt.build(problem)
        head = model.u[node(problem, 0.5, 0.5)]
        model.ring = pyo.Constraint(expr=(head - 0.5) ** 2 >= 0.01)
        head.set_value(start)
        ddopt.solve(model)
        heads.append(head.value)
    assert heads == pytest.approx([0.4, 0.6])


def test_maximum_of_an_added_term_is_not_taken_for_a_minimum():
    model = ddopt.build(slab(ddopt.Darcy(1.0)))
    model.x = pyo.Var(bounds=(-1, 1), initialize=0.0)
    model.objective.expr -= model.x**2
    assert ddopt.solve(model).objective == pytest.approx(-1)


@pytest.mark.parametrize("presolve", [True, False])
def test_second_solve_starts_from_the_first(presolve):
    problem = paper(12, tau=5)
    model, fresh = changed(problem, cap), changed(problem, cap)
    first = ddopt.solve(model, presolve=presolve)
    model = pickle.loads(pickle.dumps(model))
    model.limit = fresh.limit = 0.39
    second, expected = ddopt.solve(model, presolve=presolve), ddopt.solve(fresh, presolve=presolve)
    assert second.objective == pytest.approx(expected.objective, rel=1e-8)
    assert second.objective > first.objective
    assert second.iterations < 0.7 * expected.iterations


def test_second_solve_begins_anew_if_the_first_leads_it_astray():
    model, other = ddopt.build(mild_noise(8)), noisy(8)
    assert ddopt.solve(model).globally_optimal
    system = ddopt.discrete_system(other)
    for index in model.data_e:
        model.data_e[index], model.data_s[index] = system.data_e[index], system.data_s[index]
    expected = ddopt.solve(replace(mild_noise(8), data=other.data))
    result = ddopt.solve(model)
    assert result.objective <= expected.objective * (1 + 1e-9)
    assert result.lower_bound >= expected.lower_bound * (1 - 1e-6)


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        (lambda m: m.second_law[5].deactivate(), "'second_law[5]' was rewritten or deactivated"),
        (lambda m: m.objective.set_value(m.distance_squared**2), "its objective"),
        (lambda m: m.u[0].fix(1.01), "head of a boundary"),
    ],
)
def test_note_says_why_the_whole_model_was_needed(change, reason):
    change(model := ddopt.build(slab(ddopt.Darcy(1.0))))
    (note,) = ddopt.solve(model).notes
    assert note.code == "whole_model"
    assert reason in note


def test_comparison_is_the_same_if_the_objective_is_negated_and_maximized():
    models = []

    def negated(model):
        model.objective.set_value(-3 * model.objective.expr)
        model.objective.sense = pyo.maximize
        models.append(model)

    problem = mild_noise(6)
    plain, found = ddopt.compare(problem, [0.1]), ddopt.compare(problem, [0.1], change=negated)
    expected = [-3 * result.objective for result in plain]
    assert [result.objective for result in found] == pytest.approx(expected, rel=1e-7)
    assert len(models) == 3  # no law starts again from a point that is worse for it
    text = " ".join(findings(found))
    assert f"moves your objective from {found.unconstrained.objective:.10g}" in text
    assert "The global optimum is proved." in text


def test_slack_that_is_held_up_counts_in_the_objective():
    model = ddopt.build(mild_noise(4), ddopt.Penalty(1))
    model.slack[3].setlb(5)
    result = ddopt.solve(model)
    assert result.objective == pytest.approx(pyo.value(model.objective))
    assert not result.globally_optimal


def test_refusal_names_the_users_component():
    model = ddopt.build(slab(ddopt.Darcy(1.0)))
    model.kink = pyo.Constraint(expr=abs(model.u[7]) <= 0.1)
    with pytest.raises(ddopt.InputError, match="'kink' applies abs"):
        ddopt.solve(model)


def test_steep_curvature_of_a_cost_is_no_reason_to_doubt_the_state():
    model = ddopt.build(mild_noise(4))
    model.x = pyo.Var(within=pyo.NonNegativeReals, initialize=1)
    model.objective.expr += model.x + model.x**1.5
    result = ddopt.solve(model)
    assert result.objective == pytest.approx(ddopt.solve(mild_noise(4)).objective, rel=1e-8)
    assert not result.warnings


def test_dual_of_a_bound_goes_with_the_bound():
    model = ddopt.build(slab(ddopt.Darcy(1.0)))
    model.rc = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    model.u[12].setub(0.49)
    assert ddopt.solve(model).exact_penalty == 0
    assert model.rc[model.u[12]] < -1e-3
    model.u[12].setub(None)
    ddopt.solve(model)
    assert not len(model.rc)


def test_comparison_takes_the_users_rows(tmp_path):
    problem = paper(8)
    comparison = ddopt.compare(problem, [0.5, 8], change=lambda model: cap(model, problem))
    objectives = [result.objective for result in comparison]
    assert [result.u[node(problem, 0.25, 0.25)] for result in comparison] == pytest.approx(
        [0.4] * 4
    )
    assert objectives[0] < objectives[1] < objectives[2] == pytest.approx(objectives[3])
    assert comparison.hard.objective == pytest.approx(ddopt.solve(changed(problem, cap)).objective)
    comparison.save(tmp_path, report=False)
    assert [float(row["objective"]) for row in rows_in(tmp_path)] == objectives
