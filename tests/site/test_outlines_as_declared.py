"""GeoJSON with a coordinate system, and rivers that come in parts or pass the site."""

import json

import numpy as np
import pytest

import ddopt
from ddopt import InputError, Outline

SITE = np.array([[0, 0], [600, 0], [600, 200], [0, 200], [0, 0]])
UTM = np.array([450_000, 6_100_000])


def feature(kind, coordinates, name=None, **members):
    geometry = {"type": kind, "coordinates": coordinates}
    return {"type": "Feature", "properties": {"name": name}, "geometry": geometry, **members}


@pytest.fixture
def read(tmp_path):
    def read(*features, crs=None, **arguments):
        if isinstance(crs, str):
            crs = {"type": "name", "properties": {"name": crs}}
        document = {"type": "FeatureCollection", "crs": crs, "features": features}
        (tmp_path / "map.geojson").write_text(json.dumps(document, default=np.ndarray.tolist))
        return ddopt.read_outline(tmp_path / "map.geojson", **arguments)

    return read


def codes(holder):
    return [note.code for note in holder.notes]


def river_length(mesh):
    return np.linalg.norm(np.diff(mesh.nodes[mesh.boundaries["river"]], axis=1), axis=2).sum()


@pytest.mark.parametrize(
    ("crs", "ring", "expected"),
    [
        ("urn:ogc:def:crs:EPSG::32633", SITE + UTM, []),
        ("EPSG:25833+7837", SITE + UTM, []),
        ("EPSG:4647", np.add(SITE, [32_450_000, 5_700_000]), []),
        ("EPSG:3857", np.add(SITE, [4_000_000, 1000]), []),
        ("EPSG:3857", np.add(SITE, [4_000_000, -2_000_000]), ["map_stretches_lengths"]),
        ("EPSG:3034", np.add(SITE, [4_000_000, 2_800_000]), ["map_stretches_lengths"]),
        ("EPSG:2263", np.add(SITE, [1_000_000, 200_000]), ["crs_unit"]),
        ("EPSG:4269", SITE / 50, ["coordinates_in_degrees"]),
        ({"type": "EPSG", "properties": {"code": 4326}}, SITE / 50, ["coordinates_in_degrees"]),
        (None, SITE / 200 + [135, -25], ["coordinates_in_degrees"]),
        ("EPSG:32633", SITE / 1e4 + [15, 55], ["coordinates_in_degrees"]),
        ("EPSG:4326", SITE, ["crs_unknown"]),
        ("mine grid", SITE, ["crs_unknown"]),
        (None, SITE / 50, []),
    ],
)
def test_coordinates_are_judged_by_their_system(read, crs, ring, expected):
    assert codes(read(feature("Polygon", [ring]), crs=crs)) == expected


def test_web_mercator_at_latitude_60_doubles_lengths(read):
    outline = read(feature("Polygon", [np.add(SITE, [0, 8_399_738])]), crs="EPSG:3857")
    assert "a unit at the site is 0.5 on the ground" in ddopt.polygon(outline, 300).notes[0]


def test_a_table_of_corners_in_degrees_gets_a_warning(tmp_path):
    np.savetxt(tmp_path / "site.csv", SITE / 1e4 + [15, 55], header="x y", comments="")
    assert "coordinates_in_degrees" in codes(ddopt.read_outline(tmp_path / "site.csv"))


def test_a_slip_in_the_name_of_one_edge_gets_a_warning(tmp_path):
    (tmp_path / "site.csv").write_text("x,y,edge\n0,0,old river\n9,0,Old River.\n9,9,\n0,9,lake\n")
    (found,) = ddopt.polygon(ddopt.read_outline(tmp_path / "site.csv"), 9).notes
    assert (found.code, "'Old River.'" in found) == ("edge_names_alike", True)


def test_parts_in_another_system_get_a_warning(read):
    outline = read(feature("Polygon", [SITE + UTM]), crs="EPSG:25833")

    def with_river(crs, points=((450_300, 6_100_000), (450_300, 6_100_200))):
        river = read(feature("LineString", points), crs=crs, edges="river")
        return ddopt.polygon(outline, 300, lines=[river])

    assert codes(with_river("EPSG:32633")) == codes(with_river(None)) == []
    assert codes(with_river("EPSG:25832")) == ["crs_differ"]
    with pytest.raises(InputError, match=r"'river' lies outside.*EPSG:4326.*EPSG:25833"):
        with_river("EPSG:4326", [[14.2, 55], [14.2, 55.1]])


def test_parts_are_joined_in_any_order_and_direction(read):
    a, b, c, d = [[300, y] for y in (0, 50, 120, 200)]
    parts = [[b, c], [], [d, c], [a, b]]
    assert read(feature("MultiLineString", parts)).points.tolist() == [a, b, c, d]
    reaches = [feature("LineString", part, "Aa ") for part in parts]
    assert read(*reaches).points.tolist() == [a, b, c, d]
    assert read(feature("Polygon", [SITE]), *reaches, feature="Aa").points.tolist() == [a, b, c, d]


def test_tributaries_and_reaches_beyond_a_gap_belong_to_the_river(read):
    parts = [[[300, 0], [300, 90]], [[300, 110], [300, 200]], [[200, 50], [300, 50]]]
    river = read(feature("MultiLineString", parts), edges="river")
    assert river_length(ddopt.polygon(SITE, 300, lines=[river])) == pytest.approx(280)
    with pytest.raises(InputError, match="3 parts that do not join"):
        ddopt.polygon(river)


def test_features_go_by_their_ids_from_0(read):
    squares = [feature("Polygon", [SITE * (i + 1)], id=i) for i in range(3)]
    assert [read(*squares, feature=name).points[1, 0] for name in "012"] == [600, 1200, 1800]


@pytest.mark.parametrize(
    ("features", "cause"),
    [
        ([], "holds no feature"),
        ([feature("LineString", [])], "is empty"),
        ([{"type": "Feature", "geometry": None}], "is empty"),
        ([feature("LineString", [[0, 0], [1, None]])], "missing coordinate"),
        ([feature("Polygon", [SITE], "a")] * 2, "2 features named 'a'"),
    ],
)
def test_what_is_no_outline_is_refused(read, features, cause):
    with pytest.raises(InputError, match=cause):
        read(*features)


@pytest.mark.parametrize(
    ("points", "expected"),
    [
        ([[600, 0], [600, 200]], []),
        ([[300, -9000], [300, 9000]], ["line_clipped"]),
        ([[-100, -100], [700, 300]], ["line_clipped"]),
        ([[590, 0], [610, 40], [610, 200]], ["line_cut_off"]),
        ([[610, -9000], [603, 60], [590, 100], [600, 9000]], ["line_cut_off"]),
        ([[600 + 3 * (-1) ** i, 5 * i] for i in range(41)], ["line_cut_off"]),
    ],
)
def test_a_river_that_strays_outside_gets_a_warning_and_one_that_crosses_a_note(points, expected):
    assert codes(ddopt.polygon(SITE, 300, lines=[Outline(points, "river")])) == expected


def test_the_note_gives_the_share_that_is_cut_off():
    river, lake = Outline([[300, -50], [300, 200]], "river"), Outline.circle([300, 100], 25, 4)
    mesh = ddopt.polygon(SITE, 300, holes=[lake], lines=[river])
    assert river_length(mesh) == pytest.approx(150)
    assert mesh.notes[0].startswith("40% of the polygon's line 1 ('river') lies outside")
