from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest
from support import noisy, paper, slab

import ddopt


def solved(model):
    pyo.assert_optimal_termination(pyo.SolverFactory("ddopt_ipopt").solve(model))
    return ddopt.extract(model)


def in_si_units():
    problem = noisy(units=(1e3, 1.0, 1e-12))
    sides = {"left": ddopt.Head(1e5 + 1), "right": ddopt.Head(1e5)}
    return replace(problem, boundary=sides, reaction=0)


def floating():
    return replace(
        noisy(), boundary={"left": ddopt.Flux(-1), "right": ddopt.Flux(1)}, source=0, reaction=0
    )


@pytest.mark.parametrize("make", [paper, in_si_units, floating])
def test_model_is_in_the_users_units(make):
    model = ddopt.build(make(), ddopt.Penalty(1))
    result, expected = solved(model), ddopt.solve(make(), ddopt.Penalty(1))
    assert [u.value for u in model.u.values()] == pytest.approx(expected.u, abs=1e-6, rel=0)
    assert pyo.value(model.objective) / expected.objective == pytest.approx(1, rel=1e-8)
    assert model.s[3, 1].value == result.s[3, 1]
    assert result.globally_optimal


@pytest.mark.parametrize("make", [paper, in_si_units])
def test_point_of_another_solver_is_proved_by_the_dual_of_its_row(make):
    free = ddopt.solve(make(), ddopt.Penalty(2))
    model = ddopt.build(make(), ddopt.Penalty(2)).clone()
    model.cap = pyo.Constraint(expr=model.u[24] <= free.u[24] - 0.2)
    capped = solved(model)
    assert capped.u[24] == pytest.approx(free.u[24] - 0.2, abs=1e-7, rel=0)
    assert capped.objective > free.objective * 1.001
    assert capped.lower_bound / capped.objective == pytest.approx(1, abs=1e-8)
    assert capped.globally_optimal

    model.cap.set_value(model.u[24] <= free.u[24] - 0.3)
    with pytest.raises(ddopt.NotSolvedError, match="model_rows"):
        ddopt.extract(model)


@pytest.mark.parametrize(
    "change",
    [
        lambda m: m.objective.set_value(m.objective.expr - 0.01 * m.u[144] ** 2),
        lambda m: m.objective.set_value(m.objective.expr + pyo.exp(m.u[144])),
        lambda m: m.distance_squared.set_value(m.distance_squared.expr / 2),
        lambda m: m.second_law[200].deactivate(),
        lambda m: setattr(m.slack[200], "domain", pyo.Reals),
    ],
)
def test_no_bound_where_its_argument_fails(change):
    change(model := ddopt.build(paper(), ddopt.Penalty(1)))
    result = solved(model)
    assert (result.lower_bound, result.globally_optimal) == (None, False)
    assert result.objective == pytest.approx(pyo.value(model.objective))


def test_model_that_was_never_solved_is_not_solved():
    model = ddopt.build(paper(), ddopt.Penalty(1))
    assert ddopt.extract(model, check=False).status == "not_verified"
    model.u[5].setub(10)
    assert ddopt.extract(model, check=False).status == "not_verified"


def test_discrete_system_is_in_the_users_units():
    system, result = ddopt.discrete_system(in_si_units()), ddopt.solve(in_si_units())
    assert np.array_equal(system.heads[system.fixed], result.u[system.fixed])


def test_well_in_a_floating_part_must_be_balanced():
    model = ddopt.build(floating(), ddopt.Unconstrained())
    model.inflow[10].fix(5)
    assert not pyo.check_optimal_termination(pyo.SolverFactory("ddopt_ipopt").solve(model))
    model.inflow[30].unfix()
    solved(model)
    assert model.inflow[30].value == pytest.approx(-5)


def test_stale_scale_of_a_replaced_objective_fools_no_check():
    model = ddopt.build(noisy(3, units=(1, 1e5, 100)), ddopt.Unconstrained())
    model.u[5].setlb(0)
    model.objective.expr = model.u[5] / 1e5
    assert ddopt.extract(model, check=False).status == "not_verified"
    del model.scaling_factor[model.objective]
    assert solved(model).objective == pytest.approx(0, abs=1e-8)


def test_zero_state_is_no_solution_in_small_units():
    model = ddopt.build(slab(ddopt.Darcy(1e-12), drop=0, source=1e-14), ddopt.Unconstrained())
    for variable in model.component_data_objects(pyo.Var):
        variable.value = 0
    assert not ddopt.extract(model, check=False).checks["balance"].passed
