import json
import math
import os
import pickle
import shutil
import signal
import subprocess
import sys
import time
from unittest import mock

import pytest
from support import PAPER, paper, rows_in

import ddopt
from ddopt.solving.settings import Settings
from ddopt.studies import bench, executors, worker

COMMAND = [sys.executable, "-m", "ddopt"]
posix = pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")


def ledger(folder):
    path = folder / "runs.jsonl"
    return path.read_text().splitlines() if path.exists() else []


def wait_until(condition):
    deadline = time.monotonic() + 120  # only so that a broken test ends
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def test_sweep_covers_every_combination_and_reruns_only_what_changed(run, tmp_path):
    shutil.copy(PAPER, "case.toml")
    words = ["sweep", "case.toml", "--vary=n=4,6", "--set=tau=2", "--jobs=2", "--out=out"]
    assert run(*words, "--vary=R=0.5,2")[0] == 0
    found = {(row["vary.n"], row["vary.R"]): float(row["objective"]) for row in rows_in("out")}
    assert len(found) == 4
    assert found["6", "0.5"] == pytest.approx(
        ddopt.solve(paper(6, 2), ddopt.Penalty(0.5)).objective
    )
    assert (tmp_path / "out" / "report.html").read_text(encoding="utf-8").count("<img") > 5

    assert "2 of 2 runs were already finished" in run(*words, "--vary=R=2")[1]
    (tmp_path / "case.toml").write_bytes(PAPER.read_bytes().replace(b"gamma = 50", b"gamma = 9"))
    assert "already" not in run(*words, "--vary=R=2")[1]


@posix
def test_interrupted_sweep_resumes(tmp_path):
    taus = [str(tau) for tau in range(1, 13)]
    words = [*COMMAND, "sweep", PAPER, "--set=n=6", f"--vary=tau={','.join(taus)}"]
    words += ["--out", tmp_path]
    with subprocess.Popen(words) as first:
        wait_until(lambda: ledger(tmp_path))
        first.send_signal(signal.SIGINT)
    before = ledger(tmp_path)
    assert first.returncode == 1
    assert 1 <= len(before) == len(rows_in(tmp_path)) < 12
    with (tmp_path / "runs.jsonl").open("a") as file:
        file.write('{"run": "cut sh')

    subprocess.run(words, check=True)
    assert ledger(tmp_path)[: len(before)] == before
    assert len(ledger(tmp_path)) == 12 + 1
    assert [(row["vary.tau"], row["status"]) for row in rows_in(tmp_path)] == [
        (t, "solved") for t in taus
    ]


@posix
def test_cluster_that_loses_a_worker_gives_every_row_once(tmp_path):
    import distributed

    def dask(*words):
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        command = [sys.executable, "-m", "dask", *words, "--host=127.0.0.1", "--no-dashboard"]
        started.append(
            subprocess.Popen([*command, "--dashboard-address=127.0.0.1:0"], cwd=elsewhere, **quiet)
        )
        return started[-1]

    taus = [str(tau) for tau in range(1, 21)]
    started, card, out = [], tmp_path / "scheduler.json", tmp_path / "out"
    (elsewhere := tmp_path / "workers").mkdir()  # where the case's relative path leads nowhere
    shutil.copy(PAPER, tmp_path / "case.toml")
    try:
        dask("scheduler", "--port=0", f"--scheduler-file={card}")
        wait_until(lambda: card.exists() and card.read_text().rstrip().endswith("}"))
        address = json.loads(card.read_text())["address"]
        doomed, _ = (
            dask("worker", address, "--nthreads=1", "--no-nanny", f"--name={n}") for n in "ab"
        )
        with distributed.Client(address, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)
            target = next(
                worker for worker, pid in client.run(os.getpid).items() if pid == doomed.pid
            )
            words = [
                "sweep",
                "case.toml",
                "--set=n=6",
                f"--vary=tau={','.join(taus)}",
                "--save-solutions",
                f"--scheduler={address}",
            ]
            started.append(sweep := subprocess.Popen([*COMMAND, *words, "--out=out"], cwd=tmp_path))
            wait_until(lambda: ledger(out) and client.processing()[target])
            os.kill(doomed.pid, signal.SIGKILL)
            assert len(ledger(out)) < len(taus)
            assert sweep.wait(120) == 0
            assert len(client.nthreads()) == 1
    finally:
        for process in reversed(started):
            process.kill()
            process.wait()
    assert len(ledger(out)) == len(taus)
    assert [(row["vary.tau"], row["status"]) for row in rows_in(out)] == [
        (t, "solved") for t in taus
    ]
    last = rows_in(out)[-1]
    assert ddopt.load_result(out / last["solution"]).objective == float(last["objective"])


class Calls:
    """Unpickles to a call, which stands in for a solver that crashes or hangs."""

    def __init__(self, *call):
        self.call = call

    def __reduce__(self):
        return self.call[0], self.call[1:]


def task(problem):
    return pickle.dumps(worker.Request(problem, ddopt.Hard(), Settings()))


def test_crash_hang_and_killed_worker_are_one_row_each(monkeypatch):
    def row(given, limit=60):
        return executors.run_isolated(given, limit).row

    executors.end_idle_workers()
    good = task(paper(4))
    first = row(good)
    crashed = row(task(Calls(os._exit, 11)))
    assert (crashed["status"], crashed["message"].strip()) == ("crashed", "Exit status 11.")
    with monkeypatch.context() as patch:
        patch.setattr(executors, "_GRACE_SECONDS", 0.1)
        assert row(task(Calls(time.sleep, 600)), 0.1)["status"] == "time_limit"

    # One worker serves run after run. If it is killed while it waits, no run is lost.
    row(good)
    worker = executors._take_worker()
    executors._idle.put(worker)
    row(good)
    assert executors._take_worker() is worker
    worker.process.kill()
    worker.process.wait()
    executors._idle.put(worker)
    assert row(good)["objective"] == first["objective"]
    executors.end_idle_workers()
    assert not worker.folder.exists()


def test_run_that_loaded_code_is_timed_again(monkeypatch, tmp_path):
    """The second task loads a module, and the last is too long to be worth repeating."""
    seconds = iter([0.9, 0.1, 0.8, 0.2, 0.3, 50.0])

    def run(folder):
        if (taken := next(seconds)) in (0.8, 50.0):
            monkeypatch.setitem(sys.modules, f"loaded_in_{taken}", json)
        return {"seconds": taken}

    def lines():
        for _ in range(4):
            yield "\n"
            reported.append(json.loads((tmp_path / worker.ROW).read_text())["seconds"])

    reported = []
    monkeypatch.setattr(worker, "_run", run)
    monkeypatch.setattr(worker, "gc", mock.Mock())
    worker.serve(tmp_path, lines())
    assert reported == [0.1, 0.2, 0.3, 50.0]


def test_bench_judges_by_checks_and_not_by_status(run, tmp_path):
    sets = [
        "--option-set=default:",
        "--option-set=sloppy:tol=1e3,compl_inf_tol=1e3,dual_inf_tol=1e3,constr_viol_tol=1e3",
    ]
    status, said, _ = run(
        "bench", PAPER, "--set=n=8", "--formulation=hard", "--strategy=direct", *sets, "--jobs=2"
    )
    default, sloppy = rows_in("bench-results")
    assert status == 0
    assert json.loads(sloppy["stages"])[0]["termination"] == "converged"
    assert (default["success"], sloppy["success"]) == ("true", "false")
    assert "1 of 1 (100%)" in said
    page = (tmp_path / "bench-results" / "report.html").read_text(encoding="utf-8")
    assert all(word in page for word in ("performance profile", "Machine: ", "ipopt 3."))


def test_scores():
    def row(instance, configuration, objective, seconds):
        return {
            **{"instance": instance, "configuration": configuration, "status": "solved"},
            **{"formulation": "hard", "penalty": None, "smoothing": None, "violating_cells": 0},
            **{"objective": objective, "distance_squared": objective, "seconds": seconds},
            **{"unconstrained_objective": 1.0, "violation_tolerance": 1e-8, "volume": 1.0},
            **{"checks": {}, "stages": [], "settings": {"time_limit": 15}},
        }

    crashed = {"instance": "r", "configuration": "b", "status": "crashed", "seconds": 0.1}
    rows = [
        row("p", "a", 2, 3),
        row("p", "b", 2.004, 1),
        row("q", "a", 2, 8),
        row("q", "b", 2.006, 1),
    ]
    a, b = bench.scores(bench.judge([*rows, crashed]), time_limit=15)
    assert (a.ratios.tolist(), b.ratios.tolist()) == ([3, 1], [1, math.inf, math.inf])
    assert (b.verified, b.successes) == (2, 1)
    assert (a.mean_seconds, b.mean_seconds) == pytest.approx((5, 7))
