import numpy as np
import pytest
from scipy.optimize import nnls
from scipy.stats import special_ortho_group
from support import grid

import ddopt
from ddopt.mesh.locate import locate


@pytest.mark.parametrize("dim", [2, 3])
def test_places_in_and_around_a_graded_thin_and_turned_box(dim):
    unit, size = grid(dim, 7), np.array([1000.0, 1.0, 30.0][:dim])
    turn = special_ortho_group.rvs(dim, random_state=1)
    mesh = ddopt.Mesh((unit.nodes**4 * size) @ turn + 5e5, unit.cells)
    rng = np.random.default_rng(0)
    local = size * np.vstack([rng.random((500, dim)) ** 4, rng.uniform(-1, 2, (500, dim))])
    nearest = np.clip(local, 0, size)
    found = locate(mesh, local @ turn + 5e5)
    points = np.einsum("pi,pij->pj", found.barycentric, mesh.nodes[mesh.cells[found.cells]])
    assert found.barycentric.min() >= 0
    assert np.abs(points - 5e5 - nearest @ turn).max() < 1e-3
    assert found.distances == pytest.approx(np.linalg.norm(local - nearest, axis=1), abs=1e-6)
    assert not found.far[:500].any()


@pytest.mark.parametrize("dim", [2, 3])
def test_distances_in_a_mesh_with_holes_against_least_squares(dim):
    full, rng = grid(dim, 3), np.random.default_rng(2)
    mesh = ddopt.Mesh(full.nodes, rng.permutation(full.cells)[:9])
    places = rng.uniform(-0.3, 1.3, (40, dim))

    def distance(corners, place):
        weights = nnls(np.vstack([corners.T, [1e5] * (dim + 1)]), [*place, 1e5])[0]
        return np.linalg.norm(weights @ corners - place)

    expected = [min(distance(c, place) for c in mesh.nodes[mesh.cells]) for place in places]
    assert locate(mesh, places).distances == pytest.approx(expected, abs=1e-7)


def test_nodes_are_inside_and_no_places_are_fine():
    mesh = grid(3, 3)
    assert not locate(mesh, mesh.nodes).distances.any()
    assert locate(mesh, np.empty((0, 3))).barycentric.shape == (0, 4)


def test_nearest_node_refuses_a_place_far_outside():
    mesh = grid(2, 4)
    assert [mesh.nearest_node(place) for place in [(0.3, 0.2), (1.05, 1)]] == [6, 24]
    with pytest.raises(ddopt.InputError, match=r"\(500, 0.5\) lies 499 outside the mesh"):
        mesh.nearest_node((500, 0.5))
    with pytest.raises(ddopt.InputError, match="finite"):
        mesh.nearest_node((np.nan, 0.5))
