"""Observations in the solve: against dense algebra, and on every path."""

from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest
import scipy.linalg
from support import ELEMENTS, grid, slab

import ddopt

CELLS = [1, 30, 12, 19]
RANDOM = np.random.default_rng(0)
ROWS = np.linspace(0, 4, 41)
CLOUD = RANDOM.uniform(-3, 3, (3000, 2))


def bowed(dim=2, level=0.0):
    """Readings of a flow from left to right that is not uniform, with some left out."""
    places = np.array([[0.3, 0.3, 0.4], [0.55, 0.7, 0.6], [0.8, 0.35, 0.3]])[:, :dim]
    flux, gradient = np.full((2, 3, dim), np.nan)
    flux[0, 0], flux[1], gradient[2, 1] = 1.2, [0.9, 0.1, 0][:dim], 0.1
    head = level + np.array([0.76, np.nan, 0.24])
    error = {"head": 0.005, "gradient": 0.02, "flux": np.array([0.02, 0.03, np.nan])}
    return ddopt.Observed(places, head=head, gradient=gradient, flux=flux, error=error)


def uphill(kind):
    """Readings at the centroids of four cells that make the solution without the law break it."""
    mesh = grid(2, 4)
    e, s = 0.3 * np.random.default_rng(1).standard_normal((2, 32, 2))
    data = (
        ddopt.Darcy(2.0) if kind == "darcy" else ddopt.Field(e - [1, 0], 2 * np.add(s, [1, 0]), 2.0)
    )
    head, gradient, flux = np.full(4, np.nan), *np.full((2, 4, 2), np.nan)
    head[:2] = 101 - mesh.centroids[CELLS[:2], 0] + [0.04, -0.03]
    gradient[2], flux[2], flux[3, 0] = [-1, 0], [-0.6, 0], 2.5
    error = {"head": 0.01, "gradient": 0.05, "flux": 0.1}
    observed = ddopt.Observed(
        mesh.centroids[CELLS], head=head, gradient=gradient, flux=flux, error=error, radius=0
    )
    sides = {"left": ddopt.Head(101), "right": ddopt.Head(100)}
    return ddopt.Problem(mesh, data, sides, observed=[observed])


class Dense:
    """The objective of `uphill` as ½|Rx − r|² in x = (u, s), from the problem without readings."""

    def __init__(self, problem, weight):
        self.system = system = ddopt.discrete_system(replace(problem, observed=()))
        nodes, w = len(system.heads), np.repeat(system.weights, 2)
        u, self.s = np.vsplit(np.eye(nodes + len(w)), [nodes])
        self.e, self.w, root = system.gradient.toarray() @ u, w, np.sqrt(w)[:, None]
        if isinstance(problem.data, ddopt.Darcy):
            rows, targets = [root * (self.s + 2 * self.e) / 2], [0 * w]
        else:
            rows = [root * self.e * 2**0.5, root * self.s / 2**0.5]
            targets = [
                np.sqrt(2 * w) * system.data_e.ravel(),
                np.sqrt(w / 2) * system.data_s.ravel(),
            ]
        (observed,) = problem.observed
        heads, at = u[problem.mesh.cells[CELLS]].mean(axis=1), 2 * np.array(CELLS)
        models = np.vstack([heads, self.e[at], self.e[at + 1], self.s[at], self.s[at + 1]])
        values = np.r_[observed.head, *observed.gradient.T, *observed.flux.T]
        errors, read = np.repeat([0.01, 0.05, 0.05, 0.1, 0.1], 4), ~np.isnan(values)
        self.readings = (models / errors[:, None])[read], (values / errors)[read]
        self.R = np.vstack([*rows, weight**0.5 * self.readings[0]])
        self.r = np.concatenate([*targets, weight**0.5 * self.readings[1]])
        balance = (system.gradient.T @ (w[:, None] * self.s))[system.balanced]
        equations = np.vstack([u[system.fixed], balance])
        given = np.r_[system.heads[system.fixed], np.zeros(len(balance))]
        self.x0, self.free = np.linalg.pinv(equations) @ given, scipy.linalg.null_space(equations)

    def objective(self, x):
        return np.sum((self.R @ x - self.r) ** 2) / 2

    def least(self, multiplier):
        """The minimizer and the minimum of the objective plus ∫λ e·s."""
        cross = self.e.T @ ((self.w * np.repeat(multiplier, 2))[:, None] * self.s)
        hessian = self.R.T @ self.R + cross + cross.T
        reduced = self.free.T @ hessian @ self.free
        assert np.linalg.eigvalsh(reduced).min() > 0
        slope = self.free.T @ (hessian @ self.x0 - self.R.T @ self.r)
        x = self.x0 - self.free @ np.linalg.solve(reduced, slope)
        return x, self.objective(x) + x @ cross @ x


@pytest.mark.parametrize("kind", ["field", "darcy"])
def test_solution_weight_and_bound_are_those_of_dense_algebra(kind):
    problem = uphill(kind)
    free, hard = ddopt.solve(problem, ddopt.Unconstrained()), ddopt.solve(problem)
    dense = Dense(problem, free.observed_weight)
    x, least = dense.least(np.zeros(32))
    assert np.r_[free.u, free.s.ravel()] == pytest.approx(x, abs=1e-7)
    assert free.objective == pytest.approx(least, rel=1e-8)
    misfits = dense.readings[0] @ x - dense.readings[1]
    assert np.concatenate([r.misfit for r in free.observed]) == pytest.approx(misfits, abs=1e-5)
    assert np.sqrt(np.mean(misfits**2)) == pytest.approx(1, abs=2e-3)

    assert free.violating_cells > hard.violating_cells == 0
    assert hard.observed_weight == free.observed_weight
    assert hard.objective == pytest.approx(dense.objective(np.r_[hard.u, hard.s.ravel()]), rel=1e-8)
    assert hard.globally_optimal
    assert hard.objective > 1.001 * least
    assert hard.lower_bound == pytest.approx(dense.least(hard.multiplier)[1], rel=1e-6)


@pytest.mark.parametrize("kind", ["field", "darcy"])
def test_discrete_system_holds_the_whole_objective(kind):
    problem = uphill(kind)
    result, system = ddopt.solve(problem, ddopt.Unconstrained()), ddopt.discrete_system(problem)
    z = np.hstack([result.e, result.s]) - system.centre
    local = np.einsum("p,pi,pij,pj", system.weights, z, system.form, z) / 2
    assert local + system.coupling(result.u) == pytest.approx(result.objective, rel=1e-7)
    assert system.darcy.all() == (kind == "darcy") == system.darcy.any()


def test_results_and_model_keep_the_materials_data_apart():
    problem = uphill("field")
    result, model, data = ddopt.solve(problem), ddopt.build(problem), problem.data
    assert result.data_e == pytest.approx(data.gradient)
    assert result.data_s == pytest.approx(data.flux)
    assert [p.value for p in model.data_s.values()] == pytest.approx(data.flux.ravel())
    assert result.violating_data_cells == ((data.gradient * data.flux).sum(axis=1) > 0).sum()
    misfit = sum(r.misfit @ r.misfit for r in result.observed) * result.observed_weight / 2
    assert result.weights @ result.local_distance + misfit == pytest.approx(result.objective)


@pytest.mark.parametrize("kind", ["field", "darcy"])
def test_every_formulation_and_path_reaches_one_optimum(kind):
    problem = uphill(kind)
    hard = ddopt.solve(problem)
    others = [
        ddopt.solve(problem, strategy="direct"),
        ddopt.solve(problem, ddopt.Penalty(50)),
        ddopt.solve(problem, ddopt.Complementarity()),
        ddopt.solve(problem, ddopt.Complementarity(), strategy="direct"),
        ddopt.solve(ddopt.build(problem)),
    ]
    changed = ddopt.build(problem, start=hard)
    changed.slack_cap = pyo.Constraint(expr=changed.outflow["right"] <= 100)
    plain = ddopt.build(problem)
    pyo.SolverFactory("ddopt_ipopt").solve(plain)
    assert pyo.value(plain.objective) == pytest.approx(hard.objective, rel=1e-6)
    for other in [*others, ddopt.solve(changed), ddopt.extract(plain)]:
        assert other.objective == pytest.approx(hard.objective, rel=1e-6)
        assert other.observed_weight == hard.observed_weight
    smoothed = ddopt.solve(problem, ddopt.Smoothed(50, 1e-4))
    assert smoothed.objective == pytest.approx(hard.objective, rel=0.02)


@pytest.mark.parametrize(("dim", "degree"), ELEMENTS)
def test_every_element_fits_to_one_error(dim, degree):
    problem = slab(ddopt.Darcy(1.0), grid(dim, 7 - 2 * dim + 1), degree=degree, observed=bowed(dim))
    result = ddopt.solve(problem)
    assert result.globally_optimal
    assert np.sqrt(np.mean(np.concatenate([r.misfit for r in result.observed]) ** 2)) == (
        pytest.approx(1, abs=0.01)
    )


MEASURED = {
    "table": ddopt.Table(ROWS, ROWS, interpolate=True),
    "points": ddopt.Points(CLOUD, -CLOUD),
    "surface": ddopt.Points(CLOUD, -CLOUD, fit="surface"),
}


@pytest.mark.parametrize("kind", MEASURED)
def test_measured_rows_of_darcys_law_give_its_answer(kind):
    darcy = ddopt.solve(slab(ddopt.Darcy(1.0), observed=bowed()))
    problem = slab(MEASURED[kind], observed=bowed())
    result = ddopt.solve(problem)
    assert result.observed_misfit == pytest.approx(1, abs=0.1)
    assert result.u == pytest.approx(darcy.u, abs=0.03 if kind == "points" else 0.01)
    assert result.data_s == pytest.approx(-result.data_e, abs=0.02)

    changed = ddopt.build(problem)
    changed.slack_cap = pyo.Constraint(expr=changed.outflow["right"] <= 100)
    for model in (ddopt.build(problem), changed):
        again = ddopt.solve(model)
        assert again.observed_weight == result.observed_weight
        assert again.objective == pytest.approx(result.objective, rel=0.1)
        assert pyo.value(model.objective) == pytest.approx(again.objective, rel=1e-6)


def test_units_and_datum_change_nothing():
    observed = bowed()
    plain = ddopt.solve(slab(ddopt.Darcy(1.0), observed=observed))
    factors = {"head": 1, "gradient": 1e-3, "flux": 1e-9}
    other = ddopt.Observed(
        1e3 * observed.places,
        head=observed.head + 1e5,
        gradient=1e-3 * observed.gradient,
        flux=1e-9 * observed.flux,
        error={key: factors[key] * error for key, error in observed.error.items()},
    )
    sides = {"left": ddopt.Head(1e5 + 1), "right": ddopt.Head(1e5)}
    mesh = ddopt.rectangle([1e3, 1e3], [4, 4])
    problem = ddopt.Problem(mesh, ddopt.Darcy(1e-6), sides, observed=[other])
    changed = ddopt.build(problem)
    changed.slack_cap = pyo.Constraint(expr=changed.outflow["right"] <= 100)
    for result in (ddopt.solve(problem), ddopt.solve(changed)):
        assert result.u - 1e5 == pytest.approx(plain.u, abs=1e-6)
        assert result.objective == pytest.approx(1e-6 * plain.objective, rel=1e-5)


@pytest.mark.parametrize(("dim", "degree"), ELEMENTS)
def test_readings_that_agree_change_nothing_even_at_the_boundary(dim, degree):
    places = np.vstack([np.zeros(dim), np.random.default_rng(2).uniform(0, 1, (40, dim))])
    places[1:9, 1] = 1
    flux = np.tile(np.eye(dim)[0], (41, 1))
    observed = ddopt.Observed(places, head=1 - places[:, 0], flux=flux, error=1e-7, radius=0.45)
    result = ddopt.solve(slab(ddopt.Darcy(1.0), grid(dim, 2), degree=degree, observed=observed))
    assert result.observed_weight == 0
    assert max(np.abs(r.misfit).max() for r in result.observed) < 0.1
    assert not result.warnings


def test_no_reading_holds_across_a_wall():
    """Two channels that do not touch, in which the water flows in opposite directions."""
    one = ddopt.rectangle([1, 0.5], [8, 4])
    nodes = np.vstack([one.nodes, np.add(one.nodes, [0, 0.501])])
    mesh = ddopt.Mesh(nodes, np.vstack([one.cells, one.cells + len(one.nodes)]))
    head = lambda x, y: np.where(y < 0.5005, 1 - x, 5 + x)  # noqa: E731
    sides = {"ends": ddopt.Head(head, where=lambda x, y: np.abs(x - 0.5) > 0.499)}
    observed = ddopt.Observed([[0.4, 0.45]], head=[0.6], flux=[[1, 0]], error=1e-6, radius=0.3)
    result = ddopt.solve(ddopt.Problem(mesh, ddopt.Darcy(1.0), sides, observed=observed))
    assert [r.computed[0] for r in result.observed] == pytest.approx([0.6, 1, 0], abs=1e-9)
    assert result.observed_weight == 0


def test_repeated_readings_count_as_their_weighted_mean():
    twice = ddopt.Observed([[0.4, 0.4]] * 2, head=[0.70, 0.725], error=[0.015, 0.02])
    once = ddopt.Observed([[0.4, 0.4]], head=[0.709], error=0.012)
    first, second = (ddopt.solve(slab(ddopt.Darcy(1.0), observed=o)) for o in (twice, once))
    assert first.u == pytest.approx(second.u, abs=1e-9)
    assert second.observed[0].computed == pytest.approx(0.709 - 0.012, abs=2e-5)


def velocities(error, noise=0.05, mesh=None):
    places = grid(2, 8).centroids
    flux = [1, 0] + noise * np.random.default_rng(3).standard_normal(places.shape)
    observed = ddopt.Observed(places, flux=flux, error=error)
    return slab(ddopt.Darcy(0.7), mesh or grid(2, 8), observed=observed)


def test_understated_errors_get_a_warning_and_honest_ones_none():
    assert not ddopt.solve(velocities(0.05)).warnings
    result = ddopt.solve(velocities(0.005))
    assert "understated" in result.warnings[0]
    assert np.average(result.s, axis=0, weights=result.weights) == pytest.approx([1, 0], abs=0.03)


def test_rows_that_contradict_each_other_within_a_cell_get_a_warning():
    observed = ddopt.Observed([[0.4, 0.4]] * 4, head=[0.55, 0.65, 0.56, 0.64], error=0.002)
    (warning,) = ddopt.solve(slab(ddopt.Darcy(1.0), observed=observed)).warnings
    assert "understated" in warning


def test_a_head_far_above_every_boundary_gets_a_warning():
    observed = ddopt.Observed([[0.5, 0.5]], head=[1.5], error=0.005)
    result = ddopt.solve(slab(ddopt.Darcy(1.0), observed=observed))
    assert any("away from the material's data" in warning for warning in result.warnings)


def test_readings_that_break_the_law_get_a_warning_under_it():
    observed = ddopt.Observed([[0.4, 0.45]], gradient=[[-1, 0]], flux=[[-0.5, 0]], error=0.01)
    problem = slab(ddopt.Darcy(1.0), observed=observed)
    assert not ddopt.solve(problem, ddopt.Unconstrained()).warnings
    assert "conflict with the law" in ddopt.solve(problem).warnings[0]


def test_heads_are_refused_only_where_the_head_floats():
    sides = {"left": ddopt.Flux(-1), "right": ddopt.Flux(1)}
    problem = ddopt.Problem(grid(2, 4), ddopt.Darcy(1.0), sides, observed=bowed())
    with pytest.raises(ddopt.InputError, match=r"head in row 1 .* no fixed head"):
        ddopt.solve(problem)
    result = ddopt.solve(replace(problem, observed=replace(bowed(), head=None)))
    assert result.observed_misfit == pytest.approx(1, abs=0.01)


def test_a_wild_reading_is_named():
    problem = velocities(0.05)
    problem.observed[0].flux[70, 0] = 2.0
    assert any("in row 71" in warning for warning in ddopt.solve(problem).warnings)


def test_true_heads_in_a_cone_and_at_a_kink_are_no_misfit():
    places = [[0.45, 0.3], [0.52, 0.8], [0.8, 0.55]]
    problem = slab(
        ddopt.Darcy(lambda x, y: np.where(x < 0.5, 1.0, 20.0)),
        grid(2, 12),
        wells={"pump": ddopt.Well([0.7, 0.5], -3.0)},
        probes=dict(zip("abc", places, strict=True)),
    )
    heads = list(ddopt.solve(problem).probes.values())
    observed = ddopt.Observed(places, head=heads, error=1e-6, radius=0.3)
    assert ddopt.solve(replace(problem, observed=observed)).observed_weight == 0


def test_a_flux_holds_only_in_its_own_layer():
    layers = ddopt.Darcy(lambda x, y: np.where(y < 0.5, 1.0, 20.0))
    observed = ddopt.Observed([[0.4, 0.45]], flux=[[1, 0]], error=1e-6, radius=0.3)
    assert ddopt.solve(slab(layers, grid(2, 8), observed=observed)).observed_weight == 0


def test_piezometers_correct_a_cone_of_depression():
    """Thiem's well in a graded mesh, with the transmissivity guessed 30% too high."""
    angles = np.arange(24) * np.pi / 12
    ring = np.column_stack([np.cos(angles), np.sin(angles)])
    outline, hole = ddopt.Outline(1000 * ring, "far"), ddopt.Outline(ring, "well")
    mesh = ddopt.polygon(outline, lambda x, y: 0.3 * np.hypot(x, y), holes=[hole])
    sides = {"far": ddopt.Head(0), "well": ddopt.Flux(1)}
    places = np.geomspace(2, 600, 24)[:, None] * ring[np.arange(24) * 7 % 24]
    thiem = np.log(np.linalg.norm(places, axis=1) / 1000)
    observed = ddopt.Observed(places, head=thiem, error=0.01)
    result = ddopt.solve(ddopt.Problem(mesh, ddopt.Darcy(1.3), sides, observed=observed))
    radius = np.linalg.norm(mesh.nodes, axis=1)
    assert np.abs(result.u - np.log(radius / 1000))[radius > 2].max() < 0.2  # of 1.4 without


def test_an_impossible_reading_is_named_and_the_others_are_still_fitted():
    observed = ddopt.Observed([[0.4, 0.4], [0, 0.5]], head=[0.7, 1.2], error=0.005)
    result = ddopt.solve(slab(ddopt.Darcy(1.0), observed=observed))
    assert result.observed[0].misfit == pytest.approx([-(2**0.5), -40], abs=0.01)
    assert "or the case is wrong" in result.warnings[0]
    assert "row 2, at (0, 0.5)" in result.notes[-1]
