"""The solver nl:PROGRAM, with shell scripts as programs. Some of them call POUNCE."""

import re
import sys

import psutil
import pytest
from support import noisy

import ddopt
from ddopt.nlp import ampl
from ddopt.nlp.external import find_solver

TIGHT = {"tol": 1e-10, "bound_relax_factor": 0}

# POUNCE, with `edit` as an awk program for its answer. In that, the duals are lines 12 to 11 + m.
EDITED = """"{pounce}" "$@" > /dev/null
awk 'NR == 8 {{ m = $1 }} {edit} {{ print }}' model.sol > new && mv new model.sol"""
WITHOUT_DUALS = "NR == 9 { $0 = 0 } NR > 11 && NR <= 11 + m { next }"
WRONG_DUALS = "NR > 11 && NR <= 11 + m { $0 = 1 }"


@pytest.fixture
def program(tmp_path):
    if sys.platform == "win32":
        pytest.skip("the programs are shell scripts")

    def write(body, title="Mine 1.2.3", edit=""):
        body = body.format(pounce=find_solver("pounce").executable(), edit=edit, folder=tmp_path)
        path = tmp_path / "mine"
        path.write_text(f'#!/bin/sh\n[ "$1" = -v ] && echo "{title}" && exit 0\n{body}\n')
        path.chmod(0o755)
        return f"nl:{path}"

    return write


def solve(solver, formulation=None, strategy="direct", **more):
    return ddopt.solve(noisy(3), formulation, solver=solver, strategy=strategy, check=False, **more)


@pytest.mark.parametrize(
    ("edit", "formulation", "strategy"),
    [
        (WITHOUT_DUALS, ddopt.Hard(), "auto"),
        (WITHOUT_DUALS, ddopt.Smoothed(2, 0.02), "direct"),
        (WRONG_DUALS, ddopt.Penalty(0.5), "direct"),
    ],
)
def test_a_solver_needs_no_duals(program, edit, formulation, strategy):
    theirs = solve(program(EDITED, edit=edit), formulation, strategy, options=TIGHT)
    ours = ddopt.solve(noisy(3), formulation)
    assert theirs.status == "solved"
    assert ours.multiplier.max() > 0.4
    assert theirs.multiplier == pytest.approx(ours.multiplier, abs=1e-5)
    assert (theirs.stages[-1].version, theirs.stages[-1].iterations) == ("1.2.3", None)


def test_a_changed_model_needs_no_duals(program):
    models = [ddopt.build(noisy(3)) for _ in range(2)]
    for model in models:
        model.u[5].setub(model.u[5].value - 0.1)
    theirs = ddopt.solve(models[0], solver=program(EDITED, edit=WITHOUT_DUALS), options=TIGHT)
    assert theirs.objective == pytest.approx(ddopt.solve(models[1]).objective, rel=1e-8)


def test_a_false_claim_of_an_optimum_is_not_believed(program):
    solver = program(EDITED, edit=WITHOUT_DUALS + ' /^objno/ { $0 = "objno 0 0" }')
    result = solve(solver, options={"max_iter": 3})
    assert (result.stages[-1].termination, result.status) == ("converged", "not_verified")


def test_a_solver_that_gives_up_is_judged_by_its_point(program):
    solver = program(EDITED, edit=WITHOUT_DUALS + ' /^objno/ { $0 = "objno 0 500" }')
    result = solve(solver, options=TIGHT)
    assert (result.stages[-1].termination, result.status) == ("solver_error", "solved")


def test_one_program_does_the_same_under_each_name():
    stages = [solve(name).stages[-1] for name in ("pounce", "pounce_v2", "nl:pounce")]
    assert stages[0].iterations > 5
    assert len({(stage.iterations, stage.version, stage.verified) for stage in stages}) == 1
    assert stages[0].version == ".".join(map(str, find_solver("pounce").version()[:3]))


def test_an_option_file_is_read_from_a_folder_with_a_space(tmp_path, monkeypatch):
    folder = tmp_path / "my cases"
    folder.mkdir()
    monkeypatch.chdir(folder)
    (folder / "two steps.opt").write_text("max_iter 2\n")
    stage = solve("nl:pounce", options={"option_file_name": "two steps.opt"}).stages[-1]
    assert (stage.termination, stage.iterations) == ("iteration_limit", 2)


@pytest.mark.parametrize(("title", "in_file"), [("Mine 1.0", ""), ("SCIP version 9.0", "a/b = 2")])
def test_only_the_users_options_reach_an_unknown_program(program, tmp_path, title, in_file):
    body = 'echo "$2,$3,$4,$mine_options,$(cat scip.set)" > "{folder}/seen"'
    solve(program(body, title), options={"a/b": 2}, time_limit=100)
    assert (tmp_path / "seen").read_text() == f"-AMPL,a/b=2,,a/b=2,{in_file}\n"


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ("echo no licence; exit 3", r"no licence\. It ended with the status 3 and no .sol file"),
        ("echo nonsense > model.sol", "no line 'Options'"),
        (r"printf 'Options\n0\n0\n0\n1\n1\n5\nobjno 0 0\n' > model.sol", "has 1 variables"),
    ],
)
def test_a_broken_program_is_a_failed_stage(program, body, cause):
    result = solve(program(body))
    assert (result.status, result.stages[-1].termination) == ("not_verified", "solver_error")
    assert re.search(cause, result.stages[-1].note)
    assert result.message.count("nl:") == 1


def test_a_missing_program_is_bad_input(tmp_path):
    with pytest.raises(ddopt.InputError, match="no such program"):
        solve(f"nl:{tmp_path}/absent")


@pytest.mark.parametrize(("mode", "remedy"), [(0o644, "chmod +x mine"), (0o755, "write nl:./mine")])
def test_a_file_in_this_folder_gets_its_remedy(program, tmp_path, monkeypatch, mode, remedy):
    program("exit 0")
    (tmp_path / "mine").chmod(mode)
    monkeypatch.chdir(tmp_path)
    with pytest.raises(ddopt.InputError, match=re.escape(remedy)):
        solve("nl:mine")


def test_a_benchmark_tells_why_a_program_failed(program, tmp_path, run):
    solver = program("echo no licence; exit 3")
    flags = "--suite quick --max-cells 128 --formulation hard --strategy direct --time-limit 9"
    status, printed, _ = run("bench", *flags.split(), "--solver", solver, "--out", "out")
    assert status == 0
    assert re.search(r"ended with an error in 2 run\(s\)\. On .* says: no licence", printed)
    assert "a failure counts as the time limit, 9 s" in printed
    page = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert page.partition("Runs that did not succeed")[2].count("no licence") == 2


def test_the_time_limit_ends_a_deaf_program_and_its_child(program, tmp_path, monkeypatch):
    monkeypatch.setattr(ampl, "GRACE_SECONDS", 0.1)
    solver = program('trap "" INT\nsleep 1000 &\necho $! > "{folder}/child"\nwait')
    assert solve(solver, time_limit=2).status == "time_limit"
    child = int((tmp_path / "child").read_text())
    assert not psutil.pid_exists(child) or psutil.Process(child).status() == psutil.STATUS_ZOMBIE
