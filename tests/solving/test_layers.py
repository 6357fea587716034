"""Layers and lenses with contrasts up to 1e12: each region's flux is right to its own scale."""

import decimal
from dataclasses import replace
from decimal import Decimal

import numpy as np
import pytest
from support import grid, slab

import ddopt
from ddopt.report.maps import violations

SHAPES = ["side by side", "in series", "wall", "sand lens", "clay lens"]
KINDS = ["darcy", "field", "field without a metric", "table", "table by surface", "cloud"]
NOISE = 0.02


def ground(shape, dim, contrast):
    """A mesh with the regions `sand` and `clay`, and K by cell."""
    mesh = grid(dim, 8 if dim == 2 else 4)
    x, y = mesh.centroids.T[:2]
    inside = (np.abs(mesh.centroids - 0.5) < 0.25).all(axis=1)
    clay = {
        "side by side": y > 0.5,
        "in series": x > 0.25,
        "wall": np.abs(x - 0.5) < 0.25,
        "sand lens": ~inside,
        "clay lens": inside,
    }[shape]
    regions = {"sand": np.flatnonzero(~clay), "clay": np.flatnonzero(clay)}
    return replace(mesh, regions=regions), np.where(clay, 1 / contrast, 1.0)


def true_gradient(mesh, conductivity):
    """Of the linear elements' solution for a unit drop from left to right, in 60 digits."""
    exact = np.vectorize(Decimal, otypes=[object])
    corners = np.concatenate([np.ones((*mesh.cells.shape, 1)), mesh.nodes[mesh.cells]], axis=2)
    slopes = exact(np.linalg.inv(corners)[:, 1:].round())  # whole numbers on these grids
    x, count = mesh.nodes[:, 0], len(mesh.nodes)
    with decimal.localcontext(prec=60):
        matrix = np.full((count, count), Decimal(0))
        for nodes, slope, k in zip(mesh.cells, slopes, exact(conductivity), strict=True):
            matrix[np.ix_(nodes, nodes)] += k * slope.T @ slope
        head, free = exact((x == 0) * 1.0), np.flatnonzero((x > 0) & (x < 1))
        system = np.column_stack([matrix[np.ix_(free, free)], -matrix[free] @ head])
        for i in range(len(free)):
            system[i] /= system[i, i]
            others = np.flatnonzero((system[:, i] != 0) & (np.arange(len(free)) != i))
            system[others] -= np.outer(system[others, i], system[i])
        head[free] = system[:, -1]
        return (slopes * head[mesh.cells][:, None]).sum(axis=2).astype(float)


def size(vectors):
    return np.sqrt(np.mean(np.sum(vectors**2, axis=1)))


def data_for(kind, e, k, rng):
    """Good data of one region, whose true gradients are `e` and whose conductivity is `k`."""
    reach = 1.5 * np.linalg.norm(e, axis=1).max()
    if kind.startswith("table"):
        sizes, fit = np.linspace(0, reach, 30), "surface" if "surface" in kind else "nearest"
        return ddopt.Table(sizes, k * sizes, interpolate=True, fit=fit)
    rows = rng.uniform(-reach, reach, (400, e.shape[1]))
    return ddopt.Points(rows, -k * rows, fit="surface")


def draw(seed):
    rng = np.random.default_rng(seed)
    shape, kind = SHAPES[seed % len(SHAPES)], KINDS[seed % len(KINDS)]
    dim, contrast = rng.choice([2, 3]), 10.0 ** rng.integers(13)
    mesh, k = ground(shape, dim, contrast)
    e = true_gradient(mesh, k)
    if kind == "darcy":
        problem = slab(ddopt.Darcy(k), mesh)
    elif kind.startswith("field"):
        noisy_e, noisy_s = e.copy(), -k[:, None] * e
        for cells in mesh.regions.values():
            for field in (noisy_e, noisy_s):
                field[cells] += NOISE * size(field[cells]) * rng.standard_normal(e[cells].shape)
        problem = slab(ddopt.Field(noisy_e, noisy_s, k if kind == "field" else None), mesh)
    else:
        data = {name: data_for(kind, e[at], k[at[0]], rng) for name, at in mesh.regions.items()}
        problem = slab(None, mesh, regions=data)
    return problem, -k[:, None] * e, contrast, 5 * NOISE if kind.startswith("field") else 0.01


@pytest.mark.parametrize("seed", range(len(SHAPES) * len(KINDS)))
def test_each_regions_flux_is_right_or_warned_of(seed):
    problem, flux, contrast, allowed = draw(seed)
    result = ddopt.solve(problem)
    regions = problem.mesh.regions.values()
    error = max(size(result.s[cells] - flux[cells]) / size(flux[cells]) for cells in regions)
    if contrast <= 1e8:
        assert not result.warnings
    assert error < allowed or {"zone_not_resolved", "budget_open"} & codes(result)


def codes(result):
    return {note.code for note in result.warnings}


def noisy_clay(contrast, noise_in_sand=0.0):
    mesh, k = ground("side by side", 2, contrast)
    noise = np.random.default_rng(0).standard_normal((2, len(k), 2))
    noise *= np.where(k < 1, 0.8, noise_in_sand)[:, None]
    return slab(ddopt.Field([-1, 0] + noise[0], k[:, None] * ([1, 0] + noise[1]), k), mesh), k


@pytest.mark.parametrize("law", [ddopt.Hard(), ddopt.Penalty(0.5)], ids=repr)
@pytest.mark.parametrize("noise_in_sand", [0.0, 0.8])
@pytest.mark.parametrize("contrast", [1e6, 1e8, 1e12])
def test_law_acts_in_a_clay_whatever_its_conductivity(contrast, noise_in_sand, law):
    """From a contrast of 1e4 on the sand does not feel the clay, whose flow then only scales."""
    mild, mild_k = noisy_clay(1e4, noise_in_sand)
    problem, k = noisy_clay(contrast, noise_in_sand)
    expected, result = ddopt.solve(mild, law), ddopt.solve(problem, law)
    assert not result.warnings
    assert result.s / k[:, None] == pytest.approx(expected.s / mild_k[:, None], abs=0.01)
    assert result.violating_cells == np.sum(result.power / k > 1e-6)
    assert result.violating_data_cells == expected.violating_data_cells > 5
    assert (result.violating_cells == 0) == (law == ddopt.Hard())


def test_clay_that_the_solver_cannot_resolve_is_warned_of():
    problem, k = noisy_clay(1e12)
    right, direct = ddopt.solve(problem), ddopt.solve(problem, strategy="direct")
    assert size((direct.s - right.s) / k[:, None]) > 0.1
    assert codes(direct) == {"zone_not_resolved"}


@pytest.mark.parametrize("fit", ["nearest", "surface"])
def test_curved_table_of_a_clay_is_followed_on_its_own_scale(fit):
    mesh, _ = ground("side by side", 2, 1)
    sides = {
        **slab(ddopt.Darcy(1)).boundary,
        "drain": ddopt.Head(0.3, "y > 0.99 and x > 0.4 and x < 0.8"),
    }
    sizes, clay, found = np.linspace(0, 8, 200), mesh.regions["clay"], []
    for k in (1e-3, 1e-9):
        table = ddopt.Table(sizes, k * (0.05 * sizes + sizes**3), interpolate=True, fit=fit)
        result = ddopt.solve(ddopt.Problem(mesh, ddopt.Darcy(1), sides, regions={"clay": table}))
        found.append(result.s[clay] / k)
    assert size(found[1] - found[0]) < 0.01 * size(found[0])


@pytest.mark.parametrize("noise", [0.05, 0.3, 1.0, 5.0])
@pytest.mark.parametrize("dim", [2, 3])
def test_noise_alone_is_not_taken_for_layers(dim, noise):
    mesh, along = grid(dim, 30 if dim == 2 else 6), np.eye(dim)[0]
    scatter = noise * np.random.default_rng(1).standard_normal((2, len(mesh.cells), dim))
    field = ddopt.Field(-along + scatter[0], 7 * (along + scatter[1]))
    assert np.ptp(ddopt.discrete_system(slab(field, mesh)).metric[:, 0, 0]) == 0


def with_noise_at(mesh, k, sides, cells):
    """Darcy's solution as field data, with 80% noise in some cells; and the hard solution."""
    flow = ddopt.solve(ddopt.Problem(mesh, ddopt.Darcy(k), sides))
    noise = 0.8 * cells[:, None] * np.random.default_rng(0).standard_normal((2, len(k), 2))
    e, s = (
        z + np.linalg.norm(z, axis=1)[:, None] * n
        for z, n in zip((flow.e, flow.s), noise, strict=True)
    )
    result = ddopt.solve(ddopt.Problem(mesh, ddopt.Field(e, s, k), sides))
    return result, result.power[cells].max() / np.abs(flow.power[cells]).mean()


def test_law_holds_in_a_quiet_sand_beyond_a_graded_clay():
    mesh = ddopt.rectangle([1, 1], [5, 40])
    y = mesh.centroids[:, 1]
    k = 1e6 ** -np.clip((0.4 - np.abs(y - 0.5)) / 0.35, 0, 1)
    sides = {"a": ddopt.Head(1, "x < 0.01 and y < 0.1"), "b": ddopt.Head(0, "x > 0.99 and y < 0.1")}
    result, uphill = with_noise_at(mesh, k, sides, y > 0.9)
    assert (result.violating_data_cells > 0, uphill < 1e-3, result.warnings) == (True, True, ())


@pytest.mark.parametrize("contrast", [1e8, 1e12])
def test_law_holds_in_the_sand_behind_a_wall_or_is_warned_of(contrast):
    mesh, k = ground("wall", 2, contrast)
    result, uphill = with_noise_at(mesh, k, slab(ddopt.Darcy(1)).boundary, k == 1)
    assert codes(result) == (set() if uphill < 1e-3 else {"zone_not_resolved"})
    assert uphill < 1e-3 or contrast > 1e8


def test_layered_water_at_rest_gets_no_warning():
    mesh, k = ground("wall", 2, 1e4)
    filling = {"source": 1e-3, "storage": 0.1, "time": ddopt.Time(1, 2, initial=10)}
    for terms in (filling, {"reaction": 0.3, "source": 0.3 * 103.7}):
        assert not ddopt.solve(ddopt.Problem(mesh, ddopt.Darcy(k), **terms)).warnings


@pytest.mark.parametrize(("turn", "noise_in_sand"), [(0.7, 0.03), (0.0, 0.8)])
def test_layers_are_found_despite_anisotropy_or_a_noisy_sand(turn, noise_in_sand):
    mesh, k = ground("side by side", 2, 100)
    noise = np.random.default_rng(0).standard_normal((2, len(k), 2))
    noise *= np.where(k < 1, 0.03, noise_in_sand)[:, None]
    field = ddopt.Field([-np.cos(turn), np.sin(turn)] + noise[0], k[:, None] * ([1, 0] + noise[1]))
    metric = ddopt.discrete_system(slab(field, mesh)).metric[:, 0, 0]
    assert metric[k < 1] == pytest.approx(0.01, rel=0.1)
    assert np.median(metric[k == 1]) == pytest.approx(1, rel=0.3)


def test_violations_in_a_clay_are_stored_and_mapped(tmp_path):
    problem, k = noisy_clay(1e10)
    ddopt.solve(problem, ddopt.Unconstrained()).save(tmp_path)
    result = ddopt.load_result(tmp_path)
    uphill = result.power / k > 1e-6
    assert uphill.any()
    assert np.array_equal(result.violating, uphill)
    assert np.array_equal(violations(result) > 0, uphill)
