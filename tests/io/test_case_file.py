import meshio
import numpy as np
import pytest
from support import PAPER, SLAB, grid, noisy, write_case

import ddopt

DARCY = SLAB + 'kind = "darcy"\nconductivity = 1\n'
FIELD = SLAB + 'kind = "field"\nconductivity = 1\n'


def save(path, headings, *columns):
    np.savetxt(path, np.column_stack(columns), delimiter=",", header=headings, comments="")


def test_parameters_can_be_overridden():
    assert len(ddopt.load(PAPER, n=np.int64(3), tau="n/2").mesh.cells) == 18
    with pytest.raises(ddopt.InputError, match="no parameter 'N'"):
        ddopt.load(PAPER, N=3)


def test_field_and_conductivity_from_a_file(tmp_path):
    rows = np.arange(40.0).reshape(8, 5) + 1
    save(tmp_path / "d.csv", "sy,sx,gy,gx,k", rows)
    text = SLAB + 'kind = "field"\nfile = "d.csv"\ncolumns = { gradient = ["gx", "gy"] }\n'
    system = ddopt.discrete_system(
        ddopt.load(write_case(tmp_path, text + 'conductivity = { file = "d.csv", column = "k" }'))
    )
    assert np.array_equal(np.column_stack([system.data_e, system.data_s]), rows[:, 3::-1])
    assert np.array_equal(system.metric[:, 1, 1], rows[:, 4])


@pytest.mark.parametrize("method", ["nearest", "linear"])
def test_scattered_field(tmp_path, method):
    centres = grid(2, 2).centroids
    places = centres[::-1] if method == "nearest" else grid(2, 3).nodes
    save(tmp_path / "d.csv", "x,y,ex,ey,sx,sy", places, 2 * places, -places)
    problem = ddopt.load(
        write_case(tmp_path, FIELD + f'file = "d.csv"\ninterpolation = "{method}"')
    )
    assert ddopt.discrete_system(problem).data_e == pytest.approx(2 * centres)
    assert "placed by their coordinates" in problem.notes[0]


def test_field_from_a_vtu_file(tmp_path):
    (earlier := ddopt.solve(noisy(2))).save(tmp_path)
    text = FIELD.replace("rectangle = { size = [1, 1], cells = [2, 2] }", 'file = "solution.vtu"')
    text = text.replace("{ head = 1 }", '{ head = 1, where = "x < 1e-9" }').replace(
        "right = { head = 0 }", ""
    )
    problem = ddopt.load(write_case(tmp_path, text + 'file = "solution.vtu"'))
    assert np.array_equal(ddopt.discrete_system(problem).data_s, earlier.s)

    other = grid(2, 5)
    points = np.pad(other.nodes, [(0, 0), (0, 1)])
    meshio.Mesh(points, [("triangle", other.cells)], {"grad": points, "q": -points}).write(
        tmp_path / "o.vtu"
    )
    keys = 'file = "o.vtu"\ninterpolation = "linear"\ncolumns = { gradient = "grad", flux = "q" }'
    problem = ddopt.load(write_case(tmp_path, FIELD + keys))
    assert ddopt.discrete_system(problem).data_s == pytest.approx(-problem.mesh.centroids)


def test_polygon_regions_and_extrusion(tmp_path):
    text = """
    [mesh]
    extrude = { height = 2, layers = 1 }
    [mesh.polygon]
    points = [[0, 0], [2, 0], [2, 1], [0, 1]]
    edges = ["", "out", "", "in"]
    size = 0.6
    regions.clay.points = [[1, -1], [3, -1], [3, 2], [1, 2]]
    [boundary]
    in = { head = 1 }
    out = { head = 0 }
    [data]
    kind = "darcy"
    conductivity = 3
    regions.clay = { conductivity = 1 }
    """
    result = ddopt.solve(ddopt.load(write_case(tmp_path, text)))
    assert result.boundary_flux["out"] == pytest.approx(2 / (1 / 3 + 1))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (DARCY + "conductivty = 1", "data.conductivty: unknown key. Did you mean 'conductivity'"),
        (DARCY + "[equations]", "Did you mean 'equation'"),
        (DARCY + 'file = "d.csv"', "no meaning for darcy"),
        (DARCY.replace("left", "west"), "boundary.west: the mesh has no boundary"),
        (DARCY.replace("head = 1", "head = 1, flux = 2"), "exactly one of head, flux"),
        (DARCY.replace("head = 1", "head = nan"), "boundary.left.head: is nan"),
        (DARCY.replace("head = 1", "head = true"), "Give a number"),
        (DARCY.replace("[2, 2]", "[2.5, 2]"), "whole number"),
        (DARCY.replace("[2, 2]", '["x", 2]'), "varies in space"),
        (DARCY.replace("conductivity = 1", ""), "conductivity: is missing"),
        (DARCY.replace("conductivity = 1", "conductivity = 1,5"), "not valid TOML.*line 9"),
        (DARCY.replace("conductivity = 1", "conductivity = [[1, 2], [2, 1]]"), "positive definite"),
        (DARCY.replace("conductivity = 1", "conductivity = [1, 2]"), "conductivity"),
        (DARCY.replace("darcy", "cloud"), "Choose from: darcy, field, points, table"),
        (DARCY.replace("head", "flux"), "imbalance is -1"),
        (DARCY + "[data.regions.clay]\nconductivity = 2", "no region of this name"),
        (DARCY + "[parameters]\nx = 1", "reserved"),
        (FIELD + 'file = "missing.csv"', "missing.csv: does not exist"),
        (FIELD + 'file = "d.csv"', "has 3 rows, but the mesh has 8 cells"),
    ],
)
def test_bad_case_exits_2_with_one_message(run, tmp_path, text, cause):
    save(tmp_path / "d.csv", "ex,ey,sx,sy", np.ones((3, 4)))
    (tmp_path / "out").mkdir()
    (tmp_path / "out" / "summary.json").write_text("earlier")
    with pytest.raises(ddopt.InputError, match=f"case.toml: .*{cause}"):
        ddopt.solve(ddopt.load(write_case(tmp_path, text)))
    status, said, errors = run("solve", "case.toml", "--out", "out")
    assert (status, said, errors.count("\n")) == (2, "", 1)
    assert (tmp_path / "out" / "summary.json").read_text() == "earlier"
