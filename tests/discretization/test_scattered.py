import pickle
import runpy

import numpy as np
import pytest
from support import ELEMENTS, EXAMPLES, SLAB, grid, slab, write_case

import ddopt
from ddopt import Scattered


def uniform(count, dim=2, seed=0):
    return np.random.default_rng(seed).uniform(0, 1, (count, dim))


def lattice(n):
    return (np.indices((n, n)).reshape(2, -1).T + 0.5) / n


def placed(places, values, interpolation, mesh, degree=0):
    """The data's gradient at the material points, and those."""
    rows = Scattered(places, values, interpolation)
    problem = slab(ddopt.Field(rows, [0] * mesh.dim, 1.0), mesh, degree=degree)
    return ddopt.discrete_system(problem).data_e, ddopt.solve(
        problem, ddopt.Unconstrained()
    ).positions


def warnings_of(problem):
    return list(ddopt.solve(problem, ddopt.Unconstrained()).warnings)


def survey(places, mesh=None, interpolation="mean"):
    flow = np.tile(np.eye(places.shape[1])[0], (len(places), 1))
    rows = (Scattered(places, sign * flow, interpolation) for sign in (-1, 1))
    return warnings_of(slab(ddopt.Field(*rows, 1.0), mesh or grid(2, 12)))


@pytest.mark.parametrize(("dim", "degree"), ELEMENTS)
@pytest.mark.parametrize("count", [60, 3000])
def test_the_mean_reproduces_polynomials_with_few_rows_or_many(dim, degree, count):
    def exact(x):
        return (1 + x @ np.arange(1, 1 + dim**2).reshape(dim, dim)) ** degree

    places = uniform(count, dim)
    found, x = placed(places, exact(places), "mean", grid(dim, 2), degree)
    assert found == pytest.approx(exact(x), rel=1e-9)


@pytest.mark.parametrize("degree", [0, 1])
def test_the_mean_is_the_least_squares_fit_of_a_cell(degree):
    places, values = uniform(400), uniform(400, seed=1)
    found, x = placed(places, values, "mean", grid(2, 1), degree)

    def terms(p):
        return np.column_stack([np.ones(len(p)), p])[:, : 1 + 2 * degree]

    for side in (1, -1):
        rows, points = (side * (p[:, 0] - p[:, 1]) > 0 for p in (places, x))
        fit = np.linalg.lstsq(terms(places[rows]), values[rows])[0]
        assert found[points] == pytest.approx(terms(x[points]) @ fit)


@pytest.mark.parametrize("dim", [2, 3])
def test_rows_on_sides_count_in_every_cell_there(dim):
    mesh = grid(dim, 3)
    assert placed(mesh.nodes, mesh.nodes, "mean", mesh)[0] == pytest.approx(mesh.centroids)


def test_rows_in_a_line_are_not_extrapolated_across_it():
    places = np.column_stack([np.linspace(0, 1, 200), 0.4 + 1e-4 * uniform(200)[:, 0]])
    found, _ = placed(places, uniform(200, seed=1), "mean", grid(2, 3), degree=2)
    assert 0 < found.min() < found.max() < 1


def test_the_survey_error_falls_with_the_root_of_the_rows():
    error = runpy.run_path(EXAMPLES / "benchmarks" / "survey.py")["error"]
    few, many = error(6_000, "mean", 0), error(96_000, "mean", 0)
    assert few / many == pytest.approx(4, rel=0.15)
    assert many == pytest.approx(0.6 / (96_000 / 576) ** 0.5, rel=0.1)


@pytest.mark.parametrize("interpolation", ["nearest", "linear"])
def test_unused_rows_are_named(interpolation):
    (said,) = survey(uniform(5000), interpolation=interpolation)
    assert 'interpolation = "mean"' in said
    assert not survey(uniform(300), interpolation=interpolation)


def test_rows_that_miss_the_mesh_are_named():
    rows = lattice(40)
    assert "only 1 of its 1,600 rows" in survey(100 * rows)[0]
    assert "rows lie in or near the mesh" in survey(rows / 0.3048)[0]
    assert "none of its 1,600 rows lie in or near the mesh" in survey(rows + 5e5)[0]
    hole = np.linalg.norm(rows - 0.5, axis=1) < 0.2
    for places in (rows / 1000, rows[rows.min(axis=1) < 0.5], rows[~hole], rows[rows[:, 0] < 0.8]):
        assert "do not cover the mesh" in survey(places)[0]
    top = uniform(2000, 3) * [1000, 1000, 3]
    assert "do not cover the mesh" in survey(top, ddopt.box([1000, 1000, 10], [4, 4, 4]))[0]


def test_ordinary_surveys_get_no_warning():
    rows = lattice(30)
    transects = np.array([(x, y) for x in np.linspace(0, 1, 6) for y in np.linspace(0, 1, 300)])
    sparse = [uniform(count, seed=seed) for count in (12, 40, 200) for seed in range(4)]
    for places in (
        lattice(2),
        2 * rows - 0.5,
        rows**3,
        transects,
        np.repeat(lattice(5), 20, 0),
        *sparse,
    ):
        assert not survey(places)
    boreholes = np.array([(*xy, z) for xy in 1000 * lattice(5) for z in np.linspace(0, 10, 30)])
    assert not survey(boreholes, ddopt.box([1000, 1000, 10], [6, 6, 2]))


@pytest.mark.parametrize("interpolation", ["nearest", "linear", "mean"])
def test_sources_and_conductivities_from_rows(tmp_path, interpolation):
    """Layers in series carry 1/(0.5/1 + 0.5/4), and all that a source gives flows out."""
    places = lattice(8) if interpolation != "linear" else grid(2, 16).centroids
    k, q = np.where(places[:, 0] < 0.5, 1, 4), 6 * places[:, 1]
    rows = np.column_stack([1000 * places, 100 * k, q])[::-1]
    np.savetxt(tmp_path / "d.csv", rows, delimiter=",", header="E,N,k,q", comments="")
    keys = f'file = "d.csv", columns = {{ x = "E", y = "N" }}, interpolation = "{interpolation}"'
    keys += ", scale = { x = 1e-3, y = 1e-3"
    text = SLAB + f'kind = "darcy"\nconductivity = {{ column = "k", {keys}, k = 0.01 }} }}\n'
    source = f'[equation]\nsource = {{ column = "q", {keys} }} }}'
    data, mesh = ddopt.Darcy(Scattered(places, k, interpolation)), grid(2, 2)
    for problem in (ddopt.load(write_case(tmp_path, text)), slab(data, mesh)):
        result = ddopt.solve(pickle.loads(pickle.dumps(problem)))
        assert result.boundary_flux["right"] == pytest.approx(1.6)
    in_python = slab(data, mesh, source=Scattered(places, q, interpolation))
    for problem in (ddopt.load(write_case(tmp_path, text + source)), in_python):
        assert sum(ddopt.solve(problem).boundary_flux.values()) == pytest.approx(3, rel=0.01)


def test_a_coefficient_with_a_row_for_each_cell_keeps_their_order(tmp_path):
    text = SLAB + 'kind = "darcy"\nconductivity = { file = "d.csv", column = "k" }'
    for step in (1, -1):
        rows = np.column_stack([grid(2, 2).centroids[::step], np.arange(1, 9)])
        np.savetxt(tmp_path / "d.csv", rows, delimiter=",", header="x,y,k", comments="")
        problem = ddopt.load(write_case(tmp_path, text))
        assert problem.data.conductivity.tolist() == list(range(1, 9))
        assert ["coordinates lie elsewhere" in n for n in problem.notes] == [True] * (step < 0)


@pytest.mark.parametrize("degree", [0, 1])
def test_a_case_file_and_python_place_rows_alike(tmp_path, degree):
    places, pairs = uniform(500), uniform(500, 4, seed=1) - [1, 0.5, 0, 0.5]
    rows = np.hstack([1000 * places, pairs])
    np.savetxt(tmp_path / "d.csv", rows, delimiter=",", header="x,y,ex,ey,sx,sy", comments="")
    text = SLAB.replace("[boundary]", f"degree = {degree}\n[boundary]")
    text += 'kind = "field"\nfile = "d.csv"\ninterpolation = "mean"\n'
    assert "`scale`" in warnings_of(ddopt.load(write_case(tmp_path, text)))[0]
    loaded = ddopt.load(write_case(tmp_path, text + "scale = { x = 1e-3, y = 1e-3 }"))
    assert not warnings_of(loaded)
    components = [Scattered(places, column, "mean") for column in pairs.T[:2]]
    data = ddopt.Field(components, Scattered(places, pairs[:, 2:], "mean"))
    direct = ddopt.solve(slab(data, grid(2, 2), degree=degree))
    assert ddopt.solve(loaded).objective == pytest.approx(direct.objective, rel=1e-8)


def test_a_region_averages_its_own_rows_only(tmp_path):
    places = uniform(40)
    k = np.where(places[:, :1] < 0.5, 1, 4)
    mesh = grid(2, 6)
    mesh = ddopt.Mesh(
        mesh.nodes, mesh.cells, mesh.boundaries, {"b": np.flatnonzero(mesh.centroids[:, 0] > 0.5)}
    )
    data = ddopt.Darcy(Scattered(places, k[:, 0], "mean"))
    result = ddopt.solve(slab(data, mesh, regions={"b": data}))
    assert result.boundary_flux["right"] == pytest.approx(1.6)


@pytest.mark.parametrize("interpolation", ["nearest", "mean"])
def test_matrices_components_and_boundary_values(interpolation):
    places = lattice(4)
    k = Scattered(places, np.tile([[3.0, 0], [0, 1]], (16, 1, 1)), interpolation)
    one = Scattered(places, np.ones(16), interpolation)
    drop = Scattered([[0, 0], [0, 1]], [2, 2])
    for data in (
        ddopt.Darcy(k),
        ddopt.Darcy([[3, 0], [0, one]]),
        ddopt.Field([one, 0], [6, 0], one),
    ):
        result = ddopt.solve(slab(data, drop=drop), ddopt.Unconstrained())
        assert result.boundary_flux["right"] == pytest.approx(6)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: Scattered(lattice(2), [1, 2]), "4 places and 2 values"),
        (lambda: Scattered([1, 2], [1, 2]), "a row .x, y"),
        (lambda: Scattered(lattice(2), [1, 2, np.nan, 4]), "not finite in row 3"),
        (lambda: Scattered(lattice(1), [1], "means"), "Did you mean 'mean'"),
        (lambda: slab(ddopt.Darcy(Scattered([[0, 0, 0]], [1]))), "mesh is 2D"),
        (lambda: slab(ddopt.Darcy(Scattered([[0, 0], [1, 1]], [1, 2], "linear"))), "too few"),
        (lambda: slab(ddopt.Darcy(1), drop=Scattered([[0, 0]], [1], "mean")), "needs cells"),
        (lambda: slab(ddopt.Darcy(1), source=Scattered(lattice(2), lattice(2))), "source"),
        (lambda: slab(ddopt.Field(Scattered(lattice(2), np.ones(4)), [1, 0])), "gradient"),
    ],
)
def test_bad_rows_are_refused(make, cause):
    with pytest.raises(ddopt.InputError, match=cause):
        ddopt.solve(make())
