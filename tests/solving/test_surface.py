"""fit = "surface", against laws that are known."""

import functools
import runpy
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pyomo.environ as pyo
import pytest
from support import EXAMPLES, SLAB, grid, slab, summary_in, write_case

import ddopt

laws = SimpleNamespace(**runpy.run_path(str(EXAMPLES / "benchmarks" / "laws.py")))
CELLS = {2: 8, 3: 3}


@functools.cache
def truth(name):
    dim, law = laws.LAWS[name]
    return laws.classical(law, ddopt.discrete_system(laws.problem(ddopt.Darcy(1), dim, CELLS[dim])))


def cloud(name, count, fit="surface", **noise):
    dim, law = laws.LAWS[name]
    rows = laws.rows(law, truth(name), count, **noise)
    return laws.problem(ddopt.Points(*rows, fit=fit), dim, CELLS[dim])


def error(result, name):
    return laws.error((result.e, result.s), truth(name), result.weights)


def warnings(result):
    return " ".join(result.warnings)


@pytest.mark.parametrize(("name", "limit"), [("threshold", 0.015), ("mixed, 3D", 0.02)])
def test_error_falls_as_noisy_rows_grow_and_few_rows_are_warned_of(name, limit):
    few, many = (ddopt.solve(cloud(name, n, noise=0.05, outliers=0.05)) for n in (100, 30_000))
    assert error(many, name) < limit < error(few, name) / 3
    assert error(few, name) / 3 < few.uncertainty < 3 * error(few, name)
    assert "Add rows" in warnings(few)
    assert (warnings(many), many.settled) == ("", True)
    figures = {"rows": 30_000, "noise": 0.05, "outliers": 1500}
    assert many.surfaces == {"data": pytest.approx(figures, rel=0.05)}
    assert np.mean(many.outlier_rows["data"] < 1500) > 0.99


def test_nearest_rows_say_how_far_they_are_from_the_surface():
    result = ddopt.solve(cloud("anisotropic", 300, "nearest", noise=0.05))
    assert result.fit_difference == pytest.approx(error(result, "anisotropic"), rel=0.15)
    assert f"differs by {result.fit_difference:.0%}" in warnings(result)
    assert 'fit = "surface"' in warnings(result)


@pytest.mark.parametrize(
    ("fit", "count"), [("surface", 21), ("surface", 10_000), ("nearest", 10_000)]
)
def test_exact_threshold_table_gives_the_classical_solution(fit, count):
    a = np.linspace(0, 4, count)
    result = ddopt.solve(laws.problem(ddopt.Table(a, laws.threshold(a), fit=fit), 2, CELLS[2]))
    assert error(result, "threshold") < 1e-3
    assert warnings(result) == ""


@pytest.mark.parametrize("drop", [0.5, 40, 3000])
@pytest.mark.parametrize("metric", [None, 1.0])
def test_saturating_table_gives_its_own_flux_in_any_metric(drop, metric):
    a = np.geomspace(0.1, 1e4, 30)
    b = np.tanh(a / 30) + 1e-5 * a
    result = ddopt.solve(slab(ddopt.Table(a, b, metric, fit="surface"), drop=drop))
    assert result.boundary_flux["right"] == pytest.approx(np.interp(drop, a, b), rel=1e-6)


def test_flow_at_rest_stays_at_rest_over_noisy_rows():
    result = ddopt.solve(slab(cloud("Forchheimer", 200, noise=0.05).data, drop=0))
    assert np.abs(result.s).max() < 1e-12
    assert warnings(result) == ""


def offset_law():
    """s = −e + (−1, 0), which runs uphill in a slab with a drop under 1."""
    e = np.random.default_rng(0).uniform(-2, 2, (40, 2))
    return slab(ddopt.Points(e, -e - [1, 0], 1.0, fit="surface"), grid(2, 2), drop=0.8)


@pytest.mark.parametrize(
    ("formulation", "flux"),
    [
        (ddopt.Unconstrained(), -0.2),
        (ddopt.Hard(), 0),
        (ddopt.Complementarity(), 0),
        (ddopt.Penalty(0.05), -0.12),
        (ddopt.Complementarity(0.05), -0.12),
        (ddopt.Smoothed(0.05, 1e-4), -0.12),
    ],
    ids=lambda value: getattr(value, "label", ""),
)
def test_every_formulation_has_its_closed_form(formulation, flux):
    """The squared distance is (s + 0.2)²/4, and the penalty is −0.8 R s."""
    result = ddopt.solve(offset_law(), formulation)
    assert result.s == pytest.approx(np.tile([flux, 0], (8, 1)), abs=2e-4)
    assert result.distance_squared == pytest.approx((flux + 0.2) ** 2 / 4, abs=2e-5)
    assert result.data_s == pytest.approx(-result.data_e - [1, 0], abs=1e-4)
    assert (result.settled, result.lower_bound) == (True, None)


def test_regions_mix_both_fits_and_a_law():
    mesh = grid(2, 6)
    layers = {
        name: np.flatnonzero(mesh.centroids[:, 0] // (1 / 3) == i) for i, name in enumerate("abc")
    }
    a = np.linspace(0, 3, 400)
    regions = {
        "a": ddopt.Table(a, a**2, fit="surface"),
        "b": ddopt.Table(a, 2 * a, interpolate=True),
        "c": ddopt.Darcy(4),
    }
    # A flux of 4 takes the gradients 2, 2 and 1.
    result = ddopt.solve(slab(None, replace(mesh, regions=layers), drop=5 / 3, regions=regions))
    assert result.boundary_flux["right"] == pytest.approx(4, rel=1e-4)
    assert list(result.surfaces) == ["data.regions.a"]


def test_changed_model_follows_the_surface_to_another_state():
    a = np.linspace(0, 4, 200)
    problem = slab(ddopt.Table(a, a**2, fit="surface"), grid(2, 2))
    model = ddopt.build(problem, unknown_heads=["left"])
    model.demand = pyo.Constraint(expr=model.outflow["right"] == 9)
    result = ddopt.solve(model)
    assert pyo.value(model.head["left"]) == pytest.approx(3, rel=1e-4)
    assert ddopt.extract(model).surfaces == result.surfaces != {}
    assert ddopt.solve(ddopt.build(problem)).boundary_flux["right"] == pytest.approx(1, rel=1e-4)


E = np.random.default_rng(0).uniform(-2, 2, (600, 2))
A = np.abs(E[:, 0])
BRANCH = np.where(np.arange(600) % 2, 1.0, 3.0)


@pytest.mark.parametrize(
    "data",
    [
        ddopt.Points(E, -BRANCH[:, None] * E, fit="surface"),
        ddopt.Table(A, BRANCH * A, fit="surface"),
        ddopt.Table(A, A * np.exp(-A * A), fit="surface"),
        ddopt.Points(E, E[::-1], fit="surface"),
    ],
    ids=["two branches", "two branches in a table", "falling", "no law"],
)
def test_rows_that_no_graph_fits_are_sent_to_the_nearest_rows(data):
    result = ddopt.solve(slab(data), ddopt.Unconstrained(), check=False)
    assert 'nearest rows (fit = "nearest")' in warnings(result)
    assert "graph fits" in warnings(result)


def test_case_file_and_stored_result(tmp_path):
    a = np.linspace(0.01, 2, 200)
    b = 3 * a + 0.05 * np.random.default_rng(0).standard_normal(200)
    b[70] = -4
    np.savetxt(tmp_path / "t.csv", np.c_[a, b], delimiter=",", header="gradient,flux", comments="")
    case = SLAB + 'kind = "table"\nfile = "t.csv"\nfit = '
    result = ddopt.solve(ddopt.load(write_case(tmp_path, case + '"surface"')))
    assert result.boundary_flux["right"] == pytest.approx(3, rel=0.005)
    assert "1 as outliers (row 71)" in " ".join(result.notes)
    result.save(tmp_path / "out")
    stored = ddopt.load_result(tmp_path / "out")
    assert stored.surfaces == summary_in(tmp_path / "out")["surfaces"] == result.surfaces
    assert (stored.outlier_rows["data"].tolist(), stored.settled) == ([70], True)
    with pytest.raises(ddopt.InputError, match="Did you mean 'surface'"):
        ddopt.load(write_case(tmp_path, case + '"surfce"'))
    with pytest.raises(ddopt.InputError, match="Choose from: nearest, surface"):
        ddopt.Points(E, E, fit="spline")


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize(("fit", "is_solved"), [("surface", False), ("nearest", True)])
def test_exact_rows_with_a_reversed_sign_are_named_and_nothing_overflows(fit, is_solved):
    e = np.random.default_rng(0).standard_normal((500, 2))
    result = ddopt.solve(slab(ddopt.Points(e, 2 * e, fit=fit), grid(2, 4)), check=False)
    assert (result.status == "solved") == is_solved
    assert "sign_reversed" in [warning.code for warning in result.warnings]
