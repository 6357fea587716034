"""`export` and `check`, with CasADi and POUNCE as the outside solvers."""

import json
import re
import subprocess
from dataclasses import replace
from pathlib import Path

import casadi
import numpy as np
import pytest
from support import PAPER, noisy, paper

import ddopt
from ddopt.io.export import FileForm, about_tolerances, write_nl
from ddopt.nlp.external import find_solver
from ddopt.verification.checks import failed

CASE = [PAPER, "--set=n=3", "--set=tau=2"]
STRICT = FileForm(scaled=True, plain=True)
SI = (1e3, 1e2, 1e-10)


def write_sol(path, values, constraints):
    """An answer without duals, which claims an optimum."""
    counts = [3, 1, 1, 0, constraints, 0, len(values), len(values)]
    lines = ["CasADi", "", "Options", *counts, *np.ravel(values).tolist(), "objno 0 0", ""]
    Path(path).write_text("\n".join(map(str, lines)))


class InCasadi:
    """A plain, scaled export as CasADi reads it."""

    def __init__(self, problem, folder, formulation=None):
        self.problem, self.formulation, self.answer = problem, formulation, folder / "m.sol"
        write_nl(ddopt.build(problem, formulation), folder / "m.nl", STRICT)
        self.nl = casadi.NlpBuilder()
        self.nl.import_nl(str(folder / "m.nl"))

    def solve(self, *, law=True):
        nl = self.nl
        ipopt = {"tol": 1e-10, "bound_relax_factor": 0, "print_level": 0, "sb": "yes"}
        solver = casadi.nlpsol("solver", "ipopt", nl, {"ipopt": ipopt, "print_time": False})
        upper = nl.g_ub if law else np.where(np.isinf(nl.g_lb), np.inf, nl.g_ub)
        found = solver(x0=nl.x_init, lbx=nl.x_lb, ubx=nl.x_ub, lbg=nl.g_lb, ubg=upper)
        return found["x"].full().ravel(), float(found["f"])

    def check(self, values):
        write_sol(self.answer, values, len(self.nl.g))
        return ddopt.check(self.problem, self.answer, self.formulation, scaled=True, plain=True)


def pounce(path, options):
    command = [find_solver("pounce").executable(), path, "-AMPL", *options.split()]
    subprocess.run(command, check=True, capture_output=True)


@pytest.mark.parametrize(
    ("problem", "formulation"),
    [
        (lambda: noisy(3, units=SI), ddopt.Hard()),
        (lambda: noisy(2, 1.0, degree=1), ddopt.Penalty(1)),
        (lambda: replace(noisy(3, 2.0), conservative=True), ddopt.Hard()),
    ],
)
def test_casadi_comes_back_verified_at_our_objective(tmp_path, problem, formulation):
    outside, ours = InCasadi(problem(), tmp_path, formulation), ddopt.solve(problem(), formulation)
    values, objective = outside.solve()
    theirs = outside.check(values)
    assert ours.constraint_cost > 1e-4 * ours.objective
    assert (theirs.status, theirs.globally_optimal) == ("solved", True)
    assert theirs.objective == pytest.approx(ours.objective, rel=1e-8, abs=0)

    # The record alone leads back to the user's units.
    record = json.loads((tmp_path / "m.export").read_text())
    assert objective / record["objective_factor"] == pytest.approx(ours.objective, rel=1e-8, abs=0)
    names = (tmp_path / "m.col").read_text().split()
    unscaled = dict(zip(names, values / record["variable_factors"], strict=True))
    assert unscaled["s[3,1]"] == pytest.approx(ours.s[3, 1], rel=1e-5, abs=0)


def test_wrong_points_fail_for_the_right_reason(tmp_path):
    problem = paper(3, 2)
    outside, ours = InCasadi(problem, tmp_path), ddopt.solve(problem)
    best, free = outside.solve()[0], outside.solve(law=False)[0]
    for values in (outside.nl.x_init, free):
        result = outside.check(values)
        assert (result.status, failed(result.checks)) == ("not_verified", ["second_law"])
        assert result.objective == pytest.approx(ours.unconstrained_objective, rel=1e-9)
        assert result.lower_bound == pytest.approx(ours.objective, rel=1e-8)
        assert not result.globally_optimal
    assert "balance" in failed(outside.check(1.001 * best).checks)
    assert outside.check(np.nan * best).status == "not_verified"

    # The optimum for other data obeys the equations and the law, and is only not stationary.
    names = (tmp_path / "m.col").read_text().split()
    factors = json.loads((tmp_path / "m.export").read_text())["variable_factors"]
    other = ddopt.build(paper(3, 2.002))
    ddopt.solve(other)
    values = np.array([other.find_component(name).value for name in names]) * factors
    assert set(failed(outside.check(values).checks)) - {"complementarity"} == {"stationarity"}


@pytest.mark.parametrize("flags", [[], ["--plain"], ["--formulation=complementarity", "--scaled"]])
def test_the_options_that_export_names_lead_to_a_verified_point(run, flags):
    status, printed, errors = run("export", *CASE, *flags, "-o", "m.nl")
    assert (status, errors) == (0, "")
    pounce("m.nl", printed.rpartition("give IPOPT")[2])
    status, printed, _ = run("check", *CASE, "m.sol", *flags)
    assert status == 0
    assert float(re.search(r"^objective +(\S+)$", printed, re.MULTILINE)[1]) == pytest.approx(
        ddopt.solve(paper(3, 2)).objective, rel=1e-8
    )


def test_a_file_for_another_model_is_refused_with_the_cause(run, tmp_path):
    def refusal(*flags):
        status, printed, errors = run("check", *CASE, "m.sol", *flags)
        assert (status, printed) == (2, "")
        return errors

    run("export", *CASE, "--penalty=0.1", "--scaled", "-o", "m.nl")
    pounce("m.nl", STRICT.ipopt_options)
    assert "as penalty (R = 0.1) and not as penalty (R = 2)" in refusal("--penalty=2", "--scaled")
    assert "other parameters" in refusal("--penalty=0.1", "--scaled", "--set=tau=3")
    (tmp_path / "m.export").unlink()
    assert "exported with --scaled" in refusal("--penalty=0.1")
    assert "92 variables and 56 constraints, and this one has 76" in refusal("--scaled")
    assert run("check", *CASE, "m.sol", "--penalty=2", "--scaled")[0] == 1
    (tmp_path / "m.sol").write_text("no licence\n\nOptions\n0\n56\n0\n92\n0\nobjno 0 500\n")
    assert "holds no point. The solver says: no licence" in refusal()


def test_a_problem_in_time_is_checked_as_one_model(tmp_path):
    problem = replace(noisy(2), storage=1.0, time=ddopt.Time(end=1, steps=2, initial=0.5))
    outside = InCasadi(problem, tmp_path)
    values, objective = outside.solve()
    result = outside.check(values)
    total = objective / json.loads((tmp_path / "m.export").read_text())["objective_factor"]
    assert (result.status, result.time, result.lower_bound) == ("solved", 1, None)
    assert float(result.message.split()[-1][:-1]) == pytest.approx(total, rel=1e-9)
    values[(tmp_path / "m.col").read_text().split().index("step[1].s[2,0]")] += 1e-3
    assert outside.check(values).status == "not_verified"


def test_export_warns_where_default_tolerances_swallow_the_law(tmp_path):
    problem = noisy(3, units=SI)

    def codes(form, formulation=None):
        return [note.code for note in about_tolerances(ddopt.build(problem, formulation), form)]

    assert codes(FileForm()) == codes(FileForm(plain=True)) == ["law_below_tolerances"]
    assert codes(FileForm(scaled=True)) == codes(FileForm(), ddopt.Unconstrained()) == []
    write_nl(ddopt.build(problem), tmp_path / "m.nl", FileForm())
    for options, status in (("", "not_verified"), (FileForm().ipopt_options, "solved")):
        pounce(tmp_path / "m.nl", options)
        assert ddopt.check(problem, tmp_path / "m.sol").status == status


def test_a_plain_file_is_replaced_only_if_it_is_ours(run, tmp_path):
    for _ in range(2):
        assert run("export", *CASE, "--plain", "-o", "m.nl")[0] == 0
    text = (tmp_path / "m.nl").read_text()
    assert "#" not in text
    assert not [line for line in text.splitlines() if line[0] in "SV"]
    (tmp_path / "m.nl").write_text(text + "\n")
    assert run("export", *CASE, "--plain", "-o", "m.nl")[0] == 2
