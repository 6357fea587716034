"""No default depends on the axes: a site that is turned and moved gives the same answer."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import ddopt

TURNS = {
    2: Rotation.from_euler("z", 37, degrees=True).as_matrix()[:2, :2],
    3: Rotation.from_euler("zx", [137, 25], degrees=True).as_matrix(),
}
SIDES = {"left": ddopt.Head(10), "right": ddopt.Head(0)}


def disc():
    angles = np.arange(20) * np.pi / 10
    names = ["right"] * 3 + [""] * 7 + ["left"] * 3 + [""] * 7
    outline = ddopt.Outline(50 + 60 * np.column_stack([np.cos(angles), np.sin(angles)]), names)
    return ddopt.polygon(outline, 7)


MESHES = {
    "rectangle": lambda: ddopt.rectangle([200, 100], [40, 20]),
    "disc": disc,
    "box": lambda: ddopt.box([100, 100, 100], [5, 5, 5]),
}


def moved(mesh, turn):
    """The mesh in map coordinates, and the function that takes places there."""

    def to_map(places):
        return places @ turn.T + [512_000, 5_761_000, 0][: mesh.dim]

    return ddopt.Mesh(to_map(mesh.nodes), mesh.cells, mesh.boundaries), to_map


@pytest.mark.parametrize("shape", MESHES)
@pytest.mark.parametrize(("quantity", "radius"), [("head", None), ("head", 25), ("flux", 25)])
def test_readings_on_a_grid_act_alike(shape, quantity, radius):
    """They lie on nodes and sides of the cells, and many points are equally near to two."""
    plain = MESHES[shape]()
    dim = plain.dim
    places = np.stack(np.meshgrid(*[[20.0, 50, 80]] * dim), axis=-1).reshape(-1, dim)
    change = np.random.default_rng(0).uniform(-1, 1, places.shape)
    results = []
    for turn in (np.eye(dim), TURNS[dim]):
        mesh, to_map = moved(plain, turn)
        values = {"head": 6 + change[:, 0], "flux": 0.1 * change @ turn.T}[quantity]
        observed = ddopt.Observed(to_map(places), **{quantity: values}, error=0.03, radius=radius)
        problem = ddopt.Problem(mesh, ddopt.Darcy(1), SIDES, observed=observed)
        results.append(ddopt.solve(problem, ddopt.Unconstrained()))
    first, second = results
    assert first.observed_weight > 0
    assert second.observed[0].radius == pytest.approx(first.observed[0].radius, rel=1e-7)
    assert second.u == pytest.approx(first.u, abs=1e-5)
    assert second.unobserved_share == pytest.approx(first.unobserved_share)


def test_default_radius_is_a_share_of_a_rectangles_diagonal():
    mesh, to_map = moved(ddopt.rectangle([400, 300], [4, 3]), TURNS[2])
    observed = ddopt.Observed(to_map(np.array([[130.0, 110]])), head=[7], error=0.1)
    result = ddopt.solve(ddopt.Problem(mesh, ddopt.Darcy(1), SIDES, observed=observed))
    assert result.observed[0].radius == pytest.approx([0.045 * 500])


@pytest.mark.parametrize("turn", [np.eye(3), TURNS[3]], ids=["level", "dipping"])
@pytest.mark.parametrize(("depth", "warned"), [(3, True), (10, False)])
def test_survey_of_only_the_top_of_a_layer_leaves_a_gap(turn, depth, warned):
    mesh, to_map = moved(ddopt.box([1000, 1000, 10], [3, 3, 3]), turn)
    places = np.random.default_rng(0).random((2000, 3)) * [1000, 1000, depth]
    conductivity = ddopt.Scattered(to_map(places), np.ones(2000), "mean")
    result = ddopt.solve(ddopt.Problem(mesh, ddopt.Darcy(conductivity), SIDES))
    assert ("rows_miss_mesh" in [note.code for note in result.warnings]) == warned
