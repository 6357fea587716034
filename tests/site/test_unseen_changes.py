import pytest

import ddopt
from ddopt import Darcy, Flux, Head, Problem, River, Time, Well

FOUR_STEPS = Time(1, 4)
PULSE = "(t > 0.3 and t < 0.45)"


def run(time=FOUR_STEPS, left=None, **members):
    sides = {"left": left or Head(5), "right": Head(1)}
    mesh = ddopt.rectangle([10, 4], [5, 2])
    return ddopt.solve(Problem(mesh, Darcy(2), sides, storage=1e-4, time=time, **members))


def pump(rate):
    return {"wells": {"w": Well([5, 2], rate)}}


def unseen(result):
    return [note for note in result.notes if "changes within the step" in note]


@pytest.mark.parametrize(
    ("name", "members"),
    [
        ("wells.w.rate", pump(f"-30*{PULSE}")),
        ("wells.w.rate", pump("-30*(t > 0 and t <= 0.4)")),
        ("equation.source", {"source": f"(x > 8)*{PULSE}"}),
        ("boundary.left.flux", {"left": Flux(f"-{PULSE}")}),
        ("boundary.left.head", {"left": River(f"1500 + {PULSE}", conductance=1)}),
    ],
)
def test_a_change_within_a_step_is_named(name, members):
    (note,) = unseen(run(**members))
    assert note.startswith(f"Warning: {name} changes within the step from t = 0.25 to 0.5,")


def test_a_tide_needs_several_steps_in_each_period():
    tide = Head("5 + sin(2*pi*t/0.5)")
    assert unseen(run(left=tide))
    assert not unseen(run(Time(1, 16), left=tide))


def test_times_at_the_switches_pump_the_whole_volume():
    result = run(Time(times=[0.3, 0.45, 1]), **pump("-30*(t > 0.3 and t <= 0.45)"))
    assert list(result.series["budget.wells.w"]) == [0, 0, -30, 0]
    assert not unseen(result)


@pytest.mark.parametrize("rate", ["-0.1*(t > 0)", "-t", "0*t", "-sin(t)/t*(t > 0)", "-1 + t - t"])
def test_switches_between_steps_and_smooth_changes_pass(rate):
    assert not unseen(run(Time(1, 4, initial=3), **pump(rate)))
