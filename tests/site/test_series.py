"""Rates, fluxes and heads by time, in a closed basin that stores all that it is given."""

from dataclasses import replace

import numpy as np
import pytest
from support import grid, write_case

import ddopt
from ddopt import Darcy, Flux, Head, InputError, Problem, River, Time, TimeSeries, Well

CASE = """
[mesh]
rectangle = { size = [1, 1], cells = [2, 2] }
[equation]
storage = 1
[data]
kind = "darcy"
conductivity = 1
[time]
end = 4
steps = 2
initial = 0
"""
PUMP = '[wells]\nw = { at = [0.4, 0.4], rate = { file = "q.csv", column = "Q" } }\n'


def basin(time, boundary=None, rate=0.0):
    wells = {"w": Well([0.4, 0.4], rate)}
    probes = {"bank": [0, 0.5]}
    return Problem(
        grid(2, 2), Darcy(1), boundary or {}, storage=1, wells=wells, probes=probes, time=time
    )


def codes(result):
    return [note.code for note in result.notes]


def test_a_step_gets_the_mean_of_a_rate_and_of_a_flux():
    recorded = TimeSeries([0.5, 1.25, 1.5, 3], [2, 10, -4, 1])
    means = [1, 0.25 * 2 + 0.25 * 10 - 0.5 * 4, -4, 1]
    result = ddopt.solve(basin(Time(4, 4, initial=0), {"top": Flux(recorded)}, rate=recorded))
    assert result.series["budget.wells.w"][1:] == pytest.approx(means, rel=1e-14)
    assert result.series["boundary_flux.top"][1:] == pytest.approx(means, rel=1e-12)
    assert codes(result) == ["series_starts_late"] * 2
    assert not result.warnings


def test_the_volume_does_not_depend_on_the_steps():
    random = np.random.default_rng(3)
    times, rates = np.sort(random.uniform(-1, 6, 50)), random.normal(size=50)
    volume = rates @ np.diff(np.clip([*times, np.inf], 0, 5))
    for time in (Time(5, 1, initial=0), Time(5, 7, growth=1.7, initial=0)):
        result = ddopt.solve(basin(time, rate=TimeSeries(times, rates)))
        assert result.u[result.mesh.cells].mean() == pytest.approx(volume, rel=1e-10)


def test_a_short_slug_next_to_the_end_of_a_step_keeps_its_volume():
    slug = TimeSeries([0, 333_330, 333_331], [0, 7, 0])
    result = ddopt.solve(basin(Time(1e6, 3, initial=0), rate=slug))
    assert result.u[result.mesh.cells].mean() == pytest.approx(7, rel=1e-8)


def test_a_head_is_interpolated_and_a_steady_start_takes_t_0():
    stage, rate = TimeSeries([4, 2, -2], [3, 7, 3]), TimeSeries([0, 1], [-5, 0])
    result = ddopt.solve(basin(Time(4, 4), {"left": Head(stage)}, rate=rate))
    assert result.series["probes.bank"] == pytest.approx([5, 6, 7, 5, 3], rel=1e-14)
    assert result.series["budget.wells.w"].tolist() == [-5, -5, 0, 0, 0]
    assert codes(result) == ["series_in_steady_start"]
    by_rows, by_formula = (
        ddopt.solve(basin(Time(4, 4), {"left": River(head, 0.3)})).u
        for head in (stage, "min(5 + t, 11 - 2*t)")
    )
    assert by_rows == pytest.approx(by_formula, rel=1e-13)


def test_a_head_must_cover_the_times_that_the_run_needs():
    problem = basin(Time(2, 2, initial=0), {"left": Head(TimeSeries([1, 2], [0, 1]))})
    assert ddopt.solve(problem).probes["bank"] == pytest.approx(1)
    for time in (Time(2, 2), Time(2.001, 2, initial=0), Time(2, 4, initial=0)):
        with pytest.raises(InputError, match=r"boundary\.left\.head: .* times from 1 to 2"):
            ddopt.solve(replace(problem, time=time))


def test_a_head_covers_a_run_whose_end_it_gives_to_six_digits():
    stage = TimeSeries([0, 0.333333], [1, 2])
    result = ddopt.solve(basin(Time(1 / 3, 1), {"left": Head(stage)}))
    assert result.probes["bank"] == pytest.approx(2, rel=1e-14)


def test_a_dropout_of_a_logger_gets_one_warning_unless_it_is_vouched_for(tmp_path):
    heads = [102.1, 102.3, 0, 102.2, 102.6, 102.5, 102.7]

    def warned(problem):
        return [note.code for note in ddopt.solve(replace(problem, time=Time(6, 6))).warnings]

    assert warned(basin(None, {"left": Head(TimeSeries(range(7), heads))})) == ["possible_no_data"]
    np.savetxt(tmp_path / "h.csv", np.column_stack([range(7), heads]), header="t h", comments="")
    text = CASE + '[boundary.left.head]\nfile = "h.csv"\ncolumn = "h"\n'
    assert warned(ddopt.load(write_case(tmp_path, text))) == ["possible_no_data"]
    assert warned(ddopt.load(write_case(tmp_path, text + "not_missing = [0]"))) == []


def test_a_flood_between_the_ends_of_a_step_gets_a_warning():
    flood = TimeSeries([0, 1.2, 1.5, 1.8, 4], [1, 1, 5, 1, 1])
    result = ddopt.solve(basin(Time(4, 4), {"left": River(flood, 1)}))
    assert [note.code for note in result.warnings] == ["change_within_step"]


@pytest.mark.parametrize("times", [[45352, 45353], [-9, -8]])
def test_a_series_that_misses_the_run_gets_a_warning(times):
    result = ddopt.solve(basin(Time(4, 1, initial=0), rate=TimeSeries(times, [1, 2])))
    assert [note.code for note in result.warnings] == ["series_outside_run"]


def test_case_file_converts_the_times_and_the_values(tmp_path):
    (tmp_path / "q.csv").write_text("hours;Q;stage\n0;1,5;100\n24;0;200\n96;9;500\n")
    source = 'file = "q.csv", columns = { t = "hours" }'
    text = f"""
    [wells]
    w = {{ at = [0.4, 0.4], rate = {{ {source}, column = "Q", scale = {{ t = "1/24", Q = -2 }} }} }}
    [boundary.left]
    head = {{ {source}, column = 3, scale = {{ t = "1/24", head = 0.01 }} }}
    [probes]
    bank = [0, 0.5]
    """
    series = ddopt.solve(ddopt.load(write_case(tmp_path, CASE + text))).series
    assert series["budget.wells.w"][1:] == pytest.approx([-1.5, 0])
    assert series["probes.bank"][1:] == pytest.approx([3, 5])


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ("t,Q\n0,1\n1,2\n30,4\n3,7\n4,3\n", "t = 3 in line 5 follows t = 30"),
        ("t,Q\n0,1\n1,2\n1,5\n", "t = 1 in line 4 follows t = 1"),
        ("day,Q\n0,1\n", "has no column 't'"),
        ("t,Q\n2024-03-01,1\n", "2024-03-01"),
    ],
)
def test_bad_rows_are_refused(tmp_path, rows, cause):
    (tmp_path / "q.csv").write_text(rows)
    with pytest.raises(InputError, match=rf"wells\.w\.rate.*{cause}"):
        ddopt.load(write_case(tmp_path, CASE + PUMP))


def test_a_series_needs_a_run_in_time(tmp_path):
    with pytest.raises(InputError, match=r"wells\.w\.rate: .* Add \[time\]"):
        ddopt.load(write_case(tmp_path, CASE.partition("[time]")[0] + PUMP))
    with pytest.raises(InputError, match=r"boundary\.left\.head: .* in a problem with a Time"):
        ddopt.solve(basin(None, {"left": Head(TimeSeries([0], [1]))}))
