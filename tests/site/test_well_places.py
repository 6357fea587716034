"""Screens that pass the mesh, and tables of wells that hold more than the mesh can use."""

import numpy as np
import pytest
from support import SLAB, grid, write_case

import ddopt
from ddopt import Darcy, Head, Well

CASE = SLAB + 'kind = "darcy"\nconductivity = 1\n[wells]\nfile = "wells.csv"\n'


def drained(mesh, well):
    """Between equal heads below and above, water comes from each in proportion to its nearness."""
    sides = {"bottom": Head(0), "top": Head(0)}
    return ddopt.solve(ddopt.Problem(mesh, Darcy(1), sides, wells={"w": well}))


@pytest.mark.parametrize(
    ("screen", "from_top", "code"),
    [
        ([0.5, 1], 0.75, None),
        ([0.5, 1.1], 0.75, "screen_clipped"),
        ([-999, 0.5], 0.25, "screen_mostly_outside"),
    ],
)
@pytest.mark.parametrize("dim", [2, 3])
def test_the_part_of_a_screen_in_the_mesh_takes_the_rate(dim, screen, from_top, code):
    result = drained(grid(dim, 2), Well([0.4] * (dim - 1), -1, screen=screen))
    assert result.boundary_flux == pytest.approx(
        result.boundary_flux | {"top": -from_top, "bottom": from_top - 1}, rel=1e-12
    )
    assert [note.code for note in result.notes] == ([code] if code else [])
    assert bool(result.warnings) == (code == "screen_mostly_outside")


def test_a_screen_is_clipped_at_a_sloping_base():
    flat = grid(2, 4)
    nodes = flat.nodes + np.outer(flat.nodes[:, 0], [0, 0.5])
    mesh = ddopt.Mesh(nodes, flat.cells, flat.boundaries)
    long, exact = (drained(mesh, Well([0.5], -1, screen=[low, 0.75])) for low in (0, 0.25))
    assert long.boundary_flux == pytest.approx(exact.boundary_flux, rel=3e-3)
    assert "33.3% of its screen" in long.notes[0]


def test_a_plan_has_no_use_for_levels(tmp_path):
    rows = "name,x,y,z,top,bottom,rate\nshallow,0.25,0.5,?,9,7,-1\ndeep,0.25,0.5,?,5,2,-3\n"
    (tmp_path / "wells.csv").write_text(rows)
    result = ddopt.solve(ddopt.load(write_case(tmp_path, CASE)))
    assert result.boundary_flux["right"] == pytest.approx(1 - 4 / 4)
    assert not result.warnings
    assert any("whatever their z and bottom and top" in note for note in result.notes)


def test_an_extruded_polygon_uses_the_levels(tmp_path):
    (tmp_path / "wells.csv").write_text("x,y,z,rate\n0.5,0.5,0.25,-1\n")
    mesh = """polygon = { points = [[0, 0], [1, 0], [1, 1], [0, 1]], size = 9, edges = [
        "", "right", "", "left"] }\nextrude = { height = 1, layers = 1 }"""
    text = CASE.replace("rectangle = { size = [1, 1], cells = [2, 2] }", mesh)
    assert ddopt.load(write_case(tmp_path, text)).wells["1"].at == [0.5, 0.5, 0.25]


def test_a_row_for_each_period_is_not_added_up_in_silence(tmp_path):
    rows = ",x,y,month,rate\nA,0.3,0.5,May,-1\nB,0.6,0.5,May,-2\nA,0.3,0.5,June,-7\n"
    (tmp_path / "wells.csv").write_text("site" + rows)
    (found,) = ddopt.solve(ddopt.load(write_case(tmp_path, CASE))).warnings
    assert (found.code, "line 2 and line 4" in found) == ("wells_coincide", True)
    (tmp_path / "wells.csv").write_text("name" + rows)
    with pytest.raises(ddopt.InputError, match=r"line 4: the name 'A' is taken.* periods"):
        ddopt.load(write_case(tmp_path, CASE))
