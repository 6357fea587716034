"""The models with which Pyomo tests its own solvers, as `ConcreteModel` and as `kernel.block`.

Pyomo's wheel leaves out their answers. Those of QCP_simple, QP_simple and LP_unique_duals are the
numbers in its repository, and the others can be read off the models.
"""

import importlib
import pkgutil

import pyomo.environ as pyo
import pyomo.kernel as pmo
import pytest
from pyomo.solvers.tests import models
from pyomo.solvers.tests.models.base import all_models

import ddopt

for module in pkgutil.iter_modules(models.__path__):
    importlib.import_module(f"{models.__name__}.{module.name}")

SIGNS = [-1, 1, -1, 1, -1, -1, 1, 1, -1, -1, 1, 1]
# The objective, the values of the variables that are solved for, and the first rows' duals.
ANSWERS = {
    "LP_block": (8, [3, 1], [-4, 1]),
    "LP_compiled": (-4, SIGNS, []),
    "LP_constant_objective": (0, [1], [0]),
    "LP_duals_maximize": (4, SIGNS, [-1, 1] * 5),
    "LP_duals_minimize": (-4, SIGNS, [1, -1] * 5),
    "LP_inactive_index": (-3, [2, -2, 1], [0, 0, 1, -1, 1]),
    "LP_piecewise": (0.5, [0, 0.5], [-0.5, -0.5]),
    "LP_simple": (7, [3, 1, -1, -1], [-4, 1, 1, -1]),
    "LP_trivial_constraints": (-5, [-2, 3], [1, -1, 0, 0, 0, 0, 0]),
    "LP_unique_duals": (20, [1, 1, 1, 1, 0, 0, 0], [1, 1, 1, 0, 1, 0, 0]),
    "LP_unused_vars": (4, [1, 1, 0, 1, 0, 1], []),
    "QCP_simple": (
        2.4915622,
        [0.2915622, 0.1530660, 0.5553717, 0.2, -2],
        [0.3848753, 0.2332825, 0.8215947, 0, 0],
    ),
    "QP_constant_objective": (0, [1], [0]),
    "QP_simple": (13, [3, 1], [12, 6]),
}


def solve(model, **keywords):
    return pyo.SolverFactory("ddopt_ipopt").solve(model, **keywords)


def build(name):
    case = all_models(name)()
    case.generate_model(["dual"])
    return case.model


def names(*beginnings):
    return sorted(name for name in all_models() if name.startswith(beginnings))


def test_every_model_is_tested():
    assert names(*ANSWERS, "LP_infeasible", "LP_unbounded", "MI", "SOS") == names("")


@pytest.mark.parametrize("name", names(*ANSWERS))
def test_known_answers(name):
    objective, values, duals = next(ANSWERS[key] for key in ANSWERS if name.startswith(key))
    model = build(name)
    pyo.assert_optimal_termination(solve(model))
    (found,) = model.component_data_objects(pyo.Objective, active=True)
    assert pyo.value(found) == pytest.approx(objective, abs=1e-6)
    variables = model.component_data_objects(pyo.Var)
    solved = [each.value for each in variables if not (each.stale or each.fixed)]
    assert solved == pytest.approx(values, abs=1e-6)
    if hasattr(model, "dual"):
        rows = list(model.component_data_objects(pyo.Constraint, active=True))[: len(duals)]
        assert [model.dual[row] for row in rows] == pytest.approx(duals, abs=1e-6)


@pytest.mark.parametrize("name", names("LP_infeasible", "LP_unbounded"))
def test_models_without_an_answer(name):
    assert f"LP_{solve(build(name)).solver.termination_condition}" in name


@pytest.mark.parametrize("name", names("MI", "SOS"))
def test_discrete_models_are_refused(name):
    with pytest.raises(ddopt.InputError, match=r"is not continuous|which IPOPT would ignore"):
        solve(build(name))


def test_kernel_model_with_a_cone_scales_and_a_later_load():
    m = pmo.block()
    m.part = pmo.block()
    m.part.x = x = pmo.variable_list(pmo.variable(value=1e-3) for _ in range(2))
    m.radius = pmo.variable(value=5e-3, fixed=True)
    m.part.cone = pmo.conic.quadratic(m.radius, x)
    m.part.dual = pmo.suffix(direction=pmo.suffix.IMPORT)
    m.objective = pmo.objective(pmo.log(3 * x[0] + 4 * x[1]), sense=pmo.maximize)
    m.scaling_factor = pmo.suffix([(x, 1e3)])
    results = solve(m, load_solutions=False, suffixes=["dual"])
    assert x[0].value == 1e-3
    m.load_solution(results.solution(0))
    assert [x[0].value, x[1].value] == pytest.approx([3e-3, 4e-3])
    solve(m)
    assert m.dual[m.part.cone] == m.part.dual[m.part.cone] == pytest.approx(1 / (2 * 5e-3**2))


@pytest.mark.parametrize("model", ["model.nl", None, pyo.AbstractModel()])
def test_what_is_no_concrete_model(model):
    with pytest.raises(ddopt.InputError, match="Pass"):
        solve(model)
