"""Outflows that are small differences of large heads: to stiff rivers, and through walls."""

import numpy as np
import pytest

import ddopt
from ddopt import Darcy, Head, Problem, River


@pytest.mark.parametrize("degree", [0, 1])
@pytest.mark.parametrize("conductance", [1e-18, 1e-6, 1, 1e6, 1e10])
def test_a_rivers_outflow_is_right_whatever_its_conductance(conductance, degree):
    sides = {"left": Head(1505), "right": River(1501, conductance)}
    result = ddopt.solve(
        Problem(ddopt.rectangle([10, 4], [5, 2]), Darcy(1e-6), sides, degree=degree)
    )
    in_series = 4 * 4 / (10 / 1e-6 + 1 / conductance)
    flows = [result.boundary_flux[side] / in_series for side in sides]
    assert (flows, result.warnings) == (pytest.approx([-1, 1], rel=1e-6), ())


def through_a_wall(contrast, conductance, cells=200):
    data = Darcy(f"where(abs(x - 20) < 5, {1 / contrast}, 1)")
    sides = {"left": Head(7.3), "right": River(4.3, conductance)}
    result = ddopt.solve(Problem(ddopt.rectangle([50, 2], [cells, 2]), data, sides), check=False)
    in_series = 3 * 2 / (40 + 10 * contrast + 1 / conductance)
    return result, [result.boundary_flux[side] / in_series for side in sides]


@pytest.mark.parametrize("conductance", [1, 1e8])
@pytest.mark.parametrize("contrast", [1e8, 1e12])
def test_flow_through_a_wall_is_right_on_both_sides(contrast, conductance):
    result, flows = through_a_wall(contrast, conductance)
    assert (flows, result.warnings) == (pytest.approx([-1, 1], rel=1e-4), ())


def test_flux_beyond_double_precision_is_warned_of():
    result, _ = through_a_wall(1e15, 1e8)
    far_from_wall = result.s[-4:] / (3 / 1e16)
    assert far_from_wall != pytest.approx(np.tile([1, 0], (4, 1)), abs=0.01)
    assert [note.code for note in result.warnings] == ["zone_not_resolved"]


def test_budget_that_rounding_spoils_is_warned_of():
    """Where a stiff river meets a fixed head, nothing tells which of the two takes the water."""
    sides = {
        "left": Head(12.3),
        "top": Head(10.1, "y > 0.99 and x > 0.5"),
        "right": River(10.1, 1e16),
    }
    result = ddopt.solve(Problem(ddopt.rectangle([1, 1], [4, 4]), Darcy(1), sides))
    assert [note.code for note in result.warnings] == ["budget_open"]


@pytest.mark.parametrize("conductance", [1e8, 1e12])
def test_stiff_reaches_that_meet_share_the_flow(conductance):
    """By symmetry each takes half."""
    reaches = {
        "a": River(100, conductance, "x > 0.99 and y < 0.5"),
        "b": River(100, conductance, "x > 0.99 and y > 0.5"),
    }
    data = Darcy("where(abs(x - 0.5) < 0.25, 1e-8, 1)")
    result = ddopt.solve(
        Problem(ddopt.rectangle([1, 1], [8, 8]), data, {"left": Head(110), **reaches})
    )
    flows = [result.boundary_flux[name] for name in reaches]
    assert (flows, result.warnings) == (pytest.approx([1e-7, 1e-7], rel=1e-3), ())
