import pyomo.environ as pyo
import pytest
from pyomo.mpec import Complementarity
from support import paper

import ddopt

# At n = 4: 9 free nodes and 32 points, of which 2 lie in corners where e = 0.
STATE, EQUATIONS = 9 + 4 * 32, 9 + 2 * 32


@pytest.mark.parametrize(
    ("formulation", "variables", "rows", "pairs"),
    [
        (ddopt.Unconstrained(), STATE, EQUATIONS, 0),
        (ddopt.Hard(), STATE, EQUATIONS + 30, 0),
        (ddopt.Penalty(1), STATE + 30, EQUATIONS + 30, 0),
        (ddopt.Smoothed(1, 0.1), STATE + 64, EQUATIONS + 64, 0),
        (ddopt.Complementarity(), STATE + EQUATIONS + 60, STATE + EQUATIONS + 30, 30),
        (ddopt.Complementarity(1), STATE + EQUATIONS + 120, STATE + EQUATIONS + 60, 60),
    ],
)
def test_counts_and_degrees(formulation, variables, rows, pairs):
    model = ddopt.build(paper(4), formulation)
    constraints = list(model.component_data_objects(pyo.Constraint))
    assert sum(not v.fixed for v in model.component_data_objects(pyo.Var)) == variables
    assert len(constraints) == rows
    assert len(list(model.component_data_objects(Complementarity))) == pairs
    assert max(row.body.polynomial_degree() for row in constraints) <= 2


@pytest.mark.parametrize(
    "make",
    [
        lambda: ddopt.Penalty(-1),
        lambda: ddopt.Penalty(float("nan")),
        lambda: ddopt.Penalty("2"),
        lambda: ddopt.Smoothed(1, 0),
        lambda: ddopt.Complementarity(float("inf")),
    ],
)
def test_bad_weights(make):
    with pytest.raises(ddopt.InputError, match=r"Give a (finite )?number"):
        make()
