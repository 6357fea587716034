from dataclasses import replace

import numpy as np
import pytest
from mesh_support import discharge, warnings_of
from scipy.spatial import Delaunay
from scipy.stats import special_ortho_group
from support import grid

import ddopt

both = pytest.mark.parametrize("dim", [2, 3])


def pair(dim, counts=(2, 2), shift=(1, 0, 0), scale=1, **options):
    """Two blocks, each with its own nodes."""
    one, two = (grid(dim, count) for count in counts)
    nodes = np.vstack([one.nodes, scale * two.nodes + shift[:dim]])
    seam = np.vstack([one.boundaries["right"], two.boundaries["left"] + len(one.nodes)])
    cells = np.vstack([one.cells, two.cells + len(one.nodes)])
    return ddopt.Mesh(nodes, cells, {"seam": seam}, **options)


@both
@pytest.mark.parametrize("gap", [0, 1e-7, -1e-7])
def test_coincident_nodes(dim, gap):
    mesh = pair(dim, shift=(1 + gap, 0, 0))
    [warning] = warnings_of(mesh)
    assert f"{3 ** (dim - 1)} node(s) that coincide with another, at (" in warning
    assert "merge = true" in warning
    assert replace(mesh, merge=False).notes == ()
    merged = replace(mesh, merge=True)
    assert not warnings_of(merged)
    assert len(merged.boundaries["seam"]) == len(mesh.boundaries["seam"]) / 2
    assert discharge(merged) == pytest.approx(0.5)


@both
@pytest.mark.parametrize("merge", [True, False])
@pytest.mark.parametrize("more", [{"counts": (2, 4)}, {"counts": (1, 1), "shift": (1, 0.9, 0)}])
def test_hanging_nodes(dim, merge, more):
    [warning] = warnings_of(pair(dim, merge=merge, **more))
    assert "hanging nodes" in warning
    assert "at (1, " in warning


def test_faces_cut_along_different_diagonals():
    mesh = pair(3, counts=(1, 1), examine=False)
    mesh.nodes[8:, 1] = 1 - mesh.nodes[8:, 1]
    [warning] = warnings_of(replace(mesh, merge=True))
    assert "4 facet(s) touch" in warning


@both
@pytest.mark.parametrize(
    "more",
    [
        {"shift": (0.31, 0.42, 0.23), "scale": 0.01},  # within one cell
        {"shift": (0.93, 0.94, 0.95)},  # corner into corner
        {"shift": (0, 0, 0)},  # the same twice
    ],
)
def test_overlapping_blocks(dim, more):
    assert "overlap" in warnings_of(pair(dim, merge=False, **more))[0]


@both
def test_node_pushed_through_its_neighbours(dim):
    mesh = grid(dim, 6)
    mesh.nodes[mesh.nearest_node([0.5] * dim), 0] += 0.2
    [warning] = warnings_of(ddopt.Mesh(mesh.nodes, mesh.cells))
    assert "overlap, at (0." in warning


@both
def test_sound_meshes_get_no_warning(dim):
    rng, unit = np.random.default_rng(0), grid(dim, 6)
    turn, points = special_ortho_group.rvs(dim, random_state=0), rng.random((300, dim))
    porous = rng.permuted(rng.permutation(unit.cells)[: len(unit.cells) // 2], axis=1)
    for nodes, cells in [
        (points, Delaunay(points).simplices),
        (unit.nodes**5, porous),
        ((unit.nodes**3 * [1e3, 1e-2, 1][:dim]) @ turn + 5e6, porous),
    ]:
        assert ddopt.Mesh(nodes, cells).notes == ()
    assert pair(dim, counts=(2, 3), shift=(1.002, 0, 0)).notes == ()


def test_long_cells_around_a_narrow_well():
    ring = np.asarray(ddopt.Outline.circle([0, 0], 1, 12).points)
    i, j = np.arange(12), (np.arange(12) + 1) % 12
    cells = np.vstack([np.column_stack([i, j, i + 12]), np.column_stack([j, j + 12, i + 12])])
    assert ddopt.Mesh(np.vstack([0.05 * ring, 500 * ring]), cells).notes == ()


def test_warning_reaches_the_result_of_an_extruded_mesh():
    mesh = ddopt.extrude(pair(2), 1, 1)
    problem = ddopt.Problem(mesh, ddopt.Darcy(1), {"top": ddopt.Head(0)}, source=1)
    assert "coincide" in ddopt.solve(problem).notes[0]
