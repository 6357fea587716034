import pytest

import ddopt
from ddopt import Darcy, Head, Problem, River


@pytest.mark.parametrize("degree", [0, 1])
@pytest.mark.parametrize("conductance", [1e-6, 1, 1e2, 1e6, 1e10])
def test_a_rivers_outflow_is_right_or_gets_a_warning(conductance, degree):
    sides = {"left": Head(1505), "right": River(1501, conductance)}
    mesh = ddopt.rectangle([10, 4], [5, 2])
    result = ddopt.solve(Problem(mesh, Darcy(1e-6), sides, degree=degree))
    warned = any("Warning: the conductance of boundary 'right'" in note for note in result.notes)
    assert warned == (conductance >= 1e6)
    if not warned:
        in_series = 4 * 4 / (10 / 1e-6 + 1 / conductance)
        assert result.boundary_flux["right"] == pytest.approx(in_series, rel=1e-3)
