import pickle

import numpy as np
import pytest

from ddopt.fitting.surface import fit_cloud, fit_table

K = {2: np.array([[2.0, 0.5], [0.5, 1.0]]), 3: np.array([[2, 0.5, 0], [0.5, 1, 0.2], [0, 0.2, 3]])}


def gradients(count, dim=2, seed=0):
    return np.random.default_rng(seed).uniform(-1, 1, (count, dim))


def cubic(e):
    return -(0.3 * e + 0.7 * e**3) * [1, 3]


def noise(shape, size):
    return size * np.random.default_rng(1).standard_normal(shape)


def distance(surface, e, s):
    centre_e, centre_s, matrix = surface.tangent(e, s)
    offset = np.hstack([e - centre_e, s - centre_s])
    return np.einsum("pi,pij,pj->p", offset, matrix, offset) / 2


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("count", [4, 200])
@pytest.mark.parametrize("unit", [1, 1e-9])
def test_linear_law_gives_its_conductivity_and_darcys_distance(dim, count, unit):
    law, e = unit * K[dim], gradients(count, dim)
    surface = fit_cloud(e, -e @ law, np.eye(dim))
    assert surface.conductivity == pytest.approx(law, abs=1e-12 * unit)
    assert (surface.noise, len(surface.outliers)) == (pytest.approx(0, abs=1e-9), 0)
    e, s = 5 * gradients(9, dim, 1), unit * gradients(9, dim, 2)
    misfit = s + e @ law
    expected = np.sum(misfit @ np.linalg.inv(law) * misfit, axis=1) / 4
    assert distance(surface, e, s) == pytest.approx(expected, rel=1e-8, abs=0)


@pytest.mark.parametrize("kind", ["cloud", "table"])
def test_moving_along_a_curved_law_costs_only_the_damping(kind):
    a = np.linspace(0, 2, 2000)
    if kind == "cloud":
        law, surface = cubic, fit_cloud(gradients(800), cubic(gradients(800)), np.eye(2))
    else:
        surface = fit_table(a, a + a**3, 2, np.eye(2))

        def law(e):
            return -e * (1 + np.sum(e**2, axis=1, keepdims=True))

    e, step = 0.8 * gradients(50, seed=1), 1e-4 * gradients(50, seed=2)
    centre_e, centre_s, matrix = surface.tangent(e, law(e))
    assert np.hstack([centre_e, centre_s]) == pytest.approx(np.hstack([e, law(e)]), abs=1e-3)
    along = np.hstack([step, law(e + step) - law(e)])
    k = surface.conductivity
    squares = np.sum(step @ k * step + along[:, 2:] @ np.linalg.inv(k) * along[:, 2:], axis=1)
    assert (np.einsum("pi,pij,pj->p", along, matrix, along) < 0.0101 * squares).all()


@pytest.mark.parametrize("count", [1000, 30_000])
def test_noise_and_outliers_are_found(count):
    e = gradients(count)
    errors = noise((2, count, 2), 0.05 * e.std())
    s = errors[1] - e
    wild = np.arange(0, count, 25)
    s[wild] += [0.7, -0.5]
    surface = fit_cloud(e + errors[0], s, np.eye(2))
    assert surface.noise == pytest.approx(0.05, rel=0.05)
    assert np.array_equal(surface.outliers, wild)


def test_exact_table_over_six_decades_is_passed_through():
    a = np.geomspace(1e-2, 1e4, 31)
    b = np.tanh(a / 30) + 1e-5 * a
    surface = fit_table(a[::-1], b[::-1], 3, np.eye(3))
    n = np.array([2, -1, 2]) / 3
    e, s, _ = surface.tangent(np.outer(a, n), -np.outer(b, n))
    assert np.array([e @ n, -s @ n]) == pytest.approx(np.array([a, b]), rel=1e-9)
    assert (surface.noise, len(surface.outliers)) == (0, 0)


def test_table_with_proportional_noise_is_right_in_every_decade():
    a = np.geomspace(1e-3, 1e3, 600)
    b = np.sqrt(a) * (1 + noise(600, 0.05))
    b[300] *= 20
    surface = fit_table(a, b, 2, np.eye(2))
    e, s, _ = surface.tangent(np.outer(a, [1, 0]), -np.outer(np.sqrt(a), [1, 0]))
    by_decade = (-s[:, 0] / np.sqrt(e[:, 0]) - 1).reshape(6, -1)
    assert np.sqrt(np.mean(by_decade**2, axis=1)).max() < 0.02
    assert 300 in surface.outliers


E = gradients(60)
POOR = {
    "one row": (E[:1], -E[:1]),
    "three rows": (E[:3], E[3:6]),
    "no flux": (E, 0 * E),
    "no gradient": (0 * E, E),
    "nothing": (0 * E, 0 * E),
    "one row repeated": (E[:1].repeat(40, axis=0), -E[:1].repeat(40, axis=0)),
    "eight rows repeated": (E[:8].repeat(20, axis=0), cubic(E[:8]).repeat(20, axis=0)),
    "on a line": (E[:, :1] * [1, 2], cubic(E[:, :1] * [1, 0])),
    "uphill": (E, E),
    "no law": (E, E[::-1]),
    "one huge row": (E, np.vstack([-E[1:], [1e30, 0]])),
}


@pytest.mark.parametrize("kind", ["cloud", "table"])
@pytest.mark.parametrize("name", POOR)
def test_poor_rows_still_give_a_definite_distance_everywhere(name, kind):
    e, s = POOR[name]
    fit = (
        fit_cloud(e, s, np.eye(2))
        if kind == "cloud"
        else fit_table(e[:, 0], -s[:, 0], 2, np.eye(2))
    )
    surface = pickle.loads(pickle.dumps(fit))
    sizes = np.array([0, 1e-12, 1, 1e12])[:, None]
    *centres, matrix = surface.tangent(sizes * E[:4], sizes * E[4:8])
    assert np.isfinite([*np.ravel(centres), surface.noise]).all()
    assert np.isfinite(np.linalg.cholesky(matrix)).all()


def test_table_that_rises_in_spite_of_its_noise_is_smoothed():
    a = np.geomspace(0.01, 10, 60)
    b = 2 * a * (1 + noise(60, 0.02))
    assert (np.diff(b) > 0).all()
    e, s, _ = fit_table(a, b, 2, np.eye(2)).tangent(np.outer(a, [1, 0]), np.outer(b, [-1, 0]))
    assert -s[:, 0] == pytest.approx(2 * e[:, 0], rel=0.01)


def test_repeated_runs_are_averaged_and_not_taken_for_steps():
    e = np.stack(np.meshgrid(*[np.linspace(-1, 1, 7)] * 2), axis=-1).reshape(-1, 2).repeat(40, 0)
    a = np.linspace(0, 1, 6).repeat(40)
    for surface in (
        fit_cloud(e, -2 * e + noise(e.shape, 0.05), np.eye(2)),
        fit_table(a, 2 * a + noise(a.shape, 0.05), 2, np.eye(2)),
    ):
        on_e, on_s = surface.at(gradients(50))
        assert on_s == pytest.approx(-2 * on_e, abs=0.03)
        assert surface.noise > 0.02


@pytest.mark.parametrize("offset", [0, 0.05])
def test_no_gradient_gives_no_flux_unless_the_rows_say_otherwise(offset):
    e = gradients(500)
    surface = fit_cloud(e, offset - e + noise(e.shape, 0.03), np.eye(2))
    on_e, on_s = surface.at(np.zeros((1, 2)))
    assert on_e + on_s == pytest.approx(offset, rel=0.15, abs=1e-12)


def test_slope_is_the_derivative_within_the_rows_and_beyond():
    e = gradients(300) @ K[2]
    graph = fit_cloud(e, cubic(e), np.eye(2)).graph
    p = gradients(40, seed=1) * np.geomspace(0.5, 200, 40)[:, None]
    differences = [(graph(p + h)[0] - graph(p - h)[0]) / 2e-4 for h in 1e-4 * np.eye(2)]
    assert graph(p)[1] == pytest.approx(np.stack(differences, axis=2), abs=1e-5)


def test_noise_in_the_columns_does_not_bend_a_tilted_layering():
    turn = np.array([[0.8, -0.6], [0.6, 0.8]])
    law, e = turn * [10, 0.5] @ turn.T, gradients(4000)
    pairs = np.array([e, -e @ law])
    pairs += noise(pairs.shape, 0.05) * pairs.std(axis=1, keepdims=True)
    weak = np.outer([-0.8, 0.8], turn[:, 1])
    on_e, on_s, _ = fit_cloud(*pairs, np.eye(2)).tangent(weak, -0.5 * weak)
    assert on_s @ turn[:, 1] == pytest.approx(-0.5 * on_e @ turn[:, 1], rel=0.04)


def test_two_branches_are_told_from_noise():
    e = gradients(600)
    noisy = -e + noise(e.shape, 0.05)
    assert fit_cloud(e, noisy, np.eye(2)).branching < 0.05
    noisy[::2] *= 3
    assert fit_cloud(e, noisy, np.eye(2)).branching > 0.5
