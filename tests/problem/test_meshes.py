import math

import numpy as np
import pytest
from support import slab

import ddopt
from ddopt import InputError, Outline

SQUARE = Outline([[0, 0], [2, 0], [2, 1], [0, 1]], ["south", "right", "north", "left"])


def length(mesh, name):
    return np.linalg.norm(np.diff(mesh.nodes[mesh.boundaries[name]], axis=1), axis=2).sum()


def test_documented_order_of_a_rectangle():
    mesh = ddopt.rectangle([2, 1], [2, 1])
    assert mesh.nodes.tolist() == [[0, 0], [1, 0], [2, 0], [0, 1], [1, 1], [2, 1]]
    assert mesh.cells.tolist() == [[0, 1, 4], [0, 4, 3], [1, 2, 5], [1, 5, 4]]


def test_box_is_oriented_and_its_sides_are_its_boundary():
    mesh = ddopt.box([1, 2, 3], [2, 3, 2])
    assert np.linalg.det(mesh.edges) == pytest.approx(6 * 6 / 72)
    named = np.sort(np.concatenate(list(mesh.boundaries.values())), axis=1)
    assert sorted(named.tolist()) == sorted(mesh.boundary_facets().tolist())
    assert (mesh.nodes[mesh.boundaries["back"], 1] == 2).all()
    assert (mesh.nodes[mesh.boundaries["top"], 2] == 3).all()


def test_polygon_with_hole_region_line_and_refinement():
    mesh = ddopt.polygon(
        SQUARE,
        "0.03 + 0.2*x",
        holes=[Outline.circle([1.5, 0.5], 0.2, 16, "well")],
        regions={"clay": Outline([[0, 0], [1, 0], [1, 0.4], [0, 0.4]])},
        lines=[Outline([[0.2, 0.7], [0.9, 0.7]], "drain")],
    )
    assert mesh.volumes.sum() == pytest.approx(2 - 8 * 0.04 * math.sin(math.pi / 8))
    assert mesh.volumes[mesh.regions["clay"]].sum() == pytest.approx(0.4)
    lengths = [length(mesh, name) for name in ("south", "left", "drain", "well")]
    assert lengths == pytest.approx([2, 1, 0.7, 6.4 * math.sin(math.pi / 16)])
    assert (mesh.volumes <= math.sqrt(3) / 4 * (0.03 + 0.2 * mesh.centroids[:, 0]) ** 2).all()


def test_extrusion_conforms_and_keeps_names():
    flat = ddopt.polygon(SQUARE, 0.5, regions={"half": Outline([[0, 0], [1, 0], [1, 1], [0, 1]])})
    mesh = ddopt.extrude(flat, 3.0, 2)
    assert mesh.volumes[mesh.regions["half"]].sum() == pytest.approx(3)
    assert len(mesh.boundary_facets()) == sum(map(len, mesh.boundaries.values()))
    assert ddopt.solve(slab(ddopt.Darcy(1.0), mesh)).boundary_flux["right"] == pytest.approx(1.5)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: ddopt.rectangle([1, 1], [1e5, 1e5]), "limit"),
        (lambda: ddopt.rectangle([1, -1], [2, 2]), "positive"),
        (lambda: ddopt.box([1, 1], [2, 2]), "3 numbers"),
        (lambda: ddopt.polygon(SQUARE, 1e-6), "limit"),
        (lambda: ddopt.polygon(SQUARE, "x"), "positive everywhere"),
        (lambda: ddopt.polygon(Outline([[0, 0], [1, 1], [1, 0], [0, 1]])), "cross"),
        (lambda: ddopt.polygon(Outline([[0, 0], [1, 1], [2, 2]])), "no area"),
        (lambda: ddopt.polygon(SQUARE, holes=[Outline.circle([5, 5], 1)]), "outside"),
        (lambda: ddopt.extrude(ddopt.rectangle([1, 1], [1, 1]), 1, 1), "other names"),
        (lambda: ddopt.Mesh([[0, 0], [1, 0], [2, 0]], [[0, 1, 2]]), "no area"),
        (lambda: ddopt.Mesh([[0, 0], [1, 0], [0, 1]], [[1, 2, 3]]), "Count from 0"),
    ],
)
def test_bad_geometry(make, cause):
    with pytest.raises(InputError, match=cause):
        make()


@pytest.mark.parametrize("miss", [1e-6, -1e-6, 1e-9, 1e-5])
def test_regions_and_lines_that_miss_by_a_hair_are_snapped(miss):
    outline = Outline([[0, 0], [1.5, 0], [2, 0], [2, 1], [0, 1]])
    clay = [[1, miss], [2 - miss, miss], [2 - miss, 1 - miss], [1, 1 - miss]]
    sand = [[0.5, 0], [1 - miss, 0], [1 - miss, 0.5], [0.5, 0.5]]
    drain = Outline([[miss, 0.2], [miss, 0.8]], "drain")
    mesh = ddopt.polygon(outline, 0.4, regions={"clay": clay, "sand": sand}, lines=[drain])
    assert len(mesh.cells) < 200
    areas = [mesh.volumes[cells].sum() for cells in mesh.regions.values()]
    assert [*areas, length(mesh, "drain")] == pytest.approx([1, 0.25, 0.6], rel=1e-12)
    assert f"region 'sand' missed an outline by {abs(miss):.2g}" in mesh.notes[1]


def test_edge_that_passes_a_corner_by_a_hair_is_bent():
    outline = Outline([[0, 0], [1, -1e-6], [2, 0], [2, 1], [0, 1]])
    mesh = ddopt.polygon(outline, 0.4, regions={"low": [[0, 0], [2, 0], [2, 0.5], [0, 0.5]]})
    assert mesh.volumes[mesh.regions["low"]].sum() == pytest.approx(1 + 1e-6, rel=1e-12)


def test_small_shapes_are_not_snapped():
    well, skin = (Outline.circle([1, 0.5], radius, 12) for radius in (1e-6, 2e-6))
    mesh = ddopt.polygon(SQUARE, 0.4, holes=[well], regions={"skin": skin})
    assert mesh.volumes[mesh.regions["skin"]].sum() * 1e12 == pytest.approx(9)
    assert mesh.notes == ()


def test_hole_that_leaves_a_hair_is_refused():
    hole = [[0.5, 1e-8], [1.5, 1e-8], [1.5, 0.5], [0.5, 0.5]]
    with pytest.raises(InputError, match=r"so close together near \(.*, (0|.*e-0[89])\)"):
        ddopt.polygon(SQUARE, holes=[hole])


def test_small_polygon_in_map_coordinates():
    corner = np.array([5e5, 5e6])
    clay = corner + np.array([[1, 1e-3], [1.5, -1e-3], [1.5, 0.5], [1, 0.5]])
    hole = Outline.circle(corner + 0.5, 0.25, 4)
    mesh = ddopt.polygon(corner + SQUARE.points, 0.4, holes=[hole], regions={"clay": clay})
    assert mesh.nodes.min(axis=0).tolist() == corner.tolist()
    assert mesh.volumes.sum() == pytest.approx(2 - 0.125)
    assert mesh.volumes[mesh.regions["clay"]].sum() == pytest.approx(0.25 - 1.25e-4)


@pytest.mark.parametrize("first", [-1e-4, 0])
def test_edges_that_cross_or_meet_at_a_hair_are_refused(first):
    clay = [[0.5, first], [1.5, 1e-4], [1.5, 0.5], [0.5, 0.5]]
    with pytest.raises(InputError, match=r"near \(1, 0\) cross or meet, and stay within 0.0001"):
        ddopt.polygon(SQUARE, regions={"clay": clay})


@pytest.mark.parametrize("in_section", [False, True])
def test_cells_are_as_small_as_any_of_many_wells_asks(in_section):
    random = np.random.default_rng(5)
    places, radii = random.uniform(0.2, 0.8, (8, 2)), random.choice([0.08, 0.3], 8)
    reach = 0.1 * in_section
    wells = {
        str(i): ddopt.Well([x], 1, radius, [y - reach, y + reach])
        if in_section
        else ddopt.Well([x, y], 1, radius)
        for i, ((x, y), radius) in enumerate(zip(places, radii, strict=True))
    }

    def asked(x, y):
        across, along = x[..., None] - places[:, 0], np.abs(y[..., None] - places[:, 1])
        d = np.hypot(across, np.maximum(along - reach, 0))
        sizes = np.minimum(np.maximum(d, radii) / 4, radii / 8 + np.abs(d - radii) / 2)
        return np.minimum(sizes.min(axis=-1), 0.3)

    graded, expected = ddopt.polygon(SQUARE, 0.3, wells=wells), ddopt.polygon(SQUARE, asked)
    assert len(graded.cells) == pytest.approx(len(expected.cells), rel=1e-3)
