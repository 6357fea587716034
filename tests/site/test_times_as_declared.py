"""Times that only rounding tells apart are the same, and a date is never taken for a number."""

import datetime
import functools

import numpy as np
import pandas as pd
import pytest
from support import SLAB, grid, slab, write_case

import ddopt
from ddopt import Darcy, Head, InputError, Problem, River, Time, TimeSeries, Well

HOURS = Time(1, 24, initial=0)
SUMMED_HOURS = Time(times=np.cumsum(np.full(24, 1 / 24)), initial=0)
CASE = SLAB + 'kind = "darcy"\nconductivity = 1\n'


@pytest.mark.parametrize("time", [HOURS, SUMMED_HOURS])
def test_a_switch_at_the_end_of_a_step_acts_in_whole_steps(time):
    hour = np.arange(1, 25)
    rates = {
        "t/2 - 8/24 <= 0": hour <= 16,
        "t % (8/24) > 4/24": hour % 8 > 4,
        "0 < t % (8/24) <= 5/24": (hour - 1) % 8 < 5,
        "t % (1/24) > 0": 0 * hour,
        "floor(24*t) + ceil(24*t)": 2 * hour,
        "sign(sin(6*pi*t))": np.array([0, 1, 1, 1, 0, -1, -1, -1])[hour % 8],
        "t < 5/24 + 1e-9": hour <= 5,
    }
    for n in range(1, 24):
        rates[f"(t <= {n}/24) + 2*(t < {n}/24)"] = (hour <= n) + 2 * (hour < n)
        rates[lambda t, stop=n / 24: (t <= stop) + 2 * (stop > t)] = (hour <= n) + 2 * (hour < n)
    wells = {str(i): Well([0.5, 0.5], rate) for i, rate in enumerate(rates)}
    series = ddopt.solve(Problem(grid(2, 1), Darcy(1), storage=1, wells=wells, time=time)).series
    for name, expected in zip(wells, rates.values(), strict=True):
        assert series[f"budget.wells.{name}"][1:].tolist() == expected.tolist(), wells[name].rate


def test_a_reading_at_a_printed_time_acts_in_the_step_that_ends_there():
    times = [0.666667, 0.6666668, 1 / 3 + 1e-15, 1.000001]
    observed = ddopt.Observed([[0.5, 0.5]] * 4, head=[0.5] * 4, error=1, time=times)
    steps = []
    problem = slab(Darcy(1), storage=1, time=Time(4 / 3, 4, initial=0), observed=[observed])
    ddopt.solve(problem, on_step=steps.append)
    assert [step.observed[0].rows.tolist() for step in steps] == [[2], [0], [1], [3]]


@pytest.mark.parametrize(
    "head",
    [
        functools.partial(lambda t, base: base + t, base=3),
        lambda t, base=3: base + t,
        lambda t, x, y: 3 + t + x,
        lambda x, y, z=0, t=0: 3 + t + x,
        lambda *place, t: 3 + t + place[0],
        lambda t: 3 + {0: 0, 1: 1, 2: 2}[t],
    ],
)
def test_a_function_gets_the_time_wherever_its_argument_stands(head):
    problem = Problem(grid(2, 1), Darcy(1), {"left": Head(head)}, time=Time(2, 2))
    assert ddopt.solve(problem).u == pytest.approx(5)


def test_a_function_of_t_is_refused_by_that_cause_where_nothing_may_change():
    river = River(1, conductance=lambda x, y, t: 1 + t)
    with pytest.raises(InputError, match="conductance: the function may not depend on t"):
        ddopt.solve(Problem(grid(2, 1), Darcy(1), {"left": river}, time=HOURS))


@pytest.mark.parametrize(
    "text",
    [
        'end = "2025-10-31"',
        "end = 2025-10-31",
        'end = "2025-01-05 12:00"',
        'end = "31/10/2025"',
        'end = "31.10.2025"',
        'end = "10/31/25"',
        'end = "stop - 5"\n[parameters]\nstop = "2025/10/31"',
        'end = 1\n[equation]\nsource = "t > 2025-10-31"',
        'end = 1\n[equation]\nsource = "5/10/2000*exp(t - 2025-10-31)"',
        'end = 1\n[equation]\nsource = "t > on"\n[parameters]\non = "31/10/2025"',
    ],
)
def test_a_date_is_not_worked_out(tmp_path, text):
    with pytest.raises(InputError, match="is a date"):
        ddopt.load(write_case(tmp_path, f"{CASE}[time]\nsteps = 2\n{text}"))


def test_arithmetic_that_resembles_a_date_is_worked_out(tmp_path):
    text = """[time]
    times = ["10/24/60", "1/2/24", "2025 - 10 - 31"]
    [equation]
    source = "(t - 10/24/365 > 0)*5/10/2000*(t > 2000/24/30)*(t + 2000-100 > 0)"
    """
    result = ddopt.solve(ddopt.load(write_case(tmp_path, CASE + text)))
    assert result.series["time"] == pytest.approx([0, 1 / 144, 1 / 48, 1984])
    assert result.budget["source"] == pytest.approx(2.5e-4)


DAYS = pd.date_range("2025-05-01", periods=2)


@pytest.mark.parametrize(
    "times",
    [
        DAYS,
        DAYS.to_numpy(),
        list(DAYS.to_numpy()),
        pd.Series(DAYS.tz_localize("UTC")),
        DAYS - DAYS[0],
        [datetime.timedelta(1), datetime.timedelta(2)],
    ],
)
def test_dates_and_durations_are_refused_in_python(times):
    for call in (
        lambda: Time(times=times),
        lambda: Time(times[1], 2),
        lambda: TimeSeries(times, [1, 2]),
        lambda: ddopt.Observed([[0, 0], [1, 1]], head=[1, 2], error=1, time=times),
    ):
        with pytest.raises(InputError, match="dates or durations"):
            call()
