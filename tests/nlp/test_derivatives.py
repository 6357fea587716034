import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.sparse import coo_array
from support import noisy

import ddopt
from ddopt.nlp.compiled import Compiled
from ddopt.nlp.ipopt import ScaledProgram
from ddopt.nlp.pairs import penalized_pairs


def assorted():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(4), initialize=lambda _, i: 0.3 + 0.1 * i)
    m.held = pyo.Var(initialize=2.0)
    m.held.fix()
    m.p = pyo.Param(initialize=3.0, mutable=True)
    a, b, c, d = m.x.values()
    m.named = pyo.Expression(expr=(a + 2 * b - 1) * (a - c + m.p))
    m.rows = pyo.ConstraintList()
    for body in (
        m.named / m.p - m.held * d**2 + a + a,
        -((a - b) ** 2) * m.held + (a * b) * m.p + (c + d) ** m.held,
        a * b * c + m.named * d + a / (1 + b) + c**d + 2**a + a**3,
        pyo.exp(a * b) + pyo.sqrt(c + d**2) - pyo.log(d) * abs(m.held) + pyo.log10(a),
        pyo.sin(a) * pyo.cos(b) + pyo.tan(c) + pyo.atan(d) + pyo.asin(a) + pyo.acos(b),
        pyo.sinh(a) + pyo.cosh(b) + pyo.tanh(c) + pyo.asinh(d) + pyo.acosh(2 + a) + pyo.atanh(b),
    ):
        m.rows.add(body <= 10)
    m.objective = pyo.Objective(expr=m.named + pyo.exp(-a * d), sense=pyo.maximize)
    m.scaling_factor = pyo.Suffix()
    m.scaling_factor.update([(a, 10.0), (c, 0.2), (m.rows[3], 5.0), (m.objective, 0.5)])
    return m


def built(formulation):
    return lambda: ddopt.build(noisy(2, tensor=True), formulation)


@pytest.mark.parametrize(
    "make", [assorted, built(ddopt.Smoothed(2, 0.1)), built(ddopt.Complementarity(2))]
)
def test_values_agree_with_pyomo_and_derivatives_with_finite_differences(make):
    model = make()
    with penalized_pairs(model, 10.0):
        program = Compiled(model)
        expected = [pyo.value(constraint.body) for constraint in program.constraints]
        expected.append(program.sign * pyo.value(program.objective))
    assert program.functions.values(program.current()) == pytest.approx(expected, abs=1e-12)

    scaled, random = ScaledProgram(program), np.random.default_rng(0)
    x = program.current() * program.x_scale + 0.01 * random.random(len(program.x_scale))
    y, n = random.standard_normal(len(scaled.kept)), len(x)

    def differences(function):
        return np.array([function(x + h) - function(x - h) for h in 1e-6 * np.eye(n)]).T / 2e-6

    def jacobian(x):
        return coo_array((scaled.jacobian(x), scaled.jacobianstructure()), (len(y), n)).toarray()

    lower = coo_array((scaled.hessian(x, y, 0.7), scaled.hessianstructure()), (n, n)).toarray()
    second = differences(lambda x: 0.7 * scaled.gradient(x) + y @ jacobian(x))
    assert scaled.gradient(x) == pytest.approx(differences(scaled.objective), rel=1e-6, abs=1e-6)
    assert jacobian(x) == pytest.approx(differences(scaled.constraints), rel=1e-6, abs=1e-6)
    assert lower == pytest.approx(np.tril(second), rel=1e-6, abs=1e-6)


def test_quadratic_models_need_no_graph(monkeypatch):
    monkeypatch.setattr("ddopt.nlp.derivatives._GraphTerms", pytest.fail)
    for formulation in (ddopt.Hard(), ddopt.Smoothed(1, 0.1), ddopt.Complementarity(1)):
        assert ddopt.solve(noisy(3, 1.0), formulation, strategy="direct").iterations > 0
    assert ddopt.solve(noisy(3, 1.0), ddopt.Smoothed(1, 0.1)).iterations > 0


def test_deeply_nested_expression():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(initialize=1.0)
    level = m.x
    for _ in range(1500):
        level = (level + 1) * 0.5
    m.before = pyo.Constraint(expr=m.x * (m.x + 1) == 0)
    m.row = pyo.Constraint(expr=m.x * m.x + m.x**3 + level + m.x == 0)  # each term counts once
    m.after = pyo.Constraint(expr=(m.x - 1) * (m.x + 2) == 0)
    assert Compiled(m).functions.values(np.array([3.0]))[:3] == pytest.approx([12, 40, 10])
