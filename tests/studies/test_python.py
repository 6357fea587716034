"""`ddopt.sweep` and `ddopt.bench`."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from support import PAPER, paper

import ddopt

pytestmark = pytest.mark.usefixtures("quick_batches")


def test_sweep_over_formulations_and_strategies_goes_into_pandas(tmp_path):
    vary = {
        "formulation": ["unconstrained", "penalty", ddopt.Hard()],
        "strategy": ["auto", "direct"],
        "tau": np.arange(1, 3),
    }
    study = ddopt.sweep(PAPER, vary, parameters={"n": 5}, penalty=0.5, out=tmp_path)
    frame = pd.DataFrame(study.rows())
    objectives = frame.set_index(["vary.formulation", "vary.strategy", "vary.tau"]).objective
    assert (len(frame), frame["boundary_flux.left"].dtype) == (12, float)
    assert [row["strategy"] for row in frame.settings] == list(frame["vary.strategy"])
    for formulation in (ddopt.Unconstrained(), ddopt.Penalty(0.5), ddopt.Hard()):
        expected = ddopt.solve(paper(5, 2), formulation).objective
        assert objectives[formulation.name, "auto", 2] == pytest.approx(expected, rel=1e-9)

    ax = study.plot("objective-against-tau", Figure().add_subplot())
    assert list(ax.lines[0].get_ydata()) == list(objectives.sort_index()["unconstrained", "auto"])
    assert "12 of 12 runs are finished" in study._repr_html_()

    # Asking for the solutions repeats the runs that kept none, and only those.
    for _ in range(2):
        few = {"formulation": ["hard"], "strategy": ["auto"], "tau": [2]}
        (row,) = ddopt.sweep(
            PAPER, few, parameters={"n": 5}, out=tmp_path, save_solutions=True
        ).rows()
        assert ddopt.load_result(tmp_path / row["solution"]).objective == row["objective"]
        assert len((tmp_path / "runs.jsonl").read_text().splitlines()) == 13


def test_bench_takes_problems_with_functions_and_leaves_no_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    problems = [paper(4, 2), replace(paper(4, 2), source=lambda x, y: 3 * x)]
    benchmark = ddopt.bench(problems, formulations=["hard", ddopt.Penalty(1)], strategies="auto")
    frame = pd.DataFrame(benchmark.rows())
    assert list(frame.instance) == ["paper", "paper", "paper-2", "paper-2"]
    assert frame.success.all()
    assert frame.objective[2] == pytest.approx(ddopt.solve(problems[1]).objective)
    assert list(benchmark.figures()) == ["performance-profile"]
    assert "2 of 2 (100%)" in benchmark._repr_html_()
    assert list(Path().iterdir()) == []


@pytest.mark.parametrize(
    "call",
    [
        lambda: ddopt.sweep(paper(2), {"R": [1]}),
        lambda: ddopt.sweep(PAPER, ["n"]),
        lambda: ddopt.sweep(PAPER, {}),
        lambda: ddopt.sweep(PAPER, {"n": 4}),
        lambda: ddopt.sweep(PAPER, {"n": []}),
        lambda: ddopt.sweep(PAPER, {"n": [None]}),
        lambda: ddopt.sweep(PAPER, {"formulation": "hard"}),
        lambda: ddopt.sweep(PAPER, {"formulation": [ddopt.Hard]}),
        lambda: ddopt.sweep(PAPER, {"n": [2]}, formulation=ddopt.Hard(), penalty=2),
        lambda: ddopt.sweep(PAPER, {"n": [2]}, jobs="2"),
        lambda: ddopt.sweep(PAPER, {"n": [2]}, out=3),
        lambda: ddopt.sweep(PAPER, {"n": [2]}, save_solutions=True),
        lambda: ddopt.bench([3]),
        lambda: ddopt.bench(suite="all"),
        lambda: ddopt.bench(formulations=[]),
        lambda: ddopt.bench(option_sets={"a": 1}),
        lambda: ddopt.bench(time_limit=None),
        lambda: ddopt.compare(paper(2), formulations=["hard"]),
        lambda: ddopt.compare(paper(2), options=3),
    ],
)
def test_wrong_arguments_are_input_errors(call):
    with pytest.raises(ddopt.InputError):
        call()
