import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.special import exp1
from support import closed, grid, slab

import ddopt
from ddopt import Darcy, Field, Flux, Head, Problem, River, Time, Well
from ddopt.algebra import ldl
from ddopt.solving import pyomo_solver

SINE = "sin(pi*x)*sin(pi*y)"


def budget_error(result):
    flows = list(result.budget.values())
    return abs(sum(flows)) / max(map(abs, flows))


def noisy_decay(seed, steps=8):
    mesh = grid(2, 4)

    def noise(part):
        return lambda t: np.random.default_rng([seed, part, round(100 * t)]).normal(size=(32, 2))

    time = Time(0.05 * steps, steps, initial=f"0.1*{SINE}")
    return closed(mesh, Field(noise(0), noise(1), 1.0), storage=1.0, time=time)


def test_decaying_sine_is_first_order():
    sides = {"left": Head(0), "right": Head(0)}
    problem = Problem(
        ddopt.rectangle([1, 0.1], [8, 1]),
        Darcy(2.0),
        sides,
        storage=4.0,
        degree=2,
        probes={"middle": [0.5, 0.05]},
        exact=ddopt.Exact(head="sin(pi*x)*exp(-pi^2*t/2)"),
    )
    rate, errors = math.pi**2 / 2, []
    for steps in (30, 60):
        result = ddopt.solve(replace(problem, time=Time(0.2, steps, initial="sin(pi*x)")))
        euler = (1 + rate * 0.2 / steps) ** -np.arange(steps + 1.0)
        assert result.series["probes.middle"] == pytest.approx(euler, rel=1e-4)
        assert result.series["stored_energy"] == pytest.approx(0.1 * euler**2, rel=1e-4)
        assert budget_error(result) < 1e-10
        errors.append(result.error["u"])
    assert errors[1] < 0.01
    assert errors[0] / errors[1] == pytest.approx(2, rel=0.01)


def test_theis_from_a_table():
    plain = ddopt.rectangle([1, 1], [20, 1])
    radii = 2000 ** plain.nodes[:, 0]
    mesh = ddopt.Mesh(
        np.column_stack([radii, 7 * plain.nodes[:, 1]]), plain.cells, plain.boundaries
    )
    gradients = np.append(0, np.geomspace(1e-6, 1, 40))
    problem = Problem(
        mesh,
        ddopt.Table(gradients, 60 * gradients, interpolate=True),
        {"right": Head(0)},
        thickness="2*pi*x",
        storage=2e-4 / 7,
        degree=1,
        wells={"w": Well([1], -800, screen=[0, 7])},
        probes={"30": [30, 3]},
        time=Time(0.05, 40, growth=1.05, initial=0),
    )
    result = ddopt.solve(problem)
    theis = 800 / (4 * math.pi * 420) * exp1(30**2 * 2e-4 / (4 * 420 * result.series["time"][20:]))
    assert -result.series["probes.30"][20:] == pytest.approx(theis, rel=0.01)
    assert budget_error(result) < 1e-10
    assert not result.warnings


def test_everything_that_may_depend_on_t():
    """u = 100 + t + tx, which backward Euler and the mesh hold exactly."""
    sides = {
        "left": Head(lambda x, y, t: 100 + t),
        "right": River("100 + 2*t + 3*t/0.5", 0.5),
        "top": Flux("0*t"),
    }
    data = Field(["t", 0], lambda x, y, t: (-3 * t + 0 * x, 0 * x))
    problem = Problem(
        grid(2, 3),
        data,
        sides,
        source="2*(1 + x) + 0.1*(100 + t + t*x)",
        reaction=0.1,
        storage=2.0,
        thickness=5.0,
        time=Time(times=[0.1, 0.3, 1], initial=100),
    )
    steps = []
    result = ddopt.solve(problem, on_step=steps.append)
    assert [step.time for step in steps] == [0.1, 0.3, 1]
    for step in steps:
        assert step.u == pytest.approx(100 + step.time * (1 + step.node_positions[:, 0]), abs=1e-10)
        assert step.objective < 1e-20
        assert step.budget["storage"] == pytest.approx(-5 * 2 * 1.5)
        assert budget_error(step) < 1e-10
    assert result.series["boundary_flux.right"][1:] == pytest.approx([-1.5, -4.5, -15])


def test_closed_basin_stores_what_a_well_brings():
    time = Time(4, 4, initial=1e5)
    wells = {"w": Well([0.3, 0.4], lambda t: 0.2 * (t <= 2))}
    problem = Problem(grid(2, 3), Darcy(1e3), storage=0.1, wells=wells, time=time)
    result = ddopt.solve(problem)
    assert result.u == pytest.approx(1e5 + 4, abs=1e-7)
    assert result.series["budget.wells.w"][1:].tolist() == [0.2, 0.2, 0, 0]


def test_steady_start_stays_until_something_changes():
    problem = slab(Darcy(1.0), storage=1.0, probes={"p": [0.25, 0.5]}, time=Time(3, 3))
    still = ddopt.solve(problem)
    assert still.series["probes.p"] == pytest.approx([0.75] * 4)
    assert "nothing depends on t" in still.notes[0]
    heads = ddopt.solve(replace(problem, source="t > 1")).series["probes.p"]
    assert heads[1] == pytest.approx(0.75)
    assert 0.8 < heads[2] < heads[3] < 0.75 + 0.25 * 0.75 / 2


@pytest.mark.parametrize("level", [0, 12])
def test_decay_may_go_on_until_nothing_is_left(level):
    time = Time(1e8, 50, initial=f"{level} + sin(pi*x)")
    sides = {"left": Head(level), "right": River(level, 3.0)}
    result = ddopt.solve(Problem(grid(2, 3), Darcy(1.0), sides, storage=1.0, time=time))
    assert result.u == pytest.approx(level, abs=1e-13)
    assert result.iterations == 0


def test_no_data_make_the_stored_energy_rise_under_the_law():
    problem, steps = noisy_decay(0), []
    hard = ddopt.solve(problem, on_step=steps.append)
    assert (np.diff(hard.series["stored_energy"]) <= 0).all()
    assert (np.diff(ddopt.solve(problem, ddopt.Unconstrained()).series["stored_energy"]) > 0).any()
    assert (steps[-1].program, steps[-1].iterations) == ("the state at rest", 0)
    assert steps[-1].globally_optimal
    assert budget_error(steps[0]) < 1e-10


def test_state_at_rest_is_what_continuation_reaches():
    problem = replace(noisy_decay(1, steps=1), time=Time(0.05, 1, initial=f"1e-12*{SINE}"))
    short = ddopt.solve(problem)
    long = ddopt.solve(problem, ddopt.Penalty(2.0**16))
    assert short.program == "the state at rest"
    assert short.objective == pytest.approx(long.objective, rel=1e-7)
    assert short.lower_bound <= short.objective
    assert ddopt.solve(replace(problem, source=0.01)).program != "the state at rest"


@pytest.mark.parametrize("data", [Darcy(2.0), Field(["-1 - t", 0], ["1 + t", 0], 1.0)])
def test_plain_step_needs_no_factorization_and_no_model(data, monkeypatch):
    made, factorize = [], ldl.Ldl.__init__
    monkeypatch.setattr(ldl.Ldl, "__init__", lambda *a, **k: made.append(factorize(*a, **k)))
    monkeypatch.setattr(pyomo_solver, "make_model", None)
    counts = []
    problem = slab(data, drop="1 + t", storage=0.01, time=Time(0.7, 7, initial="1 - x"))
    result = ddopt.solve(problem, on_step=lambda _: counts.append(len(made)))
    assert counts == [counts[0]] * 7
    assert counts[0] > 0
    assert result.globally_optimal


def test_a_steps_warning_is_given_once_with_its_time():
    rows = np.linspace(0, 2, 30)
    table = ddopt.Table(rows, rows, interpolate=True)
    result = ddopt.solve(slab(table, drop="1 + t", time=Time(times=[0.5, 2, 3])))
    (warning,) = [note for note in result.notes if "outside the sampled range" in note]
    assert warning.endswith("(At t = 2; so in 2 of 4 steps.)")


def test_sudden_head_in_a_short_step_gets_a_warning():
    problem = slab(Darcy(1.0), storage=1.0)
    short, long = (ddopt.solve(replace(problem, time=Time(t, 1, initial=0))) for t in (1e-4, 0.05))
    assert f"wrong way, by {-short.u.min():.2g}." in short.notes[0]
    assert (long.u.min(), long.notes) == (0, ())


def test_steps_end_at_the_times_that_a_user_would_type():
    assert Time(0.4, 5).levels.tolist() == [0, 0.08, 0.16, 0.24, 0.32, 0.4]
    assert Time(7, 3, growth=2).levels.tolist() == [0, 1, 3, 7]
