import json

import pytest
from support import SLAB, summary_in, write_case

import ddopt
from ddopt.cli.main import main

DARCY = SLAB + 'kind = "darcy"\nconductivity = 1\n'
REST = '[boundary]\nriver = { head = 3, conductance = 2 }\n[data]\nkind = "darcy"\nconductivity = 1'
SQUARE = [[0, 0, 7], [40, 0, 7], [40, 30, 7], [0, 30, 7], [0, 0, 7]]


def geojson(folder, **shapes):
    features = [
        {"type": "Feature", "properties": {"Name": name}, "geometry": {"type": k, "coordinates": c}}
        for name, (k, c) in shapes.items()
    ]
    text = json.dumps({"type": "FeatureCollection", "features": features})
    (folder / "site.geojson").write_text(text)
    return folder / "site.geojson"


def test_wells_and_probes_from_tables_and_by_name(tmp_path, capsys):
    (tmp_path / "wells.csv").write_text("Well;x;y;Q;radius\nA 1;0,25;0,5;36;\nB;0,5;0,5;72;0,1\n")
    (tmp_path / "probes.csv").write_text("x,y\n0,0.3\n")
    tables = """
    [wells]
    file = "wells.csv"
    columns = { name = "Well", rate = "Q" }
    scale = { rate = "-1/360" }
    extra = { at = [0.5, 0.1], rate = 0.4 }
    [probes]
    file = "probes.csv"
    bank = [1, 0.5]
    """
    case = write_case(tmp_path, DARCY + tables)
    assert [well.radius for well in ddopt.load(case).wells.values()] == [None, None, 0.1]
    assert main(["solve", str(case), "--out", str(tmp_path / "out")]) == 0
    summary = summary_in(tmp_path / "out")
    assert summary["probes"] == pytest.approx({"bank": 0, "1": 1})
    assert summary["budget"]["wells.A 1"] == pytest.approx(-0.1)
    # A well's water goes to each side in proportion to its nearness.
    assert summary["boundary_flux"]["right"] == pytest.approx(1 - 0.1 / 4 - 0.2 / 2 + 0.4 / 2)
    assert "well A 1" in capsys.readouterr().out


def test_outline_from_a_table_with_named_edges(tmp_path):
    (tmp_path / "site.csv").write_text("E,y,edge\n0,0,\n4,0,river\n4,3,\n0,3,\n0,0,\n")
    mesh = '[mesh]\npolygon = { file = "site.csv", columns = { x = "E" }, size = 2 }\n'
    found = ddopt.load(write_case(tmp_path, mesh + REST)).mesh
    assert found.volumes.sum() == pytest.approx(12)
    assert (found.nodes[found.boundaries["river"], 0] == 4).all()


def test_outline_hole_and_river_from_geojson(tmp_path):
    pond = [[5, 5], [10, 5], [10, 10], [5, 10], [5, 5]]
    river = ("MultiLineString", [[[20, -9], [20, 15], [20, 44]]])
    path = geojson(tmp_path, site=("Polygon", [SQUARE, pond]), brook=river)
    mesh = """
    [mesh.polygon]
    file = "site.geojson"
    feature = "site"
    size = 8
    lines = [{ file = "site.geojson", feature = "brook", edges = "river" }]
    [equation]
    source = 0.01
    """
    result = ddopt.solve(ddopt.load(write_case(tmp_path, mesh + REST)))
    assert result.boundary_flux["river"] == pytest.approx(0.01 * (1200 - 25))
    with pytest.raises(ddopt.InputError, match=r"2 features.*brook, site"):
        ddopt.read_outline(path)


def test_outline_in_degrees_gets_a_warning(tmp_path):
    ring = [[4.4 + x / 1e3, 51.9 + y / 1e3] for x, y, _ in SQUARE]
    outline = ddopt.read_outline(geojson(tmp_path, site=("Polygon", [ring])))
    assert "longitudes" in ddopt.polygon(outline, 0.02).notes[0]


@pytest.mark.parametrize(
    "shape", [("Point", [1, 2]), ("Polygon", []), ("Polygon", [[1, 2]]), ("MultiPolygon", [])]
)
def test_other_geojson_is_refused(tmp_path, shape):
    with pytest.raises(ddopt.InputError, match=r"site\.geojson"):
        ddopt.read_outline(geojson(tmp_path, site=shape))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("[wells]\nw = { at = [1.02, 0.5], rate = 1 }", "wells.w: (1.02, 0.5) lies outside"),
        ("[wells]\nw = { at = [3, 3], rate = 1, radius = 0.1 }", "wells.w: (3, 3) lies outside"),
        ("[wells]\nw = { at = [0.5], rate = 1, screen = [1.5, 2] }", "outside the mesh"),
        ("[wells]\nw = { at = [0.5, 0.5], rate = 1, radius = 9 }", "wells.w.radius"),
        ("[wells]\nw = { at = [0.5, 0.5], rate = 1, radius = -1 }", "wells.w.radius"),
        ("[wells]\nw = { at = [0.5], rate = 1, screen = [1, 0] }", "wells.w.screen"),
        ("[wells]\nw = { at = [0.5, 0.5, 0], rate = 1 }", "wells.w.at"),
        ("[wells]\nw = { at = [0.5, 0.5], rate = 'x' }", "wells.w.rate"),
        ("[probes]\np = [0.5, -0.1]", "probes.p: (0.5, -0.1) lies outside"),
        ("[probes]\np = [0.5]", "probes.p"),
        ("[boundary.top]\nhead = 1\nconductance = -1", "boundary.top.conductance: is -1"),
        ("[boundary.top]\nflux = 1\nconductance = 1", "boundary.top.conductance"),
        ("[equation]\nthickness = -2", "equation.thickness: is -2"),
        ("[equation]\nthickness = 0", "equation.thickness: is 0"),
        ("[equation]\nthickness = 'x - 0.1'", "equation.thickness: is -"),
    ],
)
def test_bad_input_exits_2_with_its_cause(tmp_path, capsys, text, cause):
    case = write_case(tmp_path, DARCY + text)
    assert main(["solve", str(case), "--out", str(tmp_path / "out")]) == 2
    assert cause in capsys.readouterr().err
