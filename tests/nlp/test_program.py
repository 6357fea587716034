import pyomo.environ as pyo
import pytest

import ddopt  # noqa: F401 (registers the solver)
from ddopt.nlp.compiled import Compiled
from ddopt.nlp.ipopt import run_ipopt
from ddopt.nlp.optimality import kkt_errors


def part(size):
    """min (x/size − 2)² with x ≤ size, whose dual is −2/size."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(initialize=0.0)
    m.cost = pyo.Expression(expr=(m.x / size - 2) ** 2)
    m.cap = pyo.Constraint(expr=m.x <= size)
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT_EXPORT)
    m.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    m.scaling_factor.update([(m.x, 1 / size), (m.cap, 1 / size)])
    return m


@pytest.mark.parametrize("outer_suffix", [False, True])
def test_each_block_gives_its_scales_and_gets_its_duals(outer_suffix):
    m = pyo.ConcreteModel()
    m.a, m.b = part(1e-9), part(1e9)
    m.objective = pyo.Objective(expr=m.a.cost + m.b.cost)
    if outer_suffix:
        m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    pyo.assert_optimal_termination(pyo.SolverFactory("ddopt_ipopt").solve(m))
    for block, size in ((m.a, 1e-9), (m.b, 1e9)):
        assert block.x.value / size == pytest.approx(1)
        assert [dual * size for dual in block.dual.values()] == pytest.approx([-2])
    assert max(kkt_errors(Compiled(m))) < 1e-8
    assert not outer_suffix or len(m.dual) == 2


def test_a_program_is_solved_again_with_new_parameters():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(initialize=0.0)
    m.weight = pyo.Param(initialize=1.0, mutable=True)
    m.target = pyo.Param(initialize=1.0, mutable=True)
    m.objective = pyo.Objective(expr=(m.x - m.target) ** 2 + m.weight * m.x)
    program = Compiled(m, [m.weight, m.target])
    for m.weight.value, m.target.value in ((1, 1), (4, 7)):
        program.load(run_ipopt(program, {}, {}).solution)
        assert m.x.value == pytest.approx(m.target.value - m.weight.value / 2)
