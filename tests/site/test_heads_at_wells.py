import pytest

import ddopt
from ddopt import Darcy, Head, Observed, Problem, Well

SIDES = {"left": Head(5), "right": Head(1)}


def warnings(well, mesh=None, **members):
    mesh = mesh or ddopt.rectangle([10, 4], [10, 4])
    result = ddopt.solve(Problem(mesh, Darcy(2), SIDES, wells={"w": well}, **members))
    return [note for note in result.notes if "lies at the well 'w'" in note]


@pytest.mark.parametrize("degree", [0, 1])
@pytest.mark.parametrize("at", [[5, 2], [5.6, 2.3]])
def test_a_probe_at_a_point_well_is_named(at, degree):
    (note,) = warnings(Well(at, -3), probes={"far": [2, 2], "in": at}, degree=degree)
    assert note.startswith("Warning: the probe 'in' lies")
    assert "more" not in note


def test_a_level_in_a_pumped_well_is_named_if_the_cells_are_too_wide():
    levels = Observed([[2, 2], [5, 2]], head=[4, 1.2], error=0.05)
    (note,) = warnings(Well([5, 2], -3, radius=0.05), observed=[levels])
    assert note.startswith("Warning: the head in observed, row 2, lies")


def test_a_resolved_well_and_an_idle_one_have_a_head():
    well, probes = Well([5, 2], -3, radius=0.3), {"wall": [5.3, 2]}
    outline = ddopt.Outline([[0, 0], [10, 0], [10, 4], [0, 4]], ["", "right", "", "left"])
    assert not warnings(well, ddopt.polygon(outline, size=2, wells={"w": well}), probes=probes)
    assert not warnings(Well([5, 2], 0), probes={"in": [5, 2]})
