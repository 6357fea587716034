"""What a solved Pyomo model holds, evaluated by Pyomo itself."""

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.core.expr.calculus.derivatives import differentiate
from support import grid, noisy, slab

import ddopt


@pytest.mark.parametrize("law", [ddopt.Penalty(0.5), ddopt.Complementarity(0.5)], ids=str)
def test_objective_includes_what_the_violations_cost(law):
    """With e = −1, the least of ½(s + 2)² − s/2 is at s = −1.5."""
    model = ddopt.build(slab(ddopt.Field([-1, 0], [-2, 0], 1.0), grid(2, 2)), law)
    ddopt.solve(model)
    assert pyo.value(model.distance_squared) == pytest.approx(0.125)
    assert pyo.value(model.objective) == pytest.approx(0.125 + 0.75)


def test_duals_balance_the_gradient_of_the_objective():
    model = ddopt.build(noisy(3, tensor=True))
    assert ddopt.solve(model).multiplier.max() > 0.1
    rows = model.component_data_objects(pyo.Constraint, active=True)
    lagrangian = model.objective.expr - sum(model.dual[row] * row.body for row in rows)
    free = [v for part in (model.u, model.e, model.s) for v in part.values() if not v.fixed]
    size = max(map(abs, differentiate(model.objective.expr, wrt_list=free)))
    assert max(map(abs, differentiate(lagrangian, wrt_list=free))) < 1e-6 * size


def test_stationarity_rows_hold_for_a_law_that_is_not_symmetric():
    e = np.random.default_rng(0).uniform(-3, 3, (40, 2))
    rows = ddopt.Points(e, -e @ [[1, 0.5], [-0.5, 1]] - [1, 0], 1.0, fit="surface")
    model = ddopt.build(slab(rows, grid(2, 2), drop=0.8), ddopt.Complementarity())
    result = ddopt.solve(model)
    assert result.objective > 1e-3
    for row in [*model.stationary_in_e.values(), *model.stationary_in_s.values()]:
        assert pyo.value(row.body) == pytest.approx(pyo.value(row.upper), abs=1e-6)
