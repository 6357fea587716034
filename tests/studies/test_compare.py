import numpy as np
import pytest
from support import noisy, paper

import ddopt
from ddopt.algebra.factors import Factors
from ddopt.solving import pyomo_solver


def test_local_optima_do_not_decide_a_comparison():
    problem, weights = noisy(10, 3.0, seed=3), [2, 3, 4, 6, 8, 16]
    alone = ddopt.solve(problem, ddopt.Penalty(8))
    comparison = ddopt.compare(problem, weights)
    assert alone.objective > comparison.hard.objective * (1 + 1e-6)
    objectives = np.array([result.objective for result in comparison])
    assert (np.diff(objectives) > -1e-9 * objectives[-1]).all()


def test_default_weights_span_from_no_effect_to_exactness():
    comparison = ddopt.compare(paper(), smoothing=0.02, complementarity=True)
    first, *_, last = comparison.penalties
    assert first.violation_integral > 0.9 * comparison.unconstrained.violation_integral
    assert last.violating_cells == 0
    assert comparison.hard.exact_penalty in [r.formulation.R for r in comparison.penalties]
    assert len(comparison.of("smoothed")) == len(comparison.penalties)
    assert comparison.distances()[-1, -2] < 1e-6 < comparison.distances()[0, -2]


def test_matrix_holds_the_distance_of_each_two():
    comparison = ddopt.compare(noisy(3, contrast=100, tensor=True), [0.5])
    expected = [[one.distance_to(other) for other in comparison] for one in comparison]
    assert comparison.distances() == pytest.approx(np.array(expected), rel=1e-10)


def test_work_is_shared(monkeypatch):
    built, factored, make, factor = [], [], pyomo_solver.make_model, Factors._factor
    monkeypatch.setattr(
        pyomo_solver, "make_model", lambda *a, **k: built.append(a[0].law.name) or make(*a, **k)
    )
    monkeypatch.setattr(Factors, "_factor", lambda *a: factored.append(a[1].dtype) or factor(*a))
    comparison = ddopt.compare(paper(), [0.25, 0.5, 2, 8])
    # The last factors are the conserved pair's, for the count of its violations.
    assert (built, factored) == (["penalty"], [float, complex, float])
    assert comparison.penalties[-1].stages == ()


def test_time_limit_marks_every_result_that_it_cut_short():
    comparison = ddopt.compare(paper(), [1], time_limit=1e-6, check=False)
    assert [result.status for result in comparison] == ["solved", "time_limit", "time_limit"]


def test_balancing_rules():
    rule = ddopt.balance(0.01, degree=1)
    assert (rule.mesh_size, rule.penalty) == pytest.approx((0.1, 100))
    assert ddopt.balance(0.01, degree=1, leakage_order=2).mesh_size == pytest.approx(0.01)
