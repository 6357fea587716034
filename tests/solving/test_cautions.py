import numpy as np
import pytest

import ddopt


def well(largest):
    """Radial flow to a well of radius 0.1 in a field of radius 100, where |e| = 1/r."""
    radii, angles = np.geomspace(0.1, 100, 40), np.linspace(0, np.pi / 4, 6)
    grid = ddopt.rectangle([39, 5], [39, 5])
    i, j = np.rint(grid.nodes).astype(int).T
    nodes = radii[i, None] * np.column_stack([np.cos(angles[j]), np.sin(angles[j])])
    mesh = ddopt.Mesh(nodes, grid.cells, grid.boundaries)
    sides = {"left": ddopt.Head(0), "right": ddopt.Head(np.log(1000))}
    table = ddopt.Table([0, largest], [0, largest], interpolate=True)
    return ddopt.solve(ddopt.Problem(mesh, table, sides))


def test_table_exceeded_only_at_a_well_is_warned_of():
    result = well(largest=1.0)
    assert result.outside_data_share < 0.001
    assert "outside the sampled range" in result.notes[-1]


def test_table_that_covers_the_well_is_not():
    result = well(largest=12.0)
    assert result.boundary_flux["left"] == pytest.approx(np.pi / 4, rel=0.01)
    assert not result.warnings
