import pytest
from matplotlib.figure import Figure
from support import slab

import ddopt


def test_rounding_of_a_uniform_field_is_not_painted():
    figure = Figure()
    ddopt.solve(slab(ddopt.Darcy(3.0))).plot("s", figure.add_subplot())
    (bar,) = [*figure.axes[1:], *figure.axes[0].child_axes]
    assert bar.get_ylim() == pytest.approx((2.7, 3.3))
