import math

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.opt import TerminationCondition as Condition
from scipy.sparse import coo_array

import ddopt
from ddopt.nlp.compiled import Compiled
from ddopt.nlp.ipopt import run_ipopt
from ddopt.nlp.terms import SplitFunctions


def minimizing(objective, start=1.0):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(initialize=start)
    m.p = pyo.Param(initialize=2.0, mutable=True)
    m.objective = pyo.Objective(expr=objective(m.x, m.p))
    return m


def minimum(m):
    pyo.assert_optimal_termination(pyo.SolverFactory("ddopt_ipopt").solve(m))
    return m.x.value


def derivatives(function, x):
    functions, at = Compiled(minimizing(function)).functions, np.array([float(x)])
    return [*functions.values(at), *functions.jacobian(at), *functions.hessian(at, np.ones(1))]


def test_a_steep_tanh_and_a_large_asinh():
    assert minimum(minimizing(lambda x, _: (x - 2) ** 2 + pyo.tanh(100 * x))) == pytest.approx(2)
    m = minimizing(lambda x, _: (pyo.asinh(1e9 * x) + math.log(6e9)) ** 2, start=-1.0)
    assert minimum(m) == pytest.approx(-3)


@pytest.mark.parametrize(
    ("function", "x", "expected"),
    [
        (pyo.tanh, 1e3, [1, 0, 0]),
        (pyo.tanh, -30, [-1, 4 * math.exp(-60), 8 * math.exp(-60)]),
        (pyo.tanh, 1e-20, [1e-20, 1, -2e-20]),
        (pyo.sinh, 1e-20, [1e-20, 1, 1e-20]),
        (pyo.atanh, 1e-20, [1e-20, 1, 2e-20]),
        (pyo.asinh, -1e9, [-math.log(2e9), 1e-9, 1e-18]),
        (pyo.asinh, 1e200, [math.log(2e200), 1e-200, 0]),
        (pyo.acosh, 1e200, [math.log(2e200), 1e-200, 0]),
        (pyo.atan, 1e200, [math.pi / 2, 0, 0]),
        (pyo.cosh, 710, [math.cosh(710), math.sinh(710), math.cosh(710)]),
        (lambda x: x**3, -2, [-8, 12, -12]),
        (lambda x: x**2.5, 0, [0, 0, 0]),
        (lambda x: x**x, 1, [1, 1, 2]),
    ],
)
def test_derivatives_at_extreme_arguments(function, x, expected):
    assert derivatives(lambda x, _: function(x), x) == pytest.approx(expected, rel=1e-12, abs=0)


def test_powers_whose_exponent_is_a_parameter():
    assert derivatives(lambda x, p: x ** (p - 1), 0) == [0, 1, 0]
    assert derivatives(lambda x, p: x ** (p - 2), 0) == [1, 0, 0]


def nest(step, x, count):
    for _ in range(count):
        x = step(x)
    return x


def test_logistic_map_has_its_closed_form():
    """With r = 2, n steps give (1 − (1 − 2x)^(2ⁿ)) / 2."""
    x, power = 1e-4, 2**12
    z = 1 - 2 * x
    expected = [(1 - z**power) / 2, power * z ** (power - 1), -2 * power * 4095 * z ** (power - 2)]
    found = derivatives(lambda x, r: nest(lambda x: r * x * (1 - x), x, 12), x)
    assert found == pytest.approx(expected, rel=1e-10)


def test_the_rate_of_a_long_logistic_map_is_found_from_its_fixed_point():
    m = minimizing(lambda r, _: (nest(lambda x: r * x * (1 - x), 0.3, 100) - 0.6) ** 2, start=2.2)
    assert minimum(m) == pytest.approx(2.5)
    results = pyo.SolverFactory("ddopt_ipopt").solve(m, timelimit=1e-9)
    assert results.solver.termination_condition == Condition.maxTimeLimit


# Each would take 2²⁰⁰ steps if it were written out.
@pytest.mark.parametrize(
    ("function", "expected"),
    [
        (lambda x, p: nest(lambda x: (x + 1) / 2 + (x - 1) / 2, x * x, 200), [9, 6, 2]),
        (lambda x, p: nest(lambda x: (x + 3) * (p - 1) - 3, x * x, 200), [9, 6, 2]),
        (lambda x, p: nest(lambda x: pyo.sqrt(x * x), x, 200), [3, 1, 0]),
        (lambda x, p: nest(lambda p: (p / 2) * (p * 1.0), p, 200) * x * x, [18, 12, 4]),
        (lambda x, p: x ** nest(lambda p: pyo.sqrt(p * p), p, 200), [9, 6, 2]),
    ],
)
def test_shared_terms_are_read_once(function, expected):
    assert derivatives(function, 3) == pytest.approx(expected, abs=1e-9)


def test_steps_of_an_integration_share_their_sums():
    m, terms = minimizing(lambda x, _: x), SplitFunctions()
    state = m.x
    for _ in range(200):
        state = state + 0.01 * pyo.sin(state)
        terms.add_function(state)
    assert len(terms.reader.graph.arguments) < 10 * 200


@pytest.mark.parametrize("seed", range(10))
def test_random_graphs_against_complex_steps(seed):
    def rows(x, library):
        random, nodes = np.random.default_rng(seed), list(x)
        for _ in range(40):
            a, b, c = (nodes[i] for i in random.integers(len(nodes), size=3))
            choices = (a + b - c / 2, a * b, a / (2 + b * b), library.sin(a), (2 + a * a) ** 0.3)
            choices += (a + library.atan(b), (1 + a * a) ** library.cos(b), 0.5 - a)
            nodes.append(choices[random.integers(len(choices))])
        return nodes[-10:]

    def jacobian(x):
        return np.array([np.imag(rows(x + 1e-30j * h, np)) for h in np.eye(5)]).T / 1e-30

    m, x, y = pyo.ConcreteModel(), np.linspace(-0.7, 0.9, 5), np.linspace(-1, 2, 11)
    m.x = pyo.Var(range(5))
    m.first = pyo.Constraint(expr=sum(m.x.values()) == 0)  # puts the columns in order
    m.rows = pyo.Constraint(
        range(10), rule=dict(enumerate(g <= 0 for g in rows(m.x.values(), pyo)))
    )
    functions = Compiled(m).functions
    first, second = functions.jacobian_pattern, functions.hessian_pattern
    slopes = coo_array((functions.jacobian(x), (first.rows, first.columns))).toarray()
    entries = functions.hessian(x, np.append(y, 0))
    lower = coo_array((entries, (second.rows, second.columns)), (5, 5)).toarray()
    bends = [y[1:] @ (jacobian(x + h) - jacobian(x - h)) / 2e-6 for h in 1e-6 * np.eye(5)]
    assert functions.values(x)[1:-1] == pytest.approx(rows(x, np), rel=1e-12)
    assert slopes[1:] == pytest.approx(jacobian(x), rel=1e-11, abs=1e-13)
    assert lower == pytest.approx(np.tril(bends), rel=1e-6, abs=1e-7)


def test_expr_if_on_a_parameter_reads_only_the_branch_taken():
    def objective(x, p):
        inner = pyo.Expr_if(pyo.inequality(0, p, 5), pyo.exp(x) - p * x, abs(x) / (p - 2))
        return pyo.Expr_if(p >= 0, inner, (x - p) ** 2) + pyo.Expr_if(p == 7, 1, 0)

    m = minimizing(objective)
    assert minimum(m) == pytest.approx(math.log(2))
    m.p = -3
    assert minimum(m) == pytest.approx(-3)
    m.p = 6
    with pytest.raises(ddopt.InputError, match="'objective' applies abs"):
        minimum(m)


def test_constant_parts_that_are_undefined_are_named():
    m = minimizing(lambda x, p: pyo.exp(x) + x * pyo.log(p - 3))
    with pytest.raises(ddopt.InputError, match=r"'objective' takes log\(-1.0\)"):
        minimum(m)
    m.y = pyo.Var()
    m.y.fix()
    m.row = pyo.Constraint(expr=m.x + m.y >= 0)
    with pytest.raises(ddopt.InputError, match="'row' uses 'y', which has no value"):
        minimum(m)
    m.empty = pyo.Expression()
    m.row.set_value(m.x + m.empty >= 0)
    with pytest.raises(ddopt.InputError, match="'row' uses an Expression, which has no value"):
        minimum(m)


def test_listed_parameters_change_inside_functions_and_bounds():
    m = minimizing(lambda x, p: (x + pyo.exp(p)) ** 2 + (x + pyo.exp(p)) ** (2 * p), start=-9.0)
    m.y = pyo.Var()
    m.row = pyo.Constraint(expr=m.y == m.p**3)
    program = Compiled(m, [m.p])
    for p in (2, 1):
        m.p = p
        program.load(run_ipopt(program, {}, {}).solution)
        assert (m.x.value, m.y.value) == pytest.approx((-math.exp(p), p**3))
