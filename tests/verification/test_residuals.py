"""Uniform flow along a strip, put into the model by hand. Every residual has a closed form.

The gradient is e = (−1, 0) and the data's flux (−a, 0), so a > 0 runs uphill. The state with the
flux (s, 0) has e·s = −s, and is stationary for λ = a + s. The hard solution is s = 0.
"""

import pytest
from support import slab, without_multiplier

import ddopt

AREA = 4.0


def strip(a):
    return slab(ddopt.Field([-1, 0], [-a, 0], 1.0), ddopt.rectangle([1, AREA], [2, 2]))


def judged(*, s, multiplier, a=1.0, e=-1.0, law=None):
    problem = strip(a)
    model = ddopt.build(problem, law or ddopt.Hard())
    for node, x in enumerate(problem.mesh.nodes[:, 0]):
        model.u[node].value = 1 - x
    for p in model.points:
        model.e[p, 0].value, model.e[p, 1].value = e, 0.0
        model.s[p, 0].value, model.s[p, 1].value = s, 0.0
        model.dual[model.second_law[p]] = -model.w[p] * multiplier
    return ddopt.extract(model, check=False)


def failures(result):
    return {name for name, check in result.checks.items() if not check.passed}


def test_solution_is_proved():
    result = judged(s=0.0, multiplier=1.0)
    assert (result.status, result.globally_optimal) == ("solved", True)
    assert (result.objective, result.lower_bound) == pytest.approx((AREA / 2, AREA / 2), rel=1e-12)


def test_violation_tolerance_is_a_share_of_the_mean_energy():
    assert judged(s=3.0, multiplier=0.0).violation_tolerance / 1e-8 == pytest.approx((1 + 9) / 2)


@pytest.mark.parametrize(("error", "failed"), [(0.7e-6, set()), (1.4e-6, {"stationarity"})])
def test_stationarity_is_the_error_of_the_multiplier(error, failed):
    result = judged(s=0.0, multiplier=1 + error)
    assert result.checks["stationarity"].value == pytest.approx(error, rel=1e-4)
    assert failures(result) == failed


@pytest.mark.parametrize(("s", "failed"), [(0.7e-6, set()), (1.4e-6, {"complementarity"})])
def test_complementarity_is_the_power_under_a_multiplier(s, failed):
    result = judged(s=s, multiplier=1 + s)
    assert result.checks["complementarity"].value == pytest.approx(s, rel=1e-4)
    assert failures(result) == failed


@pytest.mark.parametrize(("share", "failed"), [(0.7e-8, set()), (1.4e-8, {"second_law"})])
def test_second_law_is_the_power_over_the_mean_energy(share, failed):
    result = judged(s=-share / 2, multiplier=1.0)
    assert result.checks["second_law"].value / share == pytest.approx(1)
    assert failures(result) == failed
    assert result.violating_cells == 8 * len(failed)


def test_multiplier_may_not_exceed_the_penalty():
    result = judged(s=0.0, multiplier=1.0, law=ddopt.Penalty(0.75))
    assert result.checks["multiplier_sign"].value == pytest.approx(0.25)
    assert failures(result) == {"multiplier_sign"}


@pytest.mark.parametrize(("error", "passed"), [(0.7e-8, True), (1.4e-8, False)])
def test_power_identity_is_the_power_that_nothing_supplies(error, passed):
    check = judged(a=-1.0, s=1.0, e=-1 - error, multiplier=0.0).checks["power_identity"]
    assert check.value / error == pytest.approx(1, rel=1e-3)
    assert check.passed == passed


@pytest.mark.parametrize(("s", "proved"), [(0.4e-8, True), (0.8e-8, False)])
def test_optimum_is_proved_only_within_the_stated_gap(s, proved):
    """The gap is s per area. Allowed are 1e-8 of the objective ½, and 1e-9 of the energy ½."""
    result = judged(s=s, multiplier=1 + s)
    assert result.gap / AREA / s == pytest.approx(1, rel=1e-3)
    assert (result.status, result.globally_optimal) == ("solved", proved)


def test_point_that_fails_a_check_is_not_optimal_even_below_the_bound():
    result = judged(s=-0.1, multiplier=0.9)
    assert result.objective < result.lower_bound
    assert (result.status, result.globally_optimal) == ("not_verified", False)


def test_penalty_is_not_exact_while_it_is_paid():
    """The hard multiplier is a, so R = 1 is exact for a < 1 only, however small the violation."""
    excess, law = 2.5e-9, ddopt.Penalty(1)
    short = judged(a=1 + excess, s=-excess, multiplier=1.0, law=law)
    assert (short.status, short.violating_cells, short.exact_penalty) == ("solved", 0, None)
    ample = judged(a=0.5, s=0.0, multiplier=0.5, law=law)
    assert 0.5 < ample.exact_penalty < 0.51


def test_limit_of_the_penalties_is_checked_where_no_multiplier_exists():
    """`Hard` would recognize the state at rest, and never raise the penalty that far."""
    result = ddopt.solve(without_multiplier(0.0, 3), ddopt.Complementarity(), check=False)
    check = result.checks["penalty_limit"]
    assert 0 < check.value <= check.tolerance == 1e-4
