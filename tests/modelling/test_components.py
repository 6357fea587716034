"""A model's rates, probes and penalty, against the problems that state the same."""

import logging
import pickle
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest

import ddopt


def site(*, north=-1.0, edge=0.2, closed=False):
    """The well `edge` shares a cell with the fixed head, which takes some of its rate."""
    mesh = ddopt.rectangle([1, 1], [5, 5])
    noise = 0.7 * np.random.default_rng(1).standard_normal((2, len(mesh.cells), 2))
    return ddopt.Problem(
        mesh,
        ddopt.Field([-1, 0] + noise[0], [1, 0] + noise[1], 1.0),
        {} if closed else {"left": ddopt.Head(101), "right": ddopt.Head(100)},
        wells={"north": ddopt.Well([0.55, 0.7], north), "edge": ddopt.Well([0.05, 0.1], edge)},
        probes={"bank": [0.33, 0.41]},
    )


@pytest.mark.parametrize("closed", [False, True])
def test_a_rate_fixed_at_another_value_is_the_problem_with_that_rate(closed):
    model = ddopt.build(site(edge=1.0, closed=closed), ddopt.Penalty(0.2))
    model.rate["north"].fix(-0.4)
    model.rate["edge"].fix(0.4)
    found = ddopt.solve(model)
    plain = ddopt.solve(site(north=-0.4, edge=0.4, closed=closed), ddopt.Penalty(0.2))
    assert found.globally_optimal
    assert found.u == pytest.approx(plain.u, abs=1e-6)
    assert found.budget == pytest.approx(plain.budget, abs=1e-6)
    assert not found.inflow.any()
    outflows = {name: pyo.value(flow) for name, flow in model.outflow.items()}
    assert outflows == pytest.approx(plain.boundary_flux, abs=1e-6)
    assert pyo.value(model.probe["bank"]) == pytest.approx(plain.probes["bank"], abs=1e-6)
    paid = plain.objective - plain.distance_squared
    assert paid > 1e-3
    assert pyo.value(model.penalty) == pytest.approx(paid, rel=1e-5)


def test_a_freed_rate_in_a_closed_basin_takes_what_the_other_well_gives():
    model = ddopt.build(site(edge=1.0, closed=True), ddopt.Penalty(0.2))
    model.rate["edge"].fix(0.3)
    assert ddopt.solve(model, check=False).status != "solved"
    model.rate["north"].unfix()
    assert ddopt.solve(model).budget["wells.north"] == pytest.approx(-0.3)


def test_a_script_may_use_the_same_names(caplog):
    model = ddopt.build(site(), ddopt.Penalty(0.2))
    with caplog.at_level(logging.WARNING):
        model.rate = pyo.Param(initialize=3.0)
        model.add_component("probe", pyo.Expression(expr=model.u[7]))
        model.penalty = 10.0
        model.step = pyo.Block()
    assert not caplog.records
    assert (model.penalty, pyo.value(model.rate)) == (10.0, 3.0)
    plain = ddopt.solve(site(), ddopt.Penalty(0.2))
    for copy in (model.clone(), pickle.loads(pickle.dumps(model))):
        found = ddopt.solve(copy)
        assert found.globally_optimal
        assert pyo.value(copy.objective) == pytest.approx(plain.objective)


def test_a_term_put_into_the_penalty_is_minimized():
    model = ddopt.build(site())
    model.penalty.set_value(1e3 * (model.probe["bank"] - 100.2) ** 2)
    assert ddopt.solve(model).probes["bank"] == pytest.approx(100.2, abs=0.01)


@pytest.mark.parametrize(
    "given",
    [
        lambda q: {"wells": {"w": ddopt.Well([0.5, 0.5], q)}},
        lambda q: {"wells": {"w": ddopt.Well([0.5, 0.5], lambda: 2 * q)}},
        lambda q: {"wells": {"w": ddopt.Well([0.5, 0.5], lambda t: q)}, "time": ddopt.Time(1, 1)},
        lambda q: {"boundary": {"left": ddopt.Head(q + 1)}},
        lambda q: {"data": ddopt.Field([q, 0], [-1, 0], 1.0)},
        lambda q: {"source": lambda x, y: q * x},
        lambda q: {"probes": {"bank": [q, 0]}},
    ],
)
def test_a_pyomo_symbol_in_a_problem_is_refused_with_the_remedy(given):
    mine = pyo.ConcreteModel()
    mine.mutable, mine.free = pyo.Param(initialize=1.0, mutable=True), pyo.Var(initialize=1.0)
    for symbol in (mine.mutable, mine.free):
        with pytest.raises(ddopt.InputError, match=r"Pyomo variable.*model's own rate"):
            ddopt.build(replace(site(), **given(symbol)))


def test_a_constant_parameter_is_a_number():
    mine = pyo.ConcreteModel()
    mine.rate = pyo.Param(initialize=-0.3)
    assert ddopt.build(site(north=mine.rate)).rate["north"].value == -0.3
