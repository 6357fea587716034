"""Several built models as blocks of one, against problems that are known to be the same."""

from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest

import ddopt


def noisy(seed, *, n=5, k=1.0, left=1.0):
    mesh = ddopt.rectangle([1, 1], [n, n])
    noise = np.random.default_rng(seed).standard_normal((2, len(mesh.cells), 2))
    data = ddopt.Field([-1, 0] + noise[0], k * ([1, 0] + noise[1]), k)
    return ddopt.Problem(mesh, data, {"left": ddopt.Head(left), "right": ddopt.Head(0)})


def parent_of(problems, laws, weights):
    parent = pyo.ConcreteModel()
    parent.site = pyo.Block(
        range(len(problems)), rule=lambda _, i: ddopt.build(problems[i], laws[i])
    )
    for block in parent.site.values():
        block.objective.deactivate()
    terms = zip(weights, parent.site.values(), strict=True)
    parent.total = pyo.Objective(expr=sum(weight * block.objective.expr for weight, block in terms))
    return parent


@pytest.mark.parametrize("tied", [False, True], ids=["apart", "by a row that does not bind"])
def test_uncoupled_blocks_equal_their_separate_solves(tied):
    problems = [noisy(0), noisy(1, n=4, k=1e-6), noisy(2)]
    laws = [ddopt.Hard(), ddopt.Hard(), ddopt.Penalty(1.5)]
    parent = parent_of(problems, laws, weights=[1, 1e6, 3])
    if tied:
        parent.idle = pyo.Constraint(expr=parent.site[0].u[8] + parent.site[1].u[8] <= 9)
    results = ddopt.solve_blocks(parent)
    assert list(results) == ["site[0]", "site[1]", "site[2]"]
    for block, found, problem, law in zip(
        parent.site.values(), results.values(), problems, laws, strict=True
    ):
        alone = ddopt.solve(problem, law)
        assert alone.constraint_cost > 1e-3 * alone.objective
        assert found.objective / alone.objective == pytest.approx(1, rel=1e-7)
        assert found.u == pytest.approx(alone.u, abs=1e-4)
        assert found.multiplier == pytest.approx(alone.multiplier, abs=1e-3)
        assert not found.warnings
        assert ddopt.extract(block).multiplier == pytest.approx(found.multiplier)


def test_two_aquifers_share_a_discharge_as_the_closed_form_says():
    """For Darcy's law d² = (q − k)²/4k with the discharge q, so q₁ + q₂ = 6 gives q = 2k."""
    parent = pyo.ConcreteModel()
    parent.a, parent.b = (ddopt.build(replace(noisy(0, n=3), data=ddopt.Darcy(k))) for k in (1, 2))
    parent.shared = pyo.Constraint(expr=parent.a.outflow["right"] + parent.b.outflow["right"] == 6)
    results = ddopt.solve_blocks(parent)
    assert [r.boundary_flux["right"] for r in results.values()] == pytest.approx([2, 4])
    assert [r.objective for r in results.values()] == pytest.approx([1 / 4, 1 / 2])
    assert parent.dual[parent.shared] == pytest.approx(1 / 2)
    assert [each.name for each in parent.component_data_objects(pyo.Objective, active=True)] == [
        "a.objective",
        "b.objective",
    ]


def test_blocks_inside_blocks_are_solved_apart_with_the_duals_of_the_whole():
    parent, alone = pyo.ConcreteModel(), ddopt.build(noisy(0, n=3))
    parent.site = pyo.Block(range(2))
    for site in parent.site.values():
        site.flow = ddopt.build(noisy(0, n=3))
        site.flow.objective.deactivate()
    parent.total = pyo.Objective(expr=3 * sum(b.flow.objective for b in parent.site.values()))
    first = parent.site[0].flow
    for model in (first, alone):
        model.u[5].setub(0.1)
        model.rc = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    expected = ddopt.solve(alone)
    assert ddopt.solve_blocks(parent)["site[0].flow"].objective == pytest.approx(expected.objective)
    assert first.rc[first.u[5]] == pytest.approx(3 * alone.rc[alone.u[5]])


def test_a_shared_variable_ties_a_steady_block_to_one_in_time():
    steady, parent = replace(noisy(0, n=2), data=ddopt.Darcy(1.0)), pyo.ConcreteModel()
    parent.level = pyo.Var()
    parent.a = ddopt.build(steady)
    parent.b = ddopt.build(replace(steady, storage=1.0, time=ddopt.Time(1, 2, initial=0)))
    for block in (parent.a, parent.b.step[2]):
        block.link = pyo.Constraint(expr=block.u[4] == parent.level)
    results = ddopt.solve_blocks(parent)
    assert results["a"].u[4] == pytest.approx(results["b.step[2]"].u[4])
    assert results["a"].u[4] < 0.499
    assert ddopt.extract(parent.a).objective == pytest.approx(results["a"].objective)
    with pytest.raises(ddopt.InputError, match=r"step\[2\].link' ties.*solve_blocks"):
        ddopt.solve(parent.a)


def test_measured_rows_settle_in_tied_blocks():
    table = ddopt.Table([0, 1, 9], [0, 1, 25], interpolate=True)
    parent = pyo.ConcreteModel()
    parent.a = ddopt.build(replace(noisy(0, n=3), data=ddopt.Darcy(4)))
    parent.b = ddopt.build(replace(noisy(0, n=2, left=0.5), data=table), unknown_heads=["left"])
    parent.same = pyo.Constraint(expr=parent.a.outflow["right"] == parent.b.outflow["right"])
    ddopt.solve_blocks(parent)
    assert parent.b.head["left"].value == pytest.approx(2, rel=1e-4)


def test_a_tie_that_cannot_hold_is_named():
    parent = pyo.ConcreteModel()
    parent.a, parent.b = (ddopt.build(noisy(seed, n=2)) for seed in range(2))
    net = [block.outflow["left"] + block.outflow["right"] for block in (parent.a, parent.b)]
    parent.leak = pyo.Constraint(expr=sum(net) >= 1)
    with pytest.raises(ddopt.NotSolvedError, match=r"infeasible.*leak by"):
        ddopt.solve_blocks(parent)


def test_what_has_no_single_meaning_is_refused():
    parent = pyo.ConcreteModel()
    with pytest.raises(ddopt.InputError, match="no active block"):
        ddopt.solve_blocks(parent)
    parent.a = ddopt.build(noisy(0, n=2))
    parent.own = pyo.Objective(expr=parent.a.u[4])
    with pytest.raises(ddopt.InputError, match=r"own, a\.objective\. Keep one"):
        ddopt.solve_blocks(parent)


@pytest.mark.parametrize("factor", [-1.0, 40.0, 1e-7])
def test_multipliers_do_not_depend_on_the_size_or_sense_of_the_objective(factor):
    plain, model = ddopt.solve(noisy(0)), ddopt.build(noisy(0))
    model.objective.set_value(factor * model.distance_squared)
    model.objective.sense = pyo.minimize if factor > 0 else pyo.maximize
    model.idle = pyo.Constraint(expr=pyo.exp(model.u[8]) <= 99)
    for found in (ddopt.solve(model), ddopt.extract(model)):
        assert found.multiplier == pytest.approx(plain.multiplier, abs=1e-3)
        assert found.exact_penalty == pytest.approx(plain.exact_penalty, rel=0.01)


@pytest.mark.parametrize(
    ("objective", "law"),
    [
        (lambda m: m.distance_squared + 0 * m.u[8], ddopt.Unconstrained()),
        (lambda m: 4 * m.distance_squared + m.penalty, ddopt.Penalty(0.25)),
        (
            lambda m: m.distance_squared + sum(m.w[p] * t for p, t in m.slack.items()),
            ddopt.Penalty(1),
        ),
    ],
)
def test_a_result_names_the_penalty_that_the_objective_had(objective, law):
    model = ddopt.build(noisy(0), ddopt.Penalty(1))
    model.objective.set_value(objective(model))
    found = ddopt.solve(model)
    assert found.formulation == law
    assert found.u == pytest.approx(ddopt.solve(noisy(0), law).u, abs=1e-5)
    is_dropped = law == ddopt.Unconstrained()
    assert any(note.code == "penalty_dropped" for note in found.warnings) == is_dropped
