from dataclasses import replace

import numpy as np
import pytest
from support import closed, grid, slab

import ddopt
from ddopt.fitting.nearest import CloudSearch, TableSearch

K = np.array([[2.0, 0.5], [0.5, 1.0]])


def cloud_problem(count, noise, n=8):
    random = np.random.default_rng(0)
    e = random.uniform(-2.5, 2.5, (count, 2))
    errors = noise * random.standard_normal((2, count, 2))
    return closed(
        grid(2, n), ddopt.Points(e + errors[0], -e @ K + errors[1], K), source=10, reaction=1
    )


def table_problem(count, noise, n=8):
    a = np.linspace(0, 3, count)
    errors = noise * np.random.default_rng(0).standard_normal((2, count))
    return closed(
        grid(2, n), ddopt.Table(a + errors[0], 2 * a + errors[1], 2.0), source=10, reaction=1
    )


@pytest.mark.parametrize(
    ("make", "law", "counts"),
    [(cloud_problem, K, (100, 1600, 25600)), (table_problem, 2, (6, 24, 96))],
)
def test_error_falls_as_the_sample_grows_denser_and_cleaner(make, law, counts):
    problems = [
        make(count, noise) for count, noise in zip(counts, (0.2, 0.05, 0.0125), strict=True)
    ]
    exact = ddopt.solve(replace(problems[0], data=ddopt.Darcy(law)))
    errors = np.array([ddopt.solve(problem).distance_to(exact) for problem in problems])
    assert (errors[:-1] / errors[1:] > 2.5).all()


@pytest.mark.parametrize("interpolate", [False, True])
def test_table_distance_agrees_with_a_search_over_directions(interpolate):
    random, k = np.random.default_rng(0), 3.0
    a = np.sort(random.uniform(0, 2, 11))
    b = np.abs(2 * np.sqrt(a) + 0.3 * random.standard_normal(11))
    e, s = random.standard_normal((2, 60, 2)) * np.array([1, 2])[:, None, None]
    near_e, near_s = TableSearch(a, b, conductivity=k, interpolate=interpolate).nearest(e, s)
    ours = (k * (e - near_e) ** 2 + (s - near_s) ** 2 / k).sum(1) / 2

    places = np.linspace(0, 10, 1001 if interpolate else 11)
    rows_a, rows_b = (np.interp(places, np.arange(11), column)[:, None] for column in (a, b))
    angles = np.linspace(0, 2 * np.pi, 2000)
    n = np.array([np.cos(angles), np.sin(angles)])
    brute = [
        np.min(
            k * (x @ x - 2 * rows_a * (x @ n) + rows_a**2)
            + (y @ y + 2 * rows_b * (y @ n) + rows_b**2) / k
        )
        / 2
        for x, y in zip(e, s, strict=True)
    ]
    assert ours == pytest.approx(brute, abs=1e-4)
    assert (ours <= np.array(brute) + 1e-9).all()


def test_cloud_is_searched_in_the_metric():
    random = np.random.default_rng(0)
    data_e, data_s, e, s = random.standard_normal((4, 200, 2))
    near_e, _ = CloudSearch(data_e, data_s, 30 * K).nearest(e, s)
    de, ds = e[:, None] - data_e, s[:, None] - data_s
    brute = (de @ (30 * K) * de + ds @ np.linalg.inv(30 * K) * ds).sum(-1).argmin(1)
    assert np.array_equal(near_e, data_e[brute])


def inadmissible_table():
    """The row nearest to a small gradient runs uphill."""
    data = ddopt.Table([0.3, 0.6, 1.5, 3], [-0.4, -0.1, 3, 6], 2.0)
    return closed(grid(2, 6), data, source=4, reaction=1)


@pytest.mark.parametrize(
    "formulation",
    [
        *(ddopt.Unconstrained(), ddopt.Hard(), ddopt.Penalty(0.2), ddopt.Smoothed(1, 0.05)),
        *(ddopt.Complementarity(), ddopt.Complementarity(0.2)),
    ],
    ids=lambda f: f.label,
)
@pytest.mark.parametrize("make", [lambda: cloud_problem(300, 0.9), inadmissible_table])
def test_every_formulation_descends_and_claims_no_proof(make, formulation):
    result = ddopt.solve(make(), formulation)
    assert (np.diff(result.history) < 0).all()
    assert result.objective == pytest.approx(result.history[-1], rel=1e-7)
    assert (result.lower_bound, result.globally_optimal) == (None, False)
    if formulation.limit in (0, np.inf):
        assert (result.violating_cells > 0) == (formulation.limit == 0)
    assert result.weights @ result.local_distance == pytest.approx(result.distance_squared)


def test_comparison_is_ordered_across_assignments():
    objectives = [
        result.objective for result in ddopt.compare(cloud_problem(300, 0.9), [0.1, 0.5, 4])
    ]
    assert (np.diff(objectives) > -1e-8).all()


@pytest.mark.parametrize("drop", [0.5, 40, 3000])
def test_strongly_saturating_table_gives_its_own_flux(drop):
    a = np.array([0, *np.geomspace(0.1, 1e4, 30)])
    b = np.tanh(a / 30) + 1e-5 * a
    result = ddopt.solve(slab(ddopt.Table(a, b, interpolate=True), drop=drop))
    assert result.boundary_flux["right"] == pytest.approx(np.interp(drop, a, b), rel=1e-6)
    assert result.outside_data_share == 0


def test_state_outside_the_sampled_range_is_reported():
    result = ddopt.solve(slab(ddopt.Table([0, 1, 2], [0, 1, 2]), drop=5))
    assert result.outside_data_share == pytest.approx(1)
    assert "outside the sampled range" in result.notes[-1]


def test_sparse_table_is_warned_of(caplog):
    ddopt.solve(slab(ddopt.Table([0, 1, 2], [0, 1, 2]), drop=0.2))
    assert "interpolate = true" in caplog.text


def test_ctrl_c_while_assigning_keeps_a_point():
    def press(news):
        if "pass 2" in news:
            raise KeyboardInterrupt

    result = ddopt.solve(cloud_problem(300, 0.9), progress=press, check=False)
    assert (result.status, result.stages[0].termination) == ("interrupted", "interrupted")
    assert result.checks["balance"].passed


def test_assignment_settles_where_no_multiplier_exists():
    e = 0.5 * np.random.default_rng(2).normal(size=(4, 2)) + [1, 0]
    problem = ddopt.Problem(
        grid(2, 2), ddopt.Points(e, 0 * e, 1), {"left": ddopt.Head(0)}, reaction=1
    )
    result = ddopt.solve(problem)
    nearest = ((result.e[:, None] - e) ** 2 + result.s[:, None] ** 2).sum(2).min(1) / 2
    assert result.objective == pytest.approx(result.weights @ nearest, rel=1e-4)
