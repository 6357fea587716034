import pickle
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunction
from pyomo.mpec import Complementarity, complements
from support import closed, grid, noisy, paper, script, slab

import ddopt

BENCHMARK = script("examples/benchmarks/changed_models.py")
LAWS = [ddopt.Hard(), ddopt.Penalty(0.5), ddopt.Penalty(6), ddopt.Smoothed(3, 0.05)]


def contents(model):
    """All that a solve must leave as it was."""
    rows = model.component_data_objects((pyo.Constraint, pyo.Objective))
    return (
        [component.name for component in model.component_objects()],
        [(row.active, id(row.expr)) for row in rows],
        [(v.fixed, v.bounds) for v in model.component_data_objects(pyo.Var)],
        {id(part): factor for part, factor in model.scaling_factor.items()},
    )


@pytest.mark.parametrize("seed", range(2))
def test_rows_that_the_plain_solution_satisfies_cost_nothing(seed):
    plain = ddopt.solve(problem := BENCHMARK.noisy_problem(seed, n=12))
    model = BENCHMARK.with_satisfied_rows(problem, plain)
    before, result = contents(model), ddopt.solve(model)
    assert result.objective - plain.objective < 0.005 * plain.constraint_cost
    assert result.lower_bound <= plain.objective
    assert contents(model) == before
    assert all(row.parent_block() is model for row in model.dual)
    assert np.array_equal(ddopt.extract(model).u, result.u)


@pytest.mark.parametrize("change", BENCHMARK.CHANGES[1:], ids=lambda change: change.__name__)
def test_binding_changes_on_noisy_data(change):
    plain = ddopt.solve(problem := BENCHMARK.noisy_problem(0, n=8))
    result = ddopt.solve(change(problem, plain))
    assert result.violating_cells == 0
    assert result.distance_to(plain) > 0.01


@pytest.mark.parametrize("law", [*LAWS, ddopt.Unconstrained()], ids=lambda law: law.label)
@pytest.mark.parametrize("strategy", ["auto", "direct"])
def test_idle_row_gives_the_plain_solution_in_any_units(law, strategy):
    problem = noisy(4, 1.0, units=(1e3, 1e-2, 1e10))
    model = ddopt.build(problem, law)
    model.idle = pyo.Constraint(expr=model.u[12] <= 1)
    result = ddopt.solve(model, strategy=strategy)
    assert result.objective == pytest.approx(ddopt.solve(problem, law).objective, rel=1e-8)
    assert result.objective == pytest.approx(pyo.value(model.objective), rel=1e-8)


@pytest.mark.parametrize("law", [*LAWS, ddopt.Complementarity()], ids=lambda law: law.label)
def test_mutable_data_give_the_solution_for_those_data(law):
    first, second = paper(6, tau=0.1), paper(6, tau=2)
    model, data = ddopt.build(first, law), ddopt.discrete_system(second)
    for index in model.data_e:
        model.data_e[index], model.data_s[index] = data.data_e[index], data.data_s[index]
    expected = ddopt.solve(second, law).objective
    assert ddopt.solve(model).objective == pytest.approx(expected, rel=1e-9)
    assert ddopt.extract(model).objective == pytest.approx(expected, rel=1e-9)
    assert pyo.value(model.objective) == pytest.approx(expected, rel=1e-7)


def aquifer(data):
    mesh = grid(2, 8)
    return closed(mesh, data), mesh.nearest_node((0.5, 0.5))


def pumped(data):
    problem, well = aquifer(data)
    model = ddopt.build(problem)
    model.inflow[well].fix(-1)
    return model, well


LINEAR_TABLE = ddopt.Table([0, 20], [0, 20], interpolate=True)


def test_well_in_a_table_gives_darcys_drawdown():
    darcy = ddopt.solve(pumped(ddopt.Darcy(1))[0])
    model, well = pumped(LINEAR_TABLE)
    assert sum(darcy.boundary_flux.values()) == pytest.approx(-1)

    pyo.SolverFactory("ddopt_ipopt").solve(model)
    with pytest.raises(ddopt.NotSolvedError, match=r"ddopt\.solve\(model\).*assignment"):
        ddopt.extract(model)
    result = ddopt.solve(model)
    assert result.u == pytest.approx(darcy.u, abs=1e-6)
    assert result.inflow[well] == pytest.approx(result.inflow.sum()) == -1
    assert ddopt.extract(model).status == "solved"


def test_rate_from_four_heads_in_a_table():
    darcy = ddopt.solve(pumped(ddopt.Darcy(1))[0])
    problem, well = aquifer(LINEAR_TABLE)
    model = ddopt.build(problem)
    model.inflow[well].unfix()
    for place in [(0.25, 0.25), (0.75, 0.5), (0.5, 0.75), (0.375, 0.5)]:
        node = problem.mesh.nearest_node(place)
        model.u[node].fix(darcy.u[node])
    assert ddopt.solve(model).inflow[well] == pytest.approx(-1, rel=1e-4)


def test_outflow_is_the_boundary_flux_and_can_be_capped():
    model = ddopt.build(replace(noisy(), source=2.0, reaction=0.5))
    free = ddopt.solve(model)
    outflow = {name: pyo.value(flow) for name, flow in model.outflow.items()}
    assert outflow == pytest.approx(free.boundary_flux)
    model.cap = pyo.Constraint(expr=model.outflow["left"] <= free.boundary_flux["left"] - 0.3)
    assert ddopt.solve(model).boundary_flux["left"] == pytest.approx(outflow["left"] - 0.3)


@pytest.mark.parametrize("data", [ddopt.Darcy(2.0), ddopt.Table([0, 9], [0, 18], interpolate=True)])
def test_unknown_head_follows_from_a_discharge(data):
    model = ddopt.build(slab(data), unknown_heads=["left"])
    model.gauged = pyo.Constraint(expr=model.outflow["right"] == 7)
    result = ddopt.solve(model)
    assert model.head["left"].value == pytest.approx(result.u.max()) == pytest.approx(3.5, rel=1e-5)
    assert result.lower_bound is None
    with pytest.raises(ddopt.InputError, match="Did you mean 'left'"):
        ddopt.build(slab(data), unknown_heads=["lef"])


def test_other_value_of_a_fixed_head():
    problem = slab(ddopt.Darcy(2.0))
    model = ddopt.build(problem)
    for node in np.unique(problem.mesh.boundaries["left"]).tolist():
        model.u[node].fix(3)
    assert ddopt.solve(model).boundary_flux["right"] == pytest.approx(6)


@pytest.mark.parametrize("factor", [1e-8, 1e8, -1.0])
def test_size_and_sense_of_the_objective_do_not_matter(factor):
    model = ddopt.build(paper(8))
    model.objective.deactivate()
    sense = pyo.minimize if factor > 0 else pyo.maximize
    model.own = pyo.Objective(expr=factor * model.distance_squared, sense=sense)
    expected = ddopt.solve(paper(8)).objective
    assert ddopt.solve(model).objective / factor == pytest.approx(expected, rel=1e-8)


def test_drain_as_a_complementarity_pair_of_the_users():
    """It takes water only where the head would exceed 0.3, and so holds the head there."""
    problem = slab(ddopt.Darcy(1.0))
    model, node = ddopt.build(problem), problem.mesh.nearest_node((0.5, 0.5))
    model.inflow[node].unfix()
    model.drain = Complementarity(expr=complements(model.inflow[node] <= 0, model.u[node] <= 0.3))
    result = ddopt.solve(model)
    assert (result.u[node], result.objective) == pytest.approx((0.3, 0), abs=1e-6)
    assert result.inflow[node] < -0.1


def test_rows_that_cannot_hold_are_named():
    model = ddopt.build(slab(ddopt.Darcy(1.0)))
    model.fine = pyo.Constraint(expr=model.u[7] >= 0.1)
    model.left = pyo.Constraint(expr=model.outflow["left"] == -1)
    model.right = pyo.Constraint(expr=model.outflow["right"] >= 3)
    model.u[12].setub(5)
    before = contents(model)
    result = ddopt.solve(model, check=False)
    assert result.status == "infeasible"
    assert "cannot hold together" in result.message
    assert "left by" in result.message or "right by" in result.message
    assert "fine" not in result.message
    assert len(result.stages) < 10
    assert contents(model) == before


def test_bounds_that_cannot_hold_are_named():
    model = ddopt.build(slab(ddopt.Darcy(1.0), grid(2, 2)))
    for p in model.points:
        model.e[p, 0].setlb(-0.5)  # but the head falls by 1 over the length 1
    with pytest.raises(ddopt.NotSolvedError, match=r"infeasible.*e\[\d+,0\] by"):
        ddopt.solve(model)


def test_row_that_conflicts_with_the_law_is_told_from_one_that_cannot_hold():
    model = ddopt.build(slab(ddopt.Darcy(1.0), grid(2, 2)))
    model.uphill = pyo.Constraint(expr=model.outflow["left"] >= 1)
    with pytest.raises(ddopt.NotSolvedError, match=r"not_verified.*conflict.*uphill"):
        ddopt.solve(model)


def test_stopped_solve_leaves_no_scaffolding():
    model = ddopt.build(paper(6))
    model.u.setub(0.9)
    before = contents(model)
    assert ddopt.solve(model, options={"max_iter": 3}, check=False).status == "iteration_limit"
    assert contents(model) == before


def test_complementarity_refuses_a_users_row_by_name():
    model = ddopt.build(paper(4), ddopt.Complementarity())
    model.cap = pyo.Constraint(expr=model.u[12] <= 0.5)
    with pytest.raises(ddopt.InputError, match="no multiplier for 'cap'"):
        ddopt.solve(model)
    pyo.SolverFactory("ddopt_ipopt").solve(model, options={"max_iter": 30}, load_solutions=False)
    with pytest.raises(ddopt.NotSolvedError, match="no multiplier for 'cap'"):
        ddopt.extract(model)


def test_blocks_are_judged_by_the_model_that_holds_them():
    problems, parent = [paper(6, 2), noisy(4, 1.0)], pyo.ConcreteModel()
    parent.a, parent.b = (ddopt.build(problem, ddopt.Penalty(1)) for problem in problems)
    for block in (parent.a, parent.b):
        block.objective.deactivate()
    with pytest.raises(ddopt.InputError, match="Keep one objective active"):
        ddopt.extract(parent.a)
    parent.total = pyo.Objective(expr=parent.a.objective.expr + parent.b.objective.expr)
    with pytest.raises(ddopt.NotSolvedError, match="Solve it first"):
        ddopt.extract(parent.a)
    with pytest.raises(ddopt.InputError, match="extract its block 'a'"):
        ddopt.solve(parent)

    pyo.assert_optimal_termination(pyo.SolverFactory("ddopt_ipopt").solve(parent))
    for block, problem in zip((parent.a, parent.b), problems, strict=True):
        alone = ddopt.solve(problem, ddopt.Penalty(1))
        assert ddopt.extract(block).objective == pytest.approx(alone.objective, rel=1e-7)


@pytest.mark.parametrize("law", [*LAWS, ddopt.Complementarity(1)], ids=lambda law: law.label)
def test_pickled_model_solves_alike(law):
    model = ddopt.build(paper(4, 2), law)
    copy = pickle.loads(pickle.dumps(model))
    first, second = ddopt.solve(model), ddopt.solve(copy)
    assert (second.objective, second.program) == (first.objective, first.program)


def test_discrete_system_gives_darcys_law_as_a_form_and_not_as_zeros():
    system = ddopt.discrete_system(slab(ddopt.Darcy(4.0)))
    assert np.isnan([system.data_e, system.data_s]).all()
    z = np.array([1.0, 2.0, 3.0, -1.0]) - system.centre[0]
    assert z @ system.form[0] @ z / 2 == pytest.approx((7**2 + 7**2) / 4 / 4)


@pytest.mark.parametrize("k", [1e-10, 1.0, 1e7])
def test_users_variables_take_their_size_from_their_rows(k):
    model = ddopt.build(slab(ddopt.Darcy(k)))
    model.discharge, model.doubled = pyo.Var(), pyo.Var(bounds=(4 * k, None))
    model.gauge = pyo.Constraint(expr=model.discharge == model.outflow["right"])
    model.chain = pyo.Constraint(expr=model.doubled == 2 * model.discharge)
    assert ddopt.solve(model).boundary_flux["right"] / k == pytest.approx(2)


def test_head_set_back_to_its_given_value_counts():
    problem = slab(ddopt.Darcy(1.0))
    model = ddopt.build(problem)
    for head in (2, 1, 3):
        for node in np.unique(problem.mesh.boundaries["left"]).tolist():
            model.u[node].fix(head)
        assert ddopt.solve(model).boundary_flux["right"] == pytest.approx(head)
        assert ddopt.extract(model).boundary_flux["right"] == pytest.approx(head)


def test_start_at_a_minimum_is_not_taken_for_the_maximum():
    model = ddopt.build(slab(ddopt.Darcy(1.0)))
    model.u[12].bounds = (0.2, 0.8)
    model.near = pyo.Constraint(expr=model.distance_squared <= 1)
    model.objective.set_value((model.u[12] - 0.5) ** 2)
    model.objective.sense = pyo.maximize
    assert ddopt.extract(model, check=False).status == "not_verified"
    assert ddopt.solve(model).objective == pytest.approx(0.09)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda m: setattr(m.u[12], "domain", pyo.Integers), "not continuous"),
        (
            lambda m: m.add_component(
                "either", Disjunction(expr=[[m.u[12] <= 0.3], [m.u[12] >= 0.8]])
            ),
            "either",
        ),
        (lambda m: m.add_component("one", pyo.SOSConstraint(var=m.u, sos=1)), "one"),
        (lambda m: setattr(m.u[12], "bounds", (1, 0)), "above its upper"),
        (lambda m: m.inflow[12].fix(float("nan")), "fixed at nan"),
        (lambda m: m.del_component("dual"), "'dual' was deleted"),
    ],
)
def test_what_cannot_be_solved_is_refused_and_not_passed_over(change, cause):
    change(model := ddopt.build(slab(ddopt.Darcy(1.0))))
    with pytest.raises(ddopt.InputError, match=cause):
        ddopt.solve(model)


def test_block_that_a_row_ties_to_another_is_not_judged_alone():
    parent = pyo.ConcreteModel()
    parent.a, parent.b = (ddopt.build(slab(ddopt.Darcy(1.0))) for _ in range(2))
    assert ddopt.solve(parent.a).status == "solved"
    parent.link = pyo.Constraint(expr=parent.a.u[12] + parent.b.u[12] <= 0.6)
    with pytest.raises(ddopt.InputError, match="'link' ties"):
        ddopt.solve(parent.a)


def test_bound_on_a_fixed_inflow_is_warned_of():
    model = ddopt.build(slab(ddopt.Darcy(1.0)))
    model.inflow[12].setub(-1)
    assert "'inflow[12]' is fixed at 0, outside its bounds" in ddopt.solve(model).notes[-1]


def test_distance_that_drowns_in_the_objective_is_warned_of():
    model = ddopt.build(noisy(3))
    model.objective.set_value(1e-12 * model.distance_squared + (model.u[5] - 1) ** 2)
    assert "so small a part" in ddopt.solve(model.clone(), presolve=False).notes[-1]
    resolved, held = ddopt.solve(model), ddopt.build(noisy(3))
    held.u[5].fix(1)
    assert not resolved.warnings
    assert resolved.s == pytest.approx(ddopt.solve(held).s, abs=1e-5)
