import itertools

import meshio
import numpy as np
import pytest
from support import grid

import ddopt
from ddopt import InputError

GMSH = """$MeshFormat
2.2 0 8
$EndMeshFormat
$PhysicalNames
4
1 1 "left"
1 2 "right"
2 1 "all"
2 2 "upper"
$EndPhysicalNames
$Nodes
5
1 0 0 0
2 1 0 0
3 1 1 0
4 0 1 0
5 9 9 0
$EndNodes
$Elements
5
1 1 2 1 1 1 4
2 1 2 2 2 2 3
3 2 2 1 1 1 2 3
4 2 2 1 1 1 4 3
5 2 2 2 1 1 4 3
$EndElements
"""


def discharge(mesh, data=None):
    sides = {"in": ddopt.Head(1, where="x < 1e-9"), "out": ddopt.Head(0, where="x > 1 - 1e-9")}
    result = ddopt.solve(ddopt.Problem(mesh, data or ddopt.Darcy(2.0), sides))
    assert result.objective < 1e-20
    return result.boundary_flux["out"]


def through(path, points, cells):
    meshio.write_points_cells(path, np.array(points, dtype=float), cells)
    return ddopt.read_mesh(path)


@pytest.mark.parametrize(
    "content",
    [GMSH.encode(), GMSH.encode("utf-16"), GMSH.replace("\n", " \r\n\r\n").encode("utf-8-sig")],
)
def test_gmsh_groups_and_repeated_cells(tmp_path, content):
    (tmp_path / "m.msh").write_bytes(content)
    mesh = ddopt.read_mesh(tmp_path / "m.msh")
    assert {n: f.tolist() for n, f in mesh.boundaries.items()} == {
        "left": [[0, 3]],
        "right": [[1, 2]],
    }
    assert {n: c.tolist() for n, c in mesh.regions.items()} == {"all": [0, 1], "upper": [1]}
    assert discharge(mesh) == pytest.approx(2)


@pytest.mark.parametrize("name", ["m.vtu", "m.vtk", "m.inp", "m.mesh", "m.msh"])
@pytest.mark.parametrize("dim", [2, 3])
def test_formats_of_meshio(tmp_path, name, dim):
    mesh = grid(dim, 2)
    points = np.pad(mesh.nodes, [(0, 0), (0, 3 - dim)])
    found = through(tmp_path / name, points, [("triangle" if dim == 2 else "tetra", mesh.cells)])
    assert np.array_equal(found.nodes, mesh.nodes)
    assert np.array_equal(found.cells, mesh.cells)


def test_hexahedra_in_any_numbering_conform(tmp_path):
    nodes, number = grid(3, 3).nodes, np.random.default_rng(0).permutation(64)
    corners = [i + 4 * j + 16 * k for i, j, k in itertools.product(range(3), repeat=3)]
    cells = number[np.add.outer(corners, [0, 1, 5, 4, 16, 17, 21, 20])]
    mesh = through(tmp_path / "m.vtu", nodes[np.argsort(number)], [("hexahedron", cells)])
    assert len(mesh.boundary_facets()) == 2 * 6 * 9
    assert "hexahedra were converted" in mesh.notes[0]
    a_row_for_each_hexahedron = np.tile([-1.0, 0, 0], (27, 1))
    data = ddopt.Field(a_row_for_each_hexahedron, -2 * a_row_for_each_hexahedron, np.full(27, 2.0))
    assert discharge(mesh, data) == pytest.approx(2)


def test_quadrilateral_that_is_not_convex(tmp_path):
    points = [[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0], [0.7, 0.3, 0]]
    mesh = through(tmp_path / "m.vtu", points, [("quad", [[0, 1, 2, 4], [0, 4, 2, 3]])])
    assert mesh.volumes.sum() == pytest.approx(1)
    assert mesh.parents.tolist() == [0, 0, 1, 1]


def test_second_order_cells_in_a_vertical_section(tmp_path):
    flat = [[0, 0], [1, 0], [1, 1], [0, 1], [0.5, 0], [1, 0.5], [0.5, 0.5], [0.5, 1], [0, 0.5]]
    cells = [("triangle6", [[0, 1, 2, 4, 5, 6], [0, 2, 3, 6, 7, 8]])]
    mesh = through(tmp_path / "m.vtu", np.insert(flat, 1, 7, axis=1), cells)
    assert ["constant y" in mesh.notes[0], "second-order" in mesh.notes[1]] == [True, True]
    assert discharge(mesh) == pytest.approx(2)


@pytest.mark.parametrize(("dim", "first"), [(2, 1), (2, 0), (3, 0)])
def test_triangle_and_tetgen_files(tmp_path, dim, first):
    mesh = grid(dim, 2)
    for suffix, header, rows in (
        (
            "node",
            f"{len(mesh.nodes)} {dim} 0 1",
            np.column_stack([mesh.nodes, 5 * (mesh.nodes[:, 0] == 0)]),
        ),
        ("ele", f"{len(mesh.cells)} {dim + 1} 0", mesh.cells + first),
    ):
        numbered = np.column_stack([np.arange(len(rows)) + first, rows])
        np.savetxt(
            tmp_path / f"m.1.{suffix}", numbered, "%g", header=header, footer="# end", comments=""
        )
    found = ddopt.read_mesh((tmp_path / "m.1.ele").rename(tmp_path / "m.1.ELE"))
    assert np.array_equal(found.cells, mesh.cells)
    assert len(found.boundaries["5"]) == len(mesh.boundaries["left"])


def test_refusals(tmp_path):
    points = [[0, 0, 0], [1, 0, 0], [1, 1, 0.3], [0, 1, 0]]
    with pytest.raises(InputError, match="only lines"):
        through(tmp_path / "m.vtu", points, [("line", [[0, 1]])])
    with pytest.raises(InputError, match="not planar"):
        through(tmp_path / "m.vtu", points, [("triangle", [[0, 1, 2], [0, 2, 3]])])
    for name, text, cause in [
        ("cut.msh", GMSH[:-30], "cut short"),
        ("bad.msh", GMSH.replace("1 1 4 3\n5", "1 1 4 77\n5"), "cannot be read"),
        ("bad.vtu", "<html>", "XML is broken"),
        ("m.dwg", "x", "not a mesh format"),
        ("lone.node", "1 2 0 0\n1 0 0", "lone.ele: does not exist"),
    ]:
        (tmp_path / name).write_text(text)
        with pytest.raises(InputError, match=cause):
            ddopt.read_mesh(tmp_path / name)
