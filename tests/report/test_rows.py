import numpy as np
import pytest
from matplotlib.figure import Figure
from support import grid, slab

import ddopt


def drawn(comparison, name):
    ax = comparison.plot(name, Figure().subplots())
    return {line.get_label(): line.get_xydata() for line in ax.lines}


@pytest.mark.parametrize("fit", ["nearest", "surface"])
def test_table_is_shown_with_its_curve_its_outlier_and_the_state(fit):
    a = np.linspace(0, 2, 201)
    b = a**2
    b[50] = 3
    comparison = ddopt.compare(slab(ddopt.Table(a, b, fit=fit), grid(2, 2), drop=1.5), [1])
    lines = drawn(comparison, "rows-data")
    assert (lines["outliers"].tolist(), len(lines["rows"])) == ([[0.5, 3]], 200)
    assert lines["surface"][:, 1] == pytest.approx(lines["surface"][:, 0] ** 2, abs=1e-3)
    assert lines["states used"] == pytest.approx(np.tile([1.5, 2.25], (8, 1)), rel=1e-3)


def test_cloud_of_a_region_is_cut_along_each_axis():
    e, mesh = np.random.default_rng(0).uniform(-2, 2, (100, 3)), grid(3, 1)
    mesh = ddopt.Mesh(mesh.nodes, mesh.cells, mesh.boundaries, {"silt": np.arange(2)})
    silt = ddopt.Points(e, -e * [1, 2, 3], fit="surface")
    comparison = ddopt.compare(slab(ddopt.Darcy(1), mesh, regions={"silt": silt}), [1])
    assert len(drawn(comparison, "rows-silt")["states used"]) == 2
    for letter, conductivity in zip("xyz", (1, 2, 3), strict=True):
        x, y = drawn(comparison, f"rows-silt-{letter}")["surface"].T
        assert y == pytest.approx(-conductivity * x, abs=1e-9)
