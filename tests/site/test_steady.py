import math
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest
from support import ELEMENTS, grid, slab, with_spot

import ddopt
from ddopt import Darcy, Flux, Head, Problem, River, Well


def closes(result):
    flows = list(result.budget.values())
    return abs(sum(flows)) <= 1e-10 * max(map(abs, flows))


def disc(wells, radius=100.0, centre=(0, 0)):
    return ddopt.polygon(ddopt.Outline.circle(centre, radius, 96, "far"), 20, wells=wells)


@pytest.mark.parametrize(("dim", "degree"), ELEMENTS)
def test_slab_with_a_river(dim, degree):
    """The slab's resistance 1/K and the bed's 1/c lie in series."""
    sides = {"left": Head(1e4 + 3), "right": River(1e4, 0.5)}
    place = [0.3, 0.41, 0.7][:dim]
    result = ddopt.solve(
        Problem(grid(dim, 2), Darcy(2.0), sides, thickness=7, degree=degree, probes={"p": place})
    )
    flux = 3 / (1 / 2 + 1 / 0.5)
    assert result.boundary_flux["right"] == pytest.approx(7 * flux, rel=1e-10)
    assert result.probes["p"] == pytest.approx(1e4 + 3 - 0.3 * flux / 2, abs=1e-10)
    assert result.summary()["volume"] == pytest.approx(7)
    assert closes(result)


def test_inner_river_alone_anchors_the_head():
    square = ddopt.Outline([[0, 0], [2, 0], [2, 1], [0, 1]], ["", "", "", "left"])
    mesh = ddopt.polygon(square, 0.5, lines=[ddopt.Outline([[1, 0], [1, 1]], "river")])
    sides = {"left": Flux(-0.6), "river": River(12, 0.3)}
    result = ddopt.solve(Problem(mesh, Darcy(3.0), sides, probes={"a": [0, 0.5], "b": [1.7, 0.2]}))
    assert result.probes == pytest.approx({"a": 14.2, "b": 14.0}, abs=1e-10)
    assert result.boundary_flux["river"] == pytest.approx(0.6)
    assert not result.notes


@pytest.mark.parametrize("degree", [0, 1])
def test_thickness_weighs_source_reaction_and_flux(degree):
    sides = {"left": Head(2), "right": Head(2), "top": Flux(0.25)}
    problem = Problem(grid(2, 3), Darcy(1.0), sides, source=3.0, thickness="1 + x", degree=degree)
    result = ddopt.solve(problem)
    assert result.budget["source"] == pytest.approx(3 * 1.5)
    assert result.boundary_flux["top"] == pytest.approx(0.25 * 1.5)
    assert closes(result)
    level = ddopt.solve(replace(problem, boundary={"left": Head(2)}, reaction=1.5))
    assert level.u == pytest.approx(2)
    assert level.budget["reaction"] == pytest.approx(-3 * 1.5)


@pytest.mark.parametrize("degree", [0, 1])
def test_cylinder_that_reaches_its_axis(degree):
    mesh = ddopt.rectangle([1, 0.2], [24 // (1 + 5 * degree), 3])
    exact = ddopt.Exact(head="1 - x^2")
    problem = Problem(mesh, Darcy(1.0), {"right": Head(0)}, source=4.0, thickness="2*pi*x")
    result = ddopt.solve(replace(problem, degree=degree, exact=exact))
    assert result.error["u"] < 2e-3
    assert result.boundary_flux["right"] == pytest.approx(4 * math.pi * 0.2)
    assert result.summary()["volume"] == pytest.approx(math.pi * 0.2)
    on_axis = ddopt.solve(replace(problem, boundary={"right": Head(0), "left": Flux(1.0)}))
    assert "no water can cross it" in on_axis.notes[0]


@pytest.mark.parametrize("radius", [None, 0.2])
def test_thiem_in_map_coordinates(radius):
    x, y = centre = (512_000.0, 5_761_000.0)
    wells, probes = {"w": Well(centre, -3.0, radius)}, {"5": [x + 3, y + 4], "30": [x, y - 30]}
    problem = Problem(disc(wells, centre=centre), Darcy(2.0), {"far": Head(50)}, thickness=5)
    result = ddopt.solve(replace(problem, wells=wells, probes=probes))

    def thiem(r):
        return 3.0 / (2 * math.pi * 10) * math.log(100 / r)

    for name, head in result.probes.items():
        assert 50 - head == pytest.approx(thiem(float(name)), rel=0.01)
    drawdowns = [50 - head for head in result.well_heads.values()]
    assert drawdowns == pytest.approx([thiem(radius)] if radius else [], rel=0.01)
    assert result.boundary_flux["far"] == pytest.approx(-3.0, rel=1e-11)


def test_axisymmetric_forchheimer_well_from_a_table():
    plain = ddopt.rectangle([1, 2], [60, 1])
    radii = 0.2 * 50 ** plain.nodes[:, 0]
    mesh = ddopt.Mesh(np.column_stack([radii, plain.nodes[:, 1]]), plain.cells, plain.boundaries)
    speed = np.append(0, np.geomspace(1e-4, 0.03, 150))
    table = ddopt.Table(40 * speed + 4000 * speed**2, speed, interpolate=True)
    wells = {"w": Well([0.2], -0.04, screen=[0, 2])}
    problem = Problem(mesh, table, {"right": Head(0)}, thickness="2*pi*x", wells=wells)
    result = ddopt.solve(replace(problem, probes={"wall": [0.2, 1]}))
    q = 0.04 / (2 * math.pi * 2)
    drawdown = 40 * q * math.log(50) + 4000 * q**2 * (1 / 0.2 - 1 / 10)
    assert -result.probes["wall"] == pytest.approx(drawdown, rel=0.01)
    assert closes(result)


def test_screen_draws_from_each_layer_by_its_conductivity():
    wells = {"w": Well([0, 0], -2.0, screen=[0, 2])}
    mesh = ddopt.extrude(disc({"w": Well([0, 0], 0, radius=4)}), 2, 2)
    probes = {"low": [30, 0, 0.2], "high": [0, 30, 1.9]}
    layers = Darcy([["where(z < 1, 9, 1)", 0, 0], [0, "where(z < 1, 9, 1)", 0], [0, 0, 1e-4]])
    problem = Problem(mesh, layers, {"far": Head(0)}, wells=wells, probes=probes)
    result = ddopt.solve(problem)
    thiem = -2.0 / (2 * math.pi * 10) * math.log(100 / 30)
    assert list(result.probes.values()) == pytest.approx([thiem, thiem], rel=0.03)


@pytest.mark.parametrize(("dim", "degree"), ELEMENTS)
def test_rate_is_exact_on_any_mesh(dim, degree):
    wells = {
        "corner": Well([1.0] * dim, -0.3, radius=0.1),
        "point": Well([0.37] * dim, 0.1),
        "screen": Well([0.6] * (dim - 1), -0.5, radius=0.01, screen=[0.2, 0.9]),
    }
    problem = Problem(grid(dim, 2), Darcy(1.0), {"left": Head(1)}, wells=wells, degree=degree)
    result = ddopt.solve(replace(problem, thickness="1 + y"))
    assert result.boundary_flux["left"] == pytest.approx(-0.7, rel=1e-12)
    assert "screen" not in result.well_heads
    assert "wider than the radius" in result.notes[0]


def test_wells_count_in_the_balance_of_a_floating_part():
    wells = {"in": Well([0.2, 0.2], 1.0), "out": Well([0.8, 0.8], -1 + 1e-7)}
    result = ddopt.solve(Problem(grid(2, 4), Darcy(1.0), wells=wells))
    assert result.budget["correction"] == pytest.approx(-1e-7)
    assert closes(result)
    with pytest.raises(ddopt.InputError, match="imbalance is 1"):
        ddopt.solve(Problem(grid(2, 4), Darcy(1.0), wells={"in": wells["in"]}))


def test_law_presolve_and_bound_on_a_site():
    problem = replace(
        with_spot(2, 14, reaction=0.2, source=0.3),
        boundary={"left": Head(1), "right": River("0.1*y", "5 + y")},
        wells={"w": Well([0.5, 0.6], -0.05)},
        thickness="1 + x",
    )
    result, whole = ddopt.solve(problem), ddopt.solve(problem, presolve=False)
    assert min(stage.points for stage in result.stages) < len(result.weights)
    assert result.constraint_cost > 1e-4
    assert result.objective == pytest.approx(whole.objective, rel=1e-7)
    assert result.unconstrained_objective < result.lower_bound <= result.objective
    assert closes(result)
    assert closes(whole)


def test_model_has_the_rivers_outflow_and_the_budget_its_inflow(tmp_path):
    problem = replace(slab(Darcy(1.0)), boundary={"left": Head(13), "right": River(12, 2.0)})
    model = ddopt.build(replace(problem, wells={"w": Well([0.3, 0.3], 0.1)}))
    model.inflow[problem.mesh.nearest_node([0.75, 0.5])].unfix()
    model.cap = pyo.Constraint(expr=model.outflow["right"] == 0.4)
    result = ddopt.solve(model)
    assert result.boundary_flux["right"] == pytest.approx(0.4)
    assert result.budget["inflow"] == pytest.approx(result.inflow.sum())
    assert result.budget["inflow"] < -0.1
    assert closes(result)
    result.save(tmp_path)
    assert ddopt.load_result(tmp_path).budget == result.budget
