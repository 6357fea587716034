import gc
import itertools

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.mpec import Complementarity, complements
from pyomo.opt import TerminationCondition as Condition
from scipy.optimize import nnls
from support import noisy

import ddopt
from ddopt.nlp import branches, pairs, results
from ddopt.nlp.compiled import Compiled
from ddopt.nlp.optimality import kkt_errors


def ending(model, **keywords):
    return pyo.SolverFactory("ddopt_ipopt").solve(model, **keywords).solver.termination_condition


def mpec(names, problem):
    """`problem` takes the variables, all ≥ 0, and gives the objective, the pairs and the rows."""
    m = pyo.ConcreteModel()
    m.v = pyo.Var(list(names), within=pyo.NonNegativeReals)
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    objective, sides, *rows = problem(*m.v.values())
    m.objective = pyo.Objective(expr=objective)
    m.pair = Complementarity(
        range(len(sides)), rule=lambda _, i: complements(sides[i][0] >= 0, sides[i][1] >= 0)
    )
    m.rows = pyo.Constraint(range(len(rows)), rule=lambda _, i: rows[i])
    return m


def values(m):
    return [each.value for each in m.v.values()]


def errors(m):
    with pairs.penalized_pairs(m, pairs.WEIGHTS[0]) as largest_product:
        return largest_product(), *kkt_errors(Compiled(m))


def bard1(x, y, a, b, c):
    sides = [(3 * x - y - 3, a), (-x + y / 2 + 4, b), (7 - x - y, c)]
    return (x - 5) ** 2 + (2 * y + 1) ** 2, sides, 2 * (y - 1) - 1.5 * x + a - b / 2 + c == 0


def gauvin(x, y, u):
    return x**2 + (y - 10) ** 2, [(4 * (x + 2 * y - 30) + u, y), (20 - x - y, u)], x <= 15


def stackelberg1(x, y, u):
    return x * x / 2 + x * y / 2 - 95 * x, [(y, u)], 2 * y + x / 2 - 100 == u, x <= 200


# Names and optima of Leyffer's collection MacMPEC.
PUBLISHED = {
    "bard1": ("xyabc", bard1, 17),
    "gauvin": ("xyu", gauvin, 20),
    "stackelberg1": ("xyu", stackelberg1, -9800 / 3),
    "jr1": ("xy", lambda x, y: ((x - 1) ** 2 + y**2, [(y, y - x)]), 0.5),
    "kth3": ("xy", lambda x, y: ((x - 1) ** 2 / 2 + (y - 1) ** 2, [(x, y)]), 0.5),
    "ralph2": ("xy", lambda x, y: (x**2 + y**2 - 4 * x * y, [(x, y)]), 0),
    "scholtes3": ("xy", lambda x, y: (((x - 1) ** 2 + (y - 1) ** 2) / 2, [(x, y)]), 0.5),
    "scholtes4": ("xyz", lambda x, y, z: (x + y - z, [(x, y)], z <= 4 * x, z <= 4 * y), 0),
}


@pytest.mark.parametrize("name", PUBLISHED)
@pytest.mark.parametrize("factor", [1, 1e6, -1e-6])
def test_published_optima_in_any_unit_of_the_objective(name, factor):
    *problem, optimum = PUBLISHED[name]
    m = mpec(*problem)
    m.objective.set_value(factor * m.objective.expr)
    m.objective.sense = pyo.minimize if factor > 0 else pyo.maximize
    assert ending(m) == Condition.optimal
    assert pyo.value(m.objective) / factor == pytest.approx(optimum, rel=1e-7, abs=1e-7)


def test_pyomos_own_transformation_is_solved_too():
    m = mpec("xyu", gauvin)
    pyo.TransformationFactory("mpec.simple_nonlinear").apply_to(m)
    assert ending(m) == Condition.optimal
    assert values(m) == pytest.approx([2, 14, 0], abs=1e-6)


@pytest.mark.parametrize("transformation", ["mpec.nl", "mpec.standard_form"])
def test_transformations_that_only_mark_their_pairs_are_refused(transformation):
    m = mpec("xyu", gauvin)
    pyo.TransformationFactory(transformation).apply_to(m)
    with pytest.raises(ddopt.InputError, match=transformation):
        ending(m)


def test_a_string_over_an_obstacle():
    """−u″ = −8 with u = 1/4 at both ends leaves the floor as 4(1/4 − x)², for x < 1/4."""
    m, n = pyo.ConcreteModel(), 40
    m.u = pyo.Var(range(n + 1), initialize=0.25)
    m.u[0].fix()
    m.u[n].fix()

    @m.Complementarity(range(1, n))
    def contact(m, i):
        return complements(m.u[i] >= 0, n**2 * (m.u[i - 1] - 2 * m.u[i] + m.u[i + 1]) <= 8)

    assert ending(m) == Condition.optimal
    expected = 4 * np.maximum(np.abs(np.linspace(-0.5, 0.5, n + 1)) - 0.25, 0) ** 2
    assert [each.value for each in m.u.values()] == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize("size", [1e-8, 1e-5, 1e5])
@pytest.mark.parametrize("form", ["plain", "relative", "scaled"])
def test_quantities_of_any_size(size, form):
    unit = size**2 if form == "relative" else 1
    m = mpec("xy", lambda x, y: (((x - size) ** 2 + (y - 2 * size) ** 2) / unit, [(x, y)]))
    if form == "scaled":
        m.scaling_factor = pyo.Suffix()
        m.scaling_factor[m.v] = 1 / size
    assert ending(m) == Condition.optimal
    assert np.array(values(m)) / size == pytest.approx([0, 2], abs=1e-6)
    assert errors(m)[0] == 0
    m.v["x"].value = size
    assert errors(m)[0] >= 0.49


@pytest.mark.parametrize("pull", [20, 1e9])
def test_a_penalty_that_is_unbounded_does_not_make_the_model_so(pull):
    m = mpec("xy", lambda x, y: (x + y - pull * x * y, [(x, y)], x == y))
    m.v.set_values({"x": 1, "y": 1})
    assert ending(m) == Condition.optimal
    assert values(m) == pytest.approx([0, 0], abs=1e-9)


def test_a_cubic_that_no_weight_bounds_is_solved_and_a_ray_is_unbounded(monkeypatch):
    monkeypatch.setitem(branches._PENALTY_SETTINGS, "max_iter", 100)  # it runs away long before
    m = mpec("xy", lambda x, y: (x - 1e7 * x**3, [(x, y)], x == y))
    m.v.set_values({"x": 1e3, "y": 1e3})
    assert ending(m) == Condition.optimal
    assert values(m) == pytest.approx([0, 0], abs=1e-9)
    assert ending(mpec("xy", lambda x, y: (y - x, [(x, y)]))) == Condition.unbounded


def test_more_sides_at_zero_than_variables():
    m = mpec("xy", lambda x, y: (x + y - 20 * x * y, [(2 * x, 3 * y), (x + y, 2 * y)], x == y))
    assert ending(m) == Condition.optimal
    assert values(m) == pytest.approx([0, 0], abs=1e-9)


def test_limits_hold_for_pairs():
    assert ending(mpec("xyabc", bard1), timelimit=1e-9) == Condition.maxTimeLimit
    said = pyo.SolverFactory("ddopt_ipopt").solve(mpec("xyabc", bard1), options={"max_iter": 3})
    assert (said.solver.termination_condition, said.solver.iterations) == ("maxIterations", 3)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize(("size", "factor"), [(1, 1e6), (1e-5, 1e-10)])
def test_random_least_squares_end_at_a_local_minimum(seed, size, factor):
    random = np.random.default_rng(seed)
    matrix = np.eye(6) + 0.3 * random.standard_normal((6, 6))
    target = matrix @ (random.standard_normal(6) + 0.4)

    def problem(*v):
        misfit = matrix @ np.array(v) / size - target
        return factor * sum(misfit**2), list(zip(v[::2], v[1::2], strict=True))

    m = mpec("abcdef", problem)
    assert ending(m) == Condition.optimal
    found = np.array(values(m)) / size
    choices = [np.arange(0, 6, 2) + choice for choice in itertools.product((0, 1), repeat=3)]
    touched = [free for free in choices if np.abs(np.delete(found, free)).max() < 1e-6]
    assert touched
    for free in touched:
        assert found[free] == pytest.approx(nnls(matrix[:, free], target)[0], abs=1e-5)


def test_rows_that_stood_in_for_pairs_may_be_collected(monkeypatch):
    def report(*arguments, **keywords):
        gc.collect()
        return results.report(*arguments, **keywords)

    monkeypatch.setattr("ddopt.nlp.plugin.report", report)
    m = mpec("xyabc", bard1)
    assert ending(m) == Condition.optimal
    assert values(m)[:2] == pytest.approx([1, 0], abs=1e-7)
    assert list(m.dual) == [m.rows[0]]


def test_optimality_is_checked_with_the_multipliers_of_the_sides():
    m = mpec("xyu", gauvin)
    ending(m)
    assert max(errors(m)) < 1e-7
    m.v.set_values({"x": 4, "y": 13, "u": 0})  # on the same branch, but not its minimum
    assert max(errors(m)[:2]) < 1e-12 < 1 < errors(m)[2]
    corner = mpec(*PUBLISHED["scholtes3"][:2])
    corner.v.set_values({"x": 0, "y": 0})
    assert errors(corner) == (0, 0, 1)


def test_an_undefined_side_is_named_by_its_pair():
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(initialize=-1.0), pyo.Var(initialize=1.0)
    m.objective = pyo.Objective(expr=m.x**2 + m.y**2)
    m.valve = Complementarity(expr=complements(pyo.log(m.x) >= 0, m.y >= 0))
    assert "valve" in pyo.SolverFactory("ddopt_ipopt").solve(m).solver.message


def test_extract_accepts_a_users_small_pair_only_if_one_side_is_zero():
    m = ddopt.build(noisy(3, 1.0), ddopt.Hard())
    m.a, m.b = pyo.Var(bounds=(0, None)), pyo.Var(bounds=(0, None))
    m.total = pyo.Constraint(expr=m.a + m.b == 2e-5)
    m.pair = Complementarity(expr=complements(m.a >= 0, m.b >= 0))
    assert ending(m) == Condition.optimal
    assert sorted([m.a.value, m.b.value]) == pytest.approx([0, 2e-5], abs=1e-12)
    assert ddopt.extract(m).status == "solved"
    m.a.value = m.b.value = 1e-5
    with pytest.raises(ddopt.NotSolvedError):
        ddopt.extract(m)
