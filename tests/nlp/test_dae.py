import math

import pyomo.environ as pyo
import pytest
from pyomo.dae import ContinuousSet, DerivativeVar, Integral

import ddopt


def solve(model):
    pyo.assert_optimal_termination(pyo.SolverFactory("ddopt_ipopt").solve(model))


def collocate(model, **keywords):
    pyo.TransformationFactory("dae.collocation").apply_to(model, ncp=3, **keywords)


def trajectories(**starts):
    """States on 0 ≤ t ≤ 1 with their rates `d<name>`, and a control u."""
    m = pyo.ConcreteModel()
    m.t = ContinuousSet(bounds=(0, 1))
    m.u = pyo.Var(m.t, initialize=0.5)
    for name, start in starts.items():
        m.add_component(name, state := pyo.Var(m.t, initialize=start))
        m.add_component(f"d{name}", DerivativeVar(state))
        state[0].fix()
    return m


def regulator():
    """min ∫x² + u² with x′ = u and x(0) = 1 costs tanh 1, and x(1) = 1 / cosh 1."""
    m = trajectories(x=1.0)
    m.motion = pyo.Constraint(m.t, rule=lambda m, t: m.dx[t] == m.u[t])
    m.cost = Integral(m.t, wrt=m.t, rule=lambda m, t: m.x[t] ** 2 + m.u[t] ** 2)
    m.objective = pyo.Objective(expr=m.cost)
    return m


def test_finite_differences_converge_to_the_regulators_cost():
    errors = []
    for steps in (50, 100):
        m = regulator()
        pyo.TransformationFactory("dae.finite_difference").apply_to(m, nfe=steps)
        solve(m)
        errors.append(pyo.value(m.objective) - math.tanh(1))
    assert errors[0] / errors[1] == pytest.approx(4, rel=0.02)  # the trapezoidal rule
    assert m.x[1].value == pytest.approx(1 / math.cosh(1), abs=5e-3)


def test_bryson_denham_costs_four_ninths_over_the_limit():
    """Turn a unit mass round within x ≤ 1/9. Two cubic arcs and a rest cost 4 / (9 · limit)."""
    m = trajectories(x=0.0, v=1.0, cost=0.0)
    m.motion = pyo.Constraint(m.t, rule=lambda m, t: m.dx[t] == m.v[t])
    m.force = pyo.Constraint(m.t, rule=lambda m, t: m.dv[t] == m.u[t])
    m.effort = pyo.Constraint(m.t, rule=lambda m, t: m.dcost[t] == m.u[t] ** 2 / 2)
    m.x[1].fix(0)
    m.v[1].fix(-1)
    m.objective = pyo.Objective(expr=m.cost[1])
    collocate(m, nfe=30)
    m.x.setub(1 / 9)
    solve(m)
    assert pyo.value(m.objective) == pytest.approx(4, rel=1e-5)


def test_tubular_reactor_has_its_known_yield():
    """The parallel reactions A → B and A → C, a standard test of optimal control."""
    m = trajectories(a=1.0, b=0.0)
    m.use = pyo.Constraint(m.t, rule=lambda m, t: m.da[t] == -(m.u[t] + m.u[t] ** 2 / 2) * m.a[t])
    m.gain = pyo.Constraint(m.t, rule=lambda m, t: m.db[t] == m.u[t] * m.a[t])
    m.objective = pyo.Objective(expr=m.b[1], sense=pyo.maximize)
    collocate(m, nfe=20)
    m.u.setlb(0)
    m.u.setub(5)
    solve(m)
    assert m.b[1].value == pytest.approx(0.57353, abs=3e-5)


@pytest.mark.parametrize("scheme", ["LAGRANGE-RADAU", "LAGRANGE-LEGENDRE"])
def test_a_rate_is_found_from_the_final_state(scheme):
    """x′ = k exp(−x) with x(0) = 0 gives x = log(1 + kt)."""
    m = trajectories(x=0.0)
    m.k = pyo.Var(initialize=1.0)
    m.motion = pyo.Constraint(m.t, rule=lambda m, t: m.dx[t] == m.k * pyo.exp(-m.x[t]))
    m.objective = pyo.Objective(expr=(m.x[1] - math.log(4)) ** 2)
    collocate(m, nfe=20, scheme=scheme)
    solve(m)
    assert m.k.value == pytest.approx(3, rel=1e-6)


def test_heat_equation_is_solved_once_both_sets_are_discretized():
    m = pyo.ConcreteModel()
    m.t, m.x = ContinuousSet(bounds=(0, 1)), ContinuousSet(bounds=(0, 1))
    m.u = pyo.Var(m.t, m.x)
    m.rate, m.bend = DerivativeVar(m.u, wrt=m.t), DerivativeVar(m.u, wrt=(m.x, m.x))

    @m.Constraint(m.t, m.x)
    def heat(m, t, x):
        if t == 0 or x in (0, 1):
            return m.u[t, x] == math.sin(math.pi * x)
        return math.pi**2 * m.rate[t, x] == m.bend[t, x]

    collocate(m, nfe=4, wrt=m.t)
    with pytest.raises(ddopt.InputError, match="ContinuousSet 'x' is not discretized"):
        solve(m)
    pyo.TransformationFactory("dae.finite_difference").apply_to(
        m, nfe=20, wrt=m.x, scheme="CENTRAL"
    )
    solve(m)
    decay = (40 * math.sin(math.pi / 40) / math.pi) ** 2  # of the sine, on this grid
    assert m.u[1, 0.5].value == pytest.approx(math.exp(-decay), rel=1e-5)


def test_a_model_that_is_not_discretized_is_refused():
    with pytest.raises(ddopt.InputError, match=r"'t' is not discretized. Apply dae.collocation"):
        solve(regulator())
