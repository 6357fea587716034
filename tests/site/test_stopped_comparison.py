import csv

import pytest

import ddopt
from ddopt import Field, Head, Problem, Time


def test_runs_that_end_at_different_times_are_not_compared(tmp_path):
    """The data flow uphill from t = 0.5 on. Ctrl-C ends the first run after that."""

    def interrupt(text):
        if text.startswith("step 4"):
            raise KeyboardInterrupt

    problem = Problem(
        ddopt.rectangle([1, 1], [2, 2]),
        Field([-1, 0], ["where(t > 0.5, -1, 1)", 0], conductivity=1),
        {"left": Head(1), "right": Head(0)},
        storage=1,
        time=Time(1, 4, initial="1 - x"),
        exact=ddopt.Exact(head="1 - x"),
    )
    comparison = ddopt.compare(problem, [1.0], progress=interrupt, check=False)
    assert comparison.unconstrained.series["violating_cells"][-1] > 0
    assert [comparison.unconstrained.time, comparison.hard.time] == pytest.approx([0.75, 0.25])
    assert comparison.hard.exact_penalty is None

    page = comparison._repr_html_()
    assert "The runs end at different times, from t = 0.25 to 0.75" in page
    assert "No penalty is needed" not in page
    comparison.save(tmp_path, report=False)
    with (tmp_path / "results.csv").open(encoding="utf-8-sig") as file:
        assert {row["exact_penalty"] for row in csv.DictReader(file)} == {""}
