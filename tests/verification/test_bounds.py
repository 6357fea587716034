"""The lower bound and the gap, against optima that are known by other means."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import minimize_scalar
from support import closed, grid, noisy, slab

import ddopt
from ddopt.algebra.lagrangian import GeneralLagrangian, stationary_state


def least_distance(system, heads):
    """d² for these free heads and the nearest balanced flux, for K = 1 and fixed heads of 0."""
    free, w = system.balanced, np.repeat(system.weights, 2)
    slopes, mass = system.gradient.toarray()[:, free], system.reaction.toarray()[np.ix_(free, free)]
    imbalance = mass @ heads - slopes.T @ (w * system.data_s.ravel()) - system.load[free]
    in_s = imbalance @ np.linalg.solve(slopes.T * w @ slopes, imbalance)
    return (w @ (slopes @ heads - system.data_e.ravel()) ** 2 + in_s) / 2


@pytest.mark.parametrize("source", [1e-9, -1e-9])
def test_gap_at_rest_is_what_the_ellipsoid_allows(source):
    """The law asks for u·Mu ≤ f·u. On that ellipsoid, d² lies above its tangent at u = 0."""
    e, s = np.random.default_rng(0).standard_normal((2, 32, 2))
    steady = closed(grid(2, 4), ddopt.Field(e, s, 1.0), source=source, reaction=20.0)
    step = replace(steady, reaction=0.0, storage=1.0, time=ddopt.Time(0.05, 1, initial=0))
    result, system = ddopt.solve(step), ddopt.discrete_system(steady)
    assert "gap_at_rest" in result.checks

    free = system.balanced
    root = np.linalg.cholesky(system.reaction.toarray()[np.ix_(free, free)])
    axes = np.linalg.inv(root)  # along its rows, the ellipsoid is a ball through 0
    slope = [(least_distance(system, u) - least_distance(system, -u)) / 2 for u in axes]
    centre = axes @ system.load[free] / 2
    gain = np.linalg.norm(slope) * np.linalg.norm(centre) - slope @ centre
    assert result.objective == pytest.approx(least_distance(system, 0 * centre), rel=1e-12)
    assert (result.objective - result.lower_bound) / gain == pytest.approx(1, rel=1e-3)


def test_bound_holds_after_an_inexact_linear_solve(monkeypatch):
    model = ddopt.build(noisy(4, 1.0), ddopt.Penalty(0.5))
    best = ddopt.solve(model)
    assert best.globally_optimal
    exactly = GeneralLagrangian.stationary_point

    def roughly(self, equations, distance):
        state, eta = exactly(self, equations, distance)
        u = state.u + 1e-3 * ~equations.fixed
        return stationary_state(equations, distance, self.multiplier, u=u, eta=eta), eta

    monkeypatch.setattr(GeneralLagrangian, "stationary_point", roughly)
    result = ddopt.extract(model)
    assert best.unconstrained_objective < result.lower_bound < best.objective * (1 - 1e-7)
    assert not result.globally_optimal


def test_smoothed_bound_meets_the_optimum_on_any_area():
    def density(s):
        return (s + 1) ** 2 / 2 + 1.5 * (np.hypot(s, 0.2) - s) / 2

    problem = slab(ddopt.Field([-1, 0], [-1, 0], 1.0), ddopt.rectangle([1, 4], [2, 2]))
    result = ddopt.solve(problem, ddopt.Smoothed(1.5, 0.2))
    least = 4 * minimize_scalar(density).fun
    assert (result.objective, result.lower_bound) == pytest.approx((least, least), rel=1e-8)


def test_gap_is_given_as_a_share_of_the_objective_and_of_the_cost():
    problem = noisy(2, 4.0)
    result, free = ddopt.solve(problem), ddopt.solve(problem, ddopt.Unconstrained())
    gap, summary = result.objective - result.lower_bound, result.summary()
    of_objective, of_cost = gap / result.objective, gap / (result.objective - free.objective)
    assert 1e-4 < 2 * of_objective < of_cost < 0.1
    assert summary["gap_share_of_objective"] == pytest.approx(of_objective)
    assert summary["gap_share_of_cost"] == pytest.approx(of_cost)
    said = f"{100 * of_objective:.2g}% of the objective and {100 * of_cost:.2g}% of the constraint"
    assert f"The lower bound is {result.lower_bound:.10g}: a gap of {said}" in result._repr_html_()
