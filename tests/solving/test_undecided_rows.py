"""Rows that cannot decide the flow get a warning, and rows that can get none."""

from dataclasses import replace

import numpy as np
import pytest
from support import grid, slab

import ddopt

FITS = ["nearest", "surface"]


def cloud(sizes, flux, dim=2, **more):
    """Rows of an isotropic law, in random directions."""
    ways = np.random.default_rng(5).standard_normal((len(sizes), dim))
    ways /= np.linalg.norm(ways, axis=1, keepdims=True)
    return ddopt.Points(sizes[:, None] * ways, -flux[:, None] * ways, **more)


def rows(kind, sizes, flux, fit):
    if kind == "table":
        return ddopt.Table(sizes, flux, fit=fit, interpolate=True)
    return cloud(sizes, flux, dim={"2D": 2, "3D": 3}[kind], fit=fit)


def solved(data, drop=1.0):
    mesh = grid(3, 1) if data.gradient.shape[1:] == (3,) else grid(2, 2)
    return ddopt.solve(slab(data, mesh, drop=drop), ddopt.Unconstrained(), check=False)


def said(result):
    return {(note.code, note.subject) for note in result.warnings}


HIGH = np.linspace(3, 5, 80)
HOLES = {
    "below the rows": (HIGH, lambda a: a),
    "between a row of zeros and a bend": (np.append(0, HIGH), np.cbrt),
    "between two series": (np.append(np.linspace(0, 0.2, 40), HIGH.repeat(2)), lambda a: a),
}


@pytest.mark.parametrize("fit", FITS)
@pytest.mark.parametrize("kind", ["table", "2D", "3D"])
@pytest.mark.parametrize("hole", HOLES)
def test_state_in_a_hole_is_outside_the_data(hole, kind, fit):
    sizes, law = HOLES[hole]
    result = solved(rows(kind, 1e-3 * sizes, 1e-7 * law(sizes), fit), drop=1e-3)
    assert result.outside_data_share == pytest.approx(1)
    assert ("outside_data", "data") in said(result)


def test_coarse_table_is_in_doubt_only_if_it_bends():
    a = np.array([0, 4, 9, 16, 25])
    assert said(solved(ddopt.Table(a, a**0.5, fit="surface"))) == {("outside_data", "data")}
    straight = solved(ddopt.Table(a, 2 * a, fit="surface"))
    assert (straight.boundary_flux["right"], said(straight)) == (pytest.approx(2), set())


def test_state_near_the_end_of_a_bent_gap_is_outside():
    a = np.append(np.linspace(0, 0.2, 20), np.linspace(1.15, 3, 40))
    result = solved(ddopt.Table(a, a**3, interpolate=True))
    assert result.boundary_flux["right"] > 1.25  # for a true flux of 1
    assert said(result) == {("outside_data", "data")}


@pytest.mark.parametrize("degrees", [0, 20, 45])
def test_direction_that_was_not_measured_is_outside_whatever_the_axes(degrees):
    """The rows fill a strip along the diagonal, whose bounding box holds both flows."""
    cos, sin = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    turn = np.array([[cos, -sin], [sin, cos]])
    e = np.random.default_rng(0).uniform(-1, 1, (80, 2)) @ [[2, 2], [-0.2, 0.2]] @ turn.T
    data = ddopt.Points(e, -3 * e, fit="surface")
    for direction, share in (([1, 1], 0), ([1, -1], 1)):
        head = "{}*x + {}*y".format(*(turn @ direction))
        sides = dict.fromkeys(grid(2, 2).boundaries, ddopt.Head(head))
        result = ddopt.solve(ddopt.Problem(grid(2, 2), data, sides))
        assert result.outside_data_share == pytest.approx(share)


@pytest.mark.parametrize("kind", ["table", "2D", "3D"])
@pytest.mark.parametrize("drop", [0, 1e-8])
def test_straight_rows_around_zero_cover_any_small_gradient(kind, drop):
    sizes = 2 * np.linspace(0, 1, 60) ** 0.5
    result = solved(rows(kind, sizes, 5 * sizes, "surface"), drop)
    assert result.boundary_flux["right"] == pytest.approx(5 * drop, rel=1e-6, abs=1e-14)
    assert (result.outside_data_share, said(result)) == (0, set())


@pytest.mark.parametrize("kind", ["table", "2D", "3D"])
@pytest.mark.parametrize(
    ("every", "factor", "fit"), [(2, 4, "nearest"), (2, 1.7, "nearest"), (10, 4, "surface")]
)
def test_rows_of_two_materials_are_warned_of(every, factor, fit, kind):
    random = np.random.default_rng(1)
    sizes = random.uniform(0, 2, 200)
    flux = 1e-6 * sizes * (1 + 0.02 * random.standard_normal(200))
    flux[::every] *= factor
    assert ("no_single_graph", "data") in said(solved(rows(kind, sizes, flux, fit)))


def test_steep_law_is_not_taken_for_two_materials():
    sizes = np.random.default_rng(0).uniform(0, 3, 250)
    result = solved(cloud(sizes, 0.01 * sizes + sizes**3))
    assert ("no_single_graph", "data") not in said(result)


def with_clay(data):
    """A gravel with a strip of clay along its side, which is 0.5% of the area."""
    mesh = grid(2, 4)
    nodes = mesh.nodes.copy()
    nodes[nodes[:, 1] == 0.75, 1] = 0.995
    clay = np.flatnonzero(mesh.centroids[:, 1] > 0.75)
    mesh = replace(mesh, nodes=nodes, regions={"clay": clay})
    return slab(ddopt.Darcy(1.0), mesh, regions={"clay": data})


FEW = np.linspace(0, 2, 40)
NOISY = FEW * (1 + 0.25 * np.random.default_rng(2).standard_normal(40))
POOR_CLAYS = {
    "outside_data": cloud(HIGH, 1e-8 * HIGH, fit="surface"),
    "too_few_rows": cloud(FEW, 1e-8 * NOISY, fit="surface"),
    "fits_differ": cloud(FEW, 1e-8 * FEW),
    "sparse_data": ddopt.Table([0, 4], [0, 4e-8]),
}


@pytest.mark.parametrize("code", POOR_CLAYS)
def test_thin_tight_region_is_judged_on_its_own_scale(code):
    result = ddopt.solve(with_clay(POOR_CLAYS[code]), ddopt.Unconstrained(), check=False)
    assert (code, "data.regions.clay") in said(result)


def test_thin_tight_region_with_good_rows_gets_no_warning():
    result = ddopt.solve(with_clay(cloud(FEW, 1e-8 * FEW, fit="surface")))
    assert said(result) == set()
