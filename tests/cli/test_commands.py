import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from support import EXAMPLES, PAPER, rows_in, summary_in

SMALL = (PAPER, "--set", "n=16")


def test_init_then_compare(run, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    assert run("init")[0] == 0
    status, said, errors = run("compare", "case.toml", "--set=n=16", "--no-report", "--out=out")
    assert (status, errors) == (0, "")
    assert all(word in said for word in ("R = 0.5", "R = 2", "R = 8", "10.79536808"))
    assert said.startswith("Of 512 cells")
    assert "distance from" not in said
    assert max(map(len, said.splitlines())) <= 80
    assert [row["formulation"] for row in rows_in("out")][::7] == ["unconstrained", "hard"]


def test_init_never_overwrites(run):
    assert run("init", "sheet-pile", "pile")[0] == 0
    Path("pile/pairs.csv").write_text("mine")
    Path("pile/case.toml").unlink()
    assert run("init", "sheet-pile", "pile")[0] == 2
    assert [path.read_text() for path in Path("pile").iterdir()] == ["mine"]
    listed = [line.split()[0] for line in run("init", "--list")[1].splitlines()]
    assert listed == sorted(case.parent.name for case in EXAMPLES.glob("*/case.toml"))


def test_solve_is_quiet_unless_asked(run):
    assert run("solve", *SMALL)[::2] == (0, "")
    assert summary_in("paper-results")["objective"] == pytest.approx(10.79536808)
    assert "penalty (R = 2) on" in run("solve", *SMALL, "--verbose")[2]


@pytest.mark.parametrize(
    ("flags", "status"),
    [("--time-limit=1e-6", "time_limit"), ("--option=max_iter=2", "iteration_limit")],
)
def test_limits_exit_1_and_write_what_was_reached(run, flags, status):
    code, _, errors = run("solve", *SMALL, flags, "--out=out")
    assert (code, summary_in("out")["status"]) == (1, status)
    assert "not solved" in errors
    assert Path("out/solution.vtu").exists()


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["solve", *SMALL, "--penalty=-1"], "R is -1.0"),
        (["solve", *SMALL, "--formulation=penalty"], "needs R"),
        (["solve", *SMALL, "--formulation=hard", "--penalty=2"], "has no R"),
        (["solve", *SMALL, "--formulation=herd"], "Did you mean 'hard'"),
        (["solve", *SMALL, "--set=tau"], "NAME=VALUE"),
        (["solve", *SMALL, "--set=tau=0", "--option=tolerance=1"], "tolerance=1"),
        (["solve", *SMALL, "--solver=knitro"], "not available"),
        (["solve", *SMALL, "--time-limit=-1"], "positive number of seconds"),
        (["solve", *SMALL, "--out", PAPER / "out"], "not a writable folder"),
        (["solve", "nowhere.toml"], "does not exist"),
        (["compare", *SMALL, "--penalty=1,-2"], "R is -2.0"),
        (["sweep", *SMALL, "--vary=tua=1,2"], "Did you mean 'tau'"),
        (["sweep", PAPER, "--vary=n=4,-1"], "whole numbers"),
        (["sweep", *SMALL, "--vary=R=1", "--jobs=0"], "1 or more"),
        (["sweep", *SMALL, "--vary=strategy=auto,fast"], "no strategy"),
        (["sweep", *SMALL, "--vary=formulation=hard,penalty"], "needs R"),
        (["sweep", *SMALL, "--vary=formulation=hard,unconstrained", "--penalty=2"], "has no R"),
        (["sweep", *SMALL, "--vary=formulation=hard", "--formulation=hard"], "Keep one"),
        (["sweep", *SMALL, "--vary=R=1,2", "--vary=penalty=3"], "R and penalty are the same"),
        (["sweep", *SMALL, "--vary=solver=ddopt_ipopt,knitro"], "not available"),
        (["compare", *SMALL, "--figures=jpg"], "pdf"),
        (["bench", "--strategy=fast"], "no strategy"),
        (["export", *SMALL, "-o", "model.lp"], "End the name in .nl"),
        (["init", "well"], "no template"),
    ],
)
def test_bad_arguments_exit_2_and_write_nothing(run, words, cause):
    status, _, errors = run(*words)
    assert (status, errors.count("\n")) == (2, 1)
    assert cause in errors
    assert list(Path().iterdir()) == []


@pytest.mark.skipif(os.name != "posix", reason="needs a pseudo-terminal")
def test_terminal_shows_progress_and_ctrl_c_saves(tmp_path):
    ours, theirs = os.openpty()
    words = [
        sys.executable,
        "-m",
        "ddopt",
        "solve",
        PAPER,
        "--set=n=48",
        "--set=tau=5",
        "--strategy=direct",
    ]
    terminal = os.environ | {"TERM": "xterm", "TTY_INTERACTIVE": "1"}
    with subprocess.Popen([*words, "--out", tmp_path], stderr=theirs, env=terminal) as process:
        os.close(theirs)
        seen = b""
        while b"iteration" not in seen:
            seen += os.read(ours, 4096)
        process.send_signal(signal.SIGINT)
    os.close(ours)
    assert (process.returncode, summary_in(tmp_path)["status"]) == (1, "interrupted")


def test_warnings_reach_the_terminal_once_also_from_a_sweep(run):
    assert run("solve", *SMALL, "--penalty=1", "--smoothing=1e3")[2].count("warning: ε = 1000") == 1
    run("init", "forchheimer-well")
    errors = run("sweep", ".", "--set=h=0.4", "--vary=drawdown=0.8,500", "--jobs=2")[2]
    assert "outside the sampled range" in errors
    assert "(At drawdown = 500.)" in Path("sweep-results/report.html").read_text(encoding="utf-8")


def test_an_unknown_flag_leads_to_its_commands_help(run):
    status, _, error = run("bench", "--plain")
    assert status == 2
    assert "--plain. See `ddopt bench --help`" in error
