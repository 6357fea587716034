"""Models in time, against closed forms and against stepping."""

import pickle
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest
from support import write_case

import ddopt
from ddopt.cli.main import main


def channel(**changes):
    """Noisy data, a head that rises, and a well beside it."""
    mesh = ddopt.rectangle([1, 1], [3, 3])
    noise = np.random.default_rng(0).standard_normal((2, len(mesh.cells), 2))
    problem = ddopt.Problem(
        mesh,
        ddopt.Field([-1, 0] + 0.7 * noise[0], [1, 0] + 0.7 * noise[1], 1.0),
        {"left": ddopt.Head("101 + t"), "right": ddopt.Head(100)},
        storage=2.0,
        time=ddopt.Time(1.4, 3, growth=2),
        wells={"w": ddopt.Well([0.2, 0.4], "-t")},
        probes={"middle": [0.5, 0.5]},
    )
    return replace(problem, **changes)


@pytest.mark.parametrize("k", [1.0, 1e-5])
def test_schedule_in_a_closed_basin_meets_its_closed_form(k):
    """The least Σ Δt·price·Q² to lower the mean head by 3: Q = −3·S·area/(price·Σ Δt/price)."""
    mesh, storage, prices = ddopt.rectangle([2, 1], [4, 2]), 0.5 * k, np.array([1.0, 4.0, 2.0])
    lengths = np.array([1.0, 2.0, 4.0])
    problem = ddopt.Problem(
        mesh,
        ddopt.Darcy(k),
        storage=storage,
        time=ddopt.Time(times=np.cumsum(lengths), initial=100.0),
        wells={"w": ddopt.Well([0.6, 0.4], -0.1 * k)},
    )
    model = ddopt.build(problem)
    cost = 0
    for step, price in zip(model.step.values(), prices, strict=True):
        step.rate["w"].unfix()
        cost += step.duration * price * step.rate["w"] ** 2 / k
    model.objective.set_value(model.distance_squared + cost)
    corners = mesh.cells.ravel().tolist()  # the cells have equal areas
    mean_head = sum(model.step[3].u[node] for node in corners) / len(corners)
    model.lowered = pyo.Constraint(expr=mean_head == 97)

    result = ddopt.solve(model)
    rates = -3 * storage * 2 / (prices * (lengths / prices).sum())
    assert result.series["budget.wells.w"][1:] / rates == pytest.approx(1, rel=1e-6)
    assert result.series["budget.storage"][1:] / rates == pytest.approx(-1, rel=1e-6)
    assert pyo.value(model.objective) == pytest.approx(lengths @ (prices * rates**2) / k, rel=1e-7)
    assert (result.time, result.warnings) == (7, ())


@pytest.mark.parametrize("conservative", [False, True])
def test_all_steps_at_once_are_nearer_to_the_data_than_stepping(conservative, tmp_path):
    problem = channel(conservative=conservative)
    model, stepped = pickle.loads(pickle.dumps(ddopt.build(problem))), ddopt.solve(problem)
    result = ddopt.solve(model, out=tmp_path)
    lengths = np.diff(result.series["time"])
    total = lengths @ result.series["distance_squared"][1:]
    assert pyo.value(model.objective) == pytest.approx(total)
    assert total < 0.9999 * (lengths @ stepped.series["distance_squared"][1:])
    assert result.series["distance_squared"][1] > stepped.series["distance_squared"][1]
    assert list(result.series) == list(stepped.series)
    assert not result.series["violating_cells"].any()
    assert not result.inflow.any()
    for k, step in model.step.items():
        flux = result.series["boundary_flux.left"][k]
        assert pyo.value(step.outflow["left"]) == pytest.approx(flux)
    assert ddopt.load_result(tmp_path).series["time"] == pytest.approx([0, 0.2, 0.6, 1.4])
    assert np.array_equal(ddopt.extract(model).u, result.u)

    model.step[1].u[5].value += 0.1
    with pytest.raises(ddopt.NotSolvedError, match="compatibility"):
        ddopt.extract(model)


@pytest.mark.parametrize(
    "problem",
    [channel(data=ddopt.Darcy(3.0)), channel(storage=0.0)],
    ids=["exact data", "no storage"],
)
def test_where_no_step_gains_from_another_it_is_stepping(problem):
    law = ddopt.Penalty(0.5)
    result, stepped = ddopt.solve(ddopt.build(problem, law)), ddopt.solve(problem, law)
    for name in ("objective", "probes.middle", "boundary_flux.left", "budget.storage"):
        assert result.series[name] == pytest.approx(stepped.series[name], abs=1e-6)


@pytest.mark.parametrize("sides", [{}, {"left": ddopt.Head(100)}], ids=["closed", "open"])
def test_water_rests_until_the_pump_starts(sides):
    """The law then allows no other head, and has no multiplier, whatever the data say."""
    late = {"w": ddopt.Well([0.5, 0.4], "-2*(t > 1.2)")}
    problem = channel(boundary=sides, wells=late, time=ddopt.Time(1.5, 3, initial=100.0))
    model, stepped = ddopt.build(problem), ddopt.solve(problem)
    result = ddopt.solve(model)
    assert result.series["objective"][1:] == pytest.approx(stepped.series["objective"][1:])
    assert result.exact_penalty is None
    assert not model.step[1].u[5].fixed
    assert ddopt.extract(model).status == "solved"


def test_a_horizon_that_is_too_large_is_refused_with_its_size():
    large = channel(mesh=ddopt.rectangle([1, 1], [30, 30]), time=ddopt.Time(1, 500))
    with pytest.raises(ddopt.InputError, match=r"500 steps of 1,800 .* 900,000 points"):
        ddopt.build(large)


def test_an_export_holds_every_step(tmp_path):
    case = write_case(
        tmp_path,
        """
        mesh.rectangle = { size = [1, 1], cells = [2, 2] }
        equation.storage = 1
        time = { end = 1, steps = 2, initial = 0 }
        boundary.left.head = 1
        data = { kind = "darcy", conductivity = 1 }
        """,
    )
    assert main(["export", str(case), "--scaled", "-o", str(tmp_path / "model.nl")]) == 0
    assert {"step[1].u[4]", "step[2].u[4]"} <= set((tmp_path / "model.col").read_text().split())
