import numpy as np
import pytest
from mesh_support import ABAQUS, discharge, sizes, warnings_of

import ddopt
from ddopt import InputError

CUBE = "0,0,0 1,0,0 1,1,0 0,1,0 0,0,1 1,0,1 1,1,1 0,1,1"


def read(tmp_path, text, **options):
    (tmp_path / "m.inp").write_text(text)
    return ddopt.read_mesh(tmp_path / "m.inp", **options)


def test_instances_sets_and_surfaces(tmp_path):
    [warning] = warnings_of(read(tmp_path, ABAQUS))
    assert ["2 node(s) that coincide" in warning, "2 parts" in warning] == [True, True]
    mesh = read(tmp_path, ABAQUS, merge=True)
    expected = {"volume": 2, "surface": 6, "region all": 2, "region B.all": 1, "region ends": 1}
    assert {name: sizes(mesh)[name] for name in expected} == pytest.approx(expected)
    assert mesh.nodes[mesh.boundaries["left"]].tolist() == [[[0, 0], [0, 1]]]
    assert mesh.nodes[mesh.boundaries["right"], 0] == pytest.approx(2)
    assert np.abs(mesh.centroids[mesh.regions["wet clay"], 0] - 1).max() < 0.5
    assert discharge(mesh, {"wet clay": ddopt.Darcy(0.25)}) == pytest.approx(0.2)


@pytest.mark.parametrize(
    ("kind", "nodes", "centres"),
    [
        ("C3D8RP", "1,2,3,4,5,6,7,8", "330 336 303 633 363 033"),
        ("DC3D6", "1,2,4,5,6,8", "220 226 303 333 033"),
        ("C3D4", "1,2,4,5", "220 202 222 022"),
    ],
)
def test_faces_of_solids_from_an_included_file(tmp_path, kind, nodes, centres):
    """`centres` has the middle of each face, in sixths."""
    (tmp_path / "nodes.txt").write_text(
        "\n".join(f"{i},{p}" for i, p in enumerate(CUBE.split(), 1))
    )
    surfaces = [f"*Surface, name=f{i}\n5, S{i}" for i, _ in enumerate(centres.split(), 1)]
    text = f"*Node\n*Include, input=nodes.txt\n*Element, type={kind}\n5,{nodes}\n"
    mesh = read(tmp_path, text + "\n".join(surfaces))
    middles = [6 * mesh.nodes[np.unique(f)].mean(axis=0) for f in mesh.boundaries.values()]
    assert " ".join("".join(f"{x:.0f}" for x in middle) for middle in middles) == centres


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("CPE4P", "CINPE4", "type CINPE4"),
        ("*End Part", "*Ngen\n1, 5\n*End Part", r"\*NGEN"),
        ("*Node", "*Node, system=C", "SYSTEM"),
        ("*Node", "*System\n1, 0, 0\n*Node", r"\*SYSTEM"),
        (" 10, 40", " 10, 41", "node 41"),
        (" fine,", " coarse", "set 'coarse'"),
        (" 60, 0.5", " 50, 0.5", "node 50 twice"),
        ("50, 60, 40", "50, 60", "cut short"),
        ("S4", "S5", "face 'S5'"),
        ("*Heading", "*Include, input=m.inp", "includes itself"),
    ],
)
def test_refusals(tmp_path, old, new, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, ABAQUS.replace(old, new))


def test_what_is_left_out_is_named(tmp_path):
    more = "*Nset, nset=probe, instance=A\n50\n*Tie, name=t\na, b\n*End Assembly\n*Part, name=Spare"
    notes = " ".join(read(tmp_path, ABAQUS.replace("*End Assembly", f"{more}\n*End Part")).notes)
    assert [word in notes for word in ("probe", "*TIE", "Spare")] == [True] * 3
