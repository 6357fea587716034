import csv
from dataclasses import replace

import numpy as np
import pytest
from matplotlib.tri import LinearTriInterpolator, Triangulation
from scipy.special import exp1
from support import SLAB, grid, noisy, slab, write_case

import ddopt

PLACES = np.array([[0.3, 0.4], [0.6, 0.7], [0.8, 0.2]])


def filling(*observed, initial=0.0, steps=3):
    time = ddopt.Time(1, steps, initial=initial)
    return slab(ddopt.Darcy(1), grid(2, 6), storage=1, time=time, observed=observed)


def logged(times, head=0.4, **more):
    places = np.tile(PLACES[0], (len(times), 1))
    return ddopt.Observed(places, head=np.full(len(times), head), error=0.01, time=times, **more)


def rows_by_step(problem):
    steps = []
    result = ddopt.solve(problem, on_step=steps.append)
    return result, [[row for one in step.observed for row in one.rows.tolist()] for step in steps]


@pytest.mark.parametrize("law", [ddopt.Hard(), ddopt.Penalty(1)], ids=repr)
def test_step_equals_the_steady_program_with_the_same_terms(law):
    """The second of two steps, whose earlier head is a source in the steady program."""
    flux = np.array([[0.5, np.nan], [np.nan, np.nan], [1.5, 0.3]])
    now = ddopt.Observed(PLACES, head=[0.5, 0.6, 0.1], flux=flux, error=0.05)
    site, steps = replace(noisy(6, 1.0), source=0, reaction=0), []
    time = ddopt.Time(times=[0.25, 0.75], initial=0.3)
    observed = [replace(now, time=0.5), logged([0.1], head=0.9)]
    ddopt.solve(replace(site, storage=2, time=time, observed=observed), law, on_step=steps.append)

    steady = replace(site, reaction=4, source=head_function(steps[0], factor=4), observed=[now])
    expected, step = ddopt.solve(steady, law), steps[1]
    assert step.observed_weight == pytest.approx(expected.observed_weight, rel=1e-7)
    assert step.observed_weight != pytest.approx(steps[0].observed_weight, rel=0.1)
    assert step.objective == pytest.approx(expected.objective, rel=1e-7)
    assert step.u == pytest.approx(expected.u, abs=1e-6)
    for found, wanted in zip(step.observed, expected.observed, strict=True):
        assert found.misfit == pytest.approx(wanted.misfit, abs=1e-4)


def head_function(result, factor):
    head = LinearTriInterpolator(Triangulation(*result.mesh.nodes.T, result.mesh.cells), result.u)
    return lambda x, y: factor * np.asarray(head(x, y))


def test_reading_acts_in_the_step_that_ends_at_or_after_its_time():
    times = [1, 1 / 3, 0.34, 2 / 3, 1e-9, 0, 1.01]
    result, rows = rows_by_step(filling(logged(times)))
    assert rows == [[1, 4], [2, 3], [0]]
    assert "observed: 2 of 7 rows lie outside the steps from t = 0 to 1" in result.notes[0]
    _, rows = rows_by_step(filling(logged(times), initial="steady"))
    assert rows == [[5], [1, 4], [2, 3], [0]]


def test_run_keeps_the_misfits_of_all_steps(tmp_path):
    result = ddopt.solve(filling(logged([0.5, 0.2], name="logger")), out=tmp_path)
    assert (result.observed, result.observed_weight) == ((), None)
    assert result.series["observed_misfit"] == pytest.approx(
        [np.nan, 1, 1, np.nan], rel=2e-3, nan_ok=True
    )
    (readings,) = ddopt.load_result(tmp_path).observed_over_time
    assert (readings.rows.tolist(), readings.time.tolist()) == ([0, 1], [0.5, 0.2])
    assert np.abs(readings.misfit) == pytest.approx(1, rel=2e-3)
    with (tmp_path / "misfits.csv").open() as file:
        table = [(row["name"], row["row"], row["t"]) for row in csv.DictReader(file)]
    assert table == [("logger", "1", "0.5"), ("logger", "2", "0.2")]
    assert "observed_weight" in (tmp_path / "series.csv").read_text().splitlines()[0]


def test_times_in_another_unit_are_named():
    with pytest.raises(ddopt.InputError, match="no reading lies within the steps from t = 0 to 1"):
        ddopt.solve(filling(logged([10, 20])))
    found = ddopt.solve(filling(logged([1, 10, 20], head=0.66))).warnings
    assert [(note.code, note.subject) for note in found] == [("readings_mostly_unused", "observed")]


def test_times_are_asked_for_only_in_time():
    with pytest.raises(ddopt.InputError, match="needs its `time`"):
        filling(replace(logged([1]), time=None))
    with pytest.raises(ddopt.InputError, match="the problem is steady"):
        slab(ddopt.Darcy(1), observed=[logged([1])])
    with pytest.raises(ddopt.InputError, match="the time in row 2 is not finite"):
        logged([1, np.nan])


def test_case_file_and_report(run, tmp_path):
    (tmp_path / "loggers.csv").write_text("x,y,minutes,head\n.3,.4,720,.5\n.3,.4,1440,.6\n")
    observed = """kind = "darcy"
conductivity = 1
[equation]
storage = 1
[time]
times = [0.5, 1, 2]
initial = 0
[[observed]]
file = "loggers.csv"
error = 0.01
columns = { t = "minutes" }
scale = { t = "1/1440" }
"""
    status, said, _ = run("compare", write_case(tmp_path, SLAB + observed), "--out", "out")
    assert status == 0
    assert "misses the 2 readings of all steps by 1.00 errors" in " ".join(said.split())
    assert "misfits of the head" in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("guess", [3, 1 / 3])
def test_loggers_mend_a_pumping_test_whose_conductivity_is_guessed_wrong(guess):
    """Against Theis's drawdown, for a transmissivity of 400 and a storativity of 5e-4.

    It leaves the law out, which takes most of the time.
    """

    def theis(places, t):
        squared = np.sum(np.square(places), axis=-1)
        return -600 * exp1(squared * 5e-4 / (4 * 400 * t)) / (4 * np.pi * 400)

    def ring(radii, turn):
        angles = turn + 2.4 * np.arange(len(radii))
        return np.c_[np.cos(angles), np.sin(angles)] * np.c_[radii]

    wells, time = {"pump": ddopt.Well([0, 0], -600)}, ddopt.Time(0.05, 8, growth=1.3, initial=0)
    circle = ddopt.Outline.circle([0, 0], 1200, segments=16, edges="far")
    mesh = ddopt.polygon(circle, size="4 + 0.45*sqrt(x**2 + y**2)")
    loggers, elsewhere = ring([15, 30, 60, 120, 200], 0), ring(np.geomspace(10, 250, 12), 1)
    places, times = np.tile(loggers, (8, 1)), time.levels[1:].repeat(len(loggers))
    heads = theis(places, times) + 0.005 * np.random.default_rng(0).standard_normal(len(times))
    problem = ddopt.Problem(
        mesh,
        ddopt.Darcy(400 * guess),
        {"far": ddopt.Head(0)},
        storage=5e-4,
        time=time,
        wells=wells,
        probes={str(i): place for i, place in enumerate(elsewhere.tolist())},
    )

    def error(*observed):
        series = ddopt.solve(replace(problem, observed=observed), ddopt.Unconstrained()).series
        found = np.array([series[f"probes.{i}"][1:] for i in range(len(elsewhere))])
        return np.sqrt(np.mean((found - theis(elsewhere[:, None], time.levels[1:])) ** 2))

    assert error(ddopt.Observed(places, head=heads, time=times, error=0.005)) < error() / 2
