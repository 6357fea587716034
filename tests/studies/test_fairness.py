"""A benchmark scores against stored values, and says whose work each run was."""

import os
import sys
from dataclasses import replace
from pathlib import Path

import pytest
from support import PAPER, rows_in

import ddopt
from ddopt.studies import best_known
from ddopt.studies.attribution import with_solver_figures
from ddopt.studies.bench import judge, surprises
from ddopt.studies.collection import MEMBERS

pytestmark = pytest.mark.usefixtures("quick_batches")

HARD = {"formulations": "hard", "strategies": "direct"}
EASY = "noise-low-128"

# A solver that calls the start optimal, and counts nothing.
BOASTER = """#!{python} -S
import sys
if sys.argv[1] == "-v":
    sys.exit(print("Boaster {version}"))
lines = open(sys.argv[1]).read().splitlines()
variables, constraints = map(int, lines[1].split()[:2])
first = next(i for i, line in enumerate(lines) if line.startswith("x"))
count = int(lines[first][1:].split()[0])
start = dict(line.split()[:2] for line in lines[first + 1 : first + 1 + count])
values = [start.get(str(i), 0) for i in range(variables)]
answer = ["Optimal", "", "Options", 3, 1, 1, 0, constraints, 0, variables, variables, *values]
print(*answer, "objno 0 0", sep="\\n", file=open(sys.argv[1][:-2] + "sol", "w"))
"""


def report_of(benchmark, folder):
    benchmark.save(folder)
    return (folder / "report.html").read_text(encoding="utf-8")


def test_worse_local_optimum_fails_alone_and_only_seed_0_has_stored_values(tmp_path):
    alone = ddopt.bench(suite="quick", max_cells=128, **HARD)
    assert [(row["status"], row["success"], row["best_from"]) for row in alone.rows()] == [
        ("solved", True, "stored"),
        ("solved", False, "stored"),
    ]
    other = ddopt.bench(suite="quick", seed=4242, max_cells=128, solvers="ddopt_interior", **HARD)
    assert {(row["seed"], row["best_from"]) for row in other.rows()} == {(4242, "run")}
    page = report_of(other, tmp_path)
    assert "with the seed 4242" in page
    assert "depends on what else ran" in page


def test_values_are_stored_only_for_the_unchanged_instance_and_its_programs():
    problem = ddopt.instances()[EASY]
    laws = ["hard", ddopt.Penalty(16), ddopt.Penalty(0.1)]
    rows = ddopt.bench(
        [problem, replace(problem, source=0.1)], formulations=laws, strategies="auto"
    )
    assert [row["best_from"] for row in rows.rows()] == ["stored"] * 2 + ["run"] * 4
    assert all(row["success"] for row in rows.rows())
    assert rows.warnings == ()


def test_beating_a_stored_value_is_loud(run, monkeypatch):
    Path("case").mkdir()
    for name, content in MEMBERS[0].files().items():
        Path("case", name).write_bytes(content)
    values = best_known.stored_values()
    true = values[EASY, None]
    for best, bound, words in [(0.9, 0, ""), (2, 0, "NEW BEST"), (2, 2, "BELOW THE PROVEN BOUND")]:
        raised = replace(
            true,
            best_known=true.best_known + best * true.tolerance,
            lower_bound=true.lower_bound + bound * true.tolerance,
        )
        monkeypatch.setitem(values, (EASY, None), raised)
        status, _, errors = run("bench", "case", "--formulation=hard", "--strategy=direct")
        (row,) = rows_in("bench-results")
        assert (status, row["success"]) == (0, "true")
        assert float(row["best_objective"]) == raised.best_known
        assert errors.startswith(f"ddopt: warning: {words}.") if words else not errors
        assert words in Path("bench-results/report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("status", "failing"),
    [
        ("time_limit", "stationarity"),  # a global solver, which never ends its proof
        ("time_limit", "second_law"),
        ("solved", None),  # a solver that overran its limit
    ],
)
def test_late_run_is_no_success_but_its_feasible_point_counts(status, failing):
    known = best_known.stored_values()[EASY, None]
    row = {
        **{"instance": EASY, "name": EASY, "configuration": "global", "status": status},
        **{"formulation": "hard", "penalty": None, "built_in": True, "volume": 1.0},
        **{"unconstrained_objective": known.unconstrained, "violation_tolerance": 1e-8},
        **{"settings": {"time_limit": 15}, "stages": [{"seconds": 15.1}]},
        "objective": known.best_known - 2 * known.tolerance,
        "checks": {name: {"passed": name != failing} for name in ("stationarity", "second_law")},
    }
    (judged,) = judge([row])
    is_feasible = failing != "second_law"
    assert (judged["success"], judged["near_best"]) == (False, is_feasible)
    assert len(surprises([judged])) == is_feasible


def test_help_from_the_interior_method_is_named_and_counted_apart(tmp_path):
    problem = ddopt.instances()["layers-1e6-288"]  # its weak zone calls for the fast start
    benchmark = ddopt.bench(problem, formulations="hard", strategies=["auto", "direct"])
    helped, alone = benchmark.rows()
    assert helped["helper_iterations"] > helped["solver_iterations"]
    assert helped["helper_iterations"] + helped["solver_iterations"] == helped["iterations"]
    assert (alone["helper_iterations"], alone["solver_iterations"]) == (0, alone["iterations"])
    assert 0 < alone["solver_cpu_seconds"] < alone["cpu_seconds"]
    assert "tol=1e-10" in alone["solver_options"]
    page = report_of(benchmark, tmp_path)
    assert "hard / auto / ddopt_ipopt + ddopt_interior" in page
    assert "direct / ddopt_ipopt +" not in page
    assert list(benchmark.figures()) == ["performance-profile", "solver-profile"]


@pytest.mark.skipif(os.name != "posix", reason="runs a script as a program")
def test_record_of_an_outside_solver_is_its_own(run):
    program = Path("boaster").absolute()
    solver = f"nl:{program}"

    def bench(version):
        program.write_text(BOASTER.format(python=sys.executable, version=version))
        program.chmod(0o755)
        words = [PAPER, "--set=n=4", "--set=tau=5", "--formulation=hard", "--strategy=direct"]
        status, said, _ = run("bench", *words, "--solver", solver, "--options-for", solver, "a=1")
        assert status == 0
        return " ".join(said.split()), rows_in("bench-results")[0]

    said, row = bench("7.5")
    assert f"{solver} 7.5 1 0 0 0 of 1 0 –" in said  # one claim, true at neither accuracy
    assert (row["iterations"], row["solver_iterations"], row["solver_options"]) == ("", "", "a=1")
    assert 0 < float(row["solver_cpu_seconds"]) < float(row["cpu_seconds"])
    assert "ipopt" not in row["versions"]
    assert "already finished" in bench("7.5")[0]
    assert bench("7.6")[1]["solver_version"] == "7.6"


@pytest.mark.parametrize(
    ("residual", "low", "high"),
    [(1e-8, True, True), (1e-5, True, False), (2e-5, False, False), (None, False, False)],
)
def test_claim_is_judged_at_two_accuracies(residual, low, high):
    stage = {"solver": "any", "termination": "converged"}
    row = {"solver": "any", "strategy": "direct", "stages": [stage], "versions": {"ddopt": "1"}}
    found = with_solver_figures(
        row | {"checks": {"balance": {"value": residual, "tolerance": 1e-8}}}
    )
    assert found["said_optimal"]
    assert (found["low_accuracy"], found["high_accuracy"]) == (low, high)


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"suite": "porous-1", "seed": 1}, "takes no seed"),
        ({"suite": "porous-1", "max_cells": 100}, "smallest instance has 128"),
        ({"solver_options": {"ipopt": {"tol": 1}}}, "not among those to run"),
    ],
)
def test_bad_arguments_name_their_cause(keywords, cause):
    with pytest.raises(ddopt.InputError, match=cause):
        ddopt.bench(**keywords)
