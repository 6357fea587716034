"""Values from an independent solver (CG1 × DG0, IPOPT at tol 1e-10)."""

import math

import numpy as np
import pytest
from support import paper

import ddopt

# n, τ, unconstrained, its violating cells, penalty at R = 2, hard, whether that is proved global
REFERENCE = [
    (16, 0.5, 10.77902297, 20, 10.79536808, 10.79536808, True),
    (16, 5, 1076.4692025, 80, 1077.3699228, 1077.4637545, False),
    (32, 0.5, 11.40485536, 22, 11.40684708, 11.40686496, True),
    (32, 2, 182.42368265, 150, 182.50780080, 182.50807322, False),
    (32, 5, 1140.1250229, 238, 1140.6266296, 1140.6597854, False),
    (100, 0.5, 11.604891800, 44, 11.604927026, 11.604927045, True),
    (100, 5, 1160.4521944, 1268, 1160.5388914, 1160.5388914, True),
]


@pytest.mark.parametrize(("n", "tau", "free", "violating", "convex", "hard", "proved"), REFERENCE)
def test_reference_values(n, tau, free, violating, convex, hard, proved):
    found = ddopt.compare(paper(n, tau), [2])
    assert [r.objective for r in found] == pytest.approx([free, convex, hard], rel=1e-8)
    assert found.hard.constraint_cost == pytest.approx(hard - free, rel=1e-3)
    assert (found.unconstrained.violating_cells, found.hard.violating_cells) == (violating, 0)
    assert [r.globally_optimal for r in found] == [True, True, proved]
    assert convex * (1 - 1e-8) <= found.hard.lower_bound <= found.hard.objective * (1 + 1e-10)


@pytest.mark.parametrize(
    ("weight", "objective", "violating"), [(2, 11.40712574, 2), (50 / math.pi**2, 11.40749099, 0)]
)
def test_smoothed_values(weight, objective, violating):
    result = ddopt.solve(paper(32), ddopt.Smoothed(weight, 0.02))
    assert result.objective == pytest.approx(objective, rel=1e-9)
    assert result.violating_cells == violating
    assert result.globally_optimal


@pytest.mark.parametrize(("n", "hard"), [(16, 10.79536808), (32, 11.40686496)])
@pytest.mark.parametrize("presolve", [True, False])
def test_complementarity_converges_on_its_own_model(n, hard, presolve):
    result = ddopt.solve(paper(n), ddopt.Complementarity(), presolve=presolve)
    last = result.stages[-1]
    assert result.program == last.program == "complementarity"
    assert last.termination == "converged"
    assert result.objective == pytest.approx(hard, rel=1e-9)
    assert result.multiplier.min() >= 0
    assert result.multiplier.max() > 1
    assert np.abs(result.multiplier * result.power).max() < 1e-7
    assert result.checks["stationarity"].value < 1e-9


def test_penalty_rises_and_reaches_hard_at_the_reported_weight():
    problem = paper(32)
    hard = ddopt.solve(problem)
    weights = [0, 0.25, 1, 2, 0.97 * hard.exact_penalty, hard.exact_penalty, 50]
    found = [ddopt.solve(problem, ddopt.Penalty(weight)) for weight in weights]
    assert (np.diff([result.objective for result in found[:6]]) > 0).all()
    assert [result.violating_cells > 0 for result in found] == [True] * 5 + [False] * 2
    assert [result.objective for result in found[5:]] == pytest.approx(
        [hard.objective] * 2, rel=1e-10
    )


@pytest.mark.parametrize("weight", [0.5, 1.2, 8])
@pytest.mark.parametrize("strategy", ["auto", "direct"])
def test_bounded_game_equals_the_penalty(weight, strategy):
    game = ddopt.solve(paper(), ddopt.Complementarity(weight), strategy=strategy)
    penalty = ddopt.solve(paper(), ddopt.Penalty(weight))
    assert game.program.startswith("complementarity")
    assert game.objective == pytest.approx(penalty.objective, rel=1e-9)
    assert game.multiplier == pytest.approx(penalty.multiplier, abs=1e-3)
