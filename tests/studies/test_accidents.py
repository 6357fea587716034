"""A batch after a crash, Ctrl-C or a kill, on this machine and on a cluster."""

import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest
from support import PAPER, rows_in

import ddopt
from ddopt.studies import batch, cluster

posix = pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")

# A benchmark whose only run starts a program, writes down both processes' numbers, and hangs.
HANGING = """
import os, subprocess, sys, time
from pathlib import Path
import ddopt

def source(x, y):
    solver = subprocess.Popen([sys.executable, "-c", "import time; time.sleep(300)"])
    Path("draft").write_text(f"{os.getpid()} {solver.pid}")
    Path("draft").rename("running")
    time.sleep(300)

problem = ddopt.Problem(
    ddopt.rectangle([1, 1], [2, 2]), ddopt.Darcy(1.0), {"left": ddopt.Head(0)}, source=source
)
scheduler = sys.argv[1] if sys.argv[1:] else None
ddopt.bench(problem, formulations="hard", strategies="auto", time_limit=300, scheduler=scheduler)
"""


def wait_until(condition):
    deadline = time.monotonic() + 120  # only so that a broken test ends
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def has_ended(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def end_hanging_batch(folder, number, *scheduler):
    """Send the batch this signal in mid-run, and wait until all that it started has ended."""
    command, environment = [sys.executable, "-c", HANGING, *scheduler], {"TMPDIR": str(folder)}
    with subprocess.Popen(command, cwd=folder, env=os.environ | environment) as process:
        try:
            wait_until((folder / "running").exists)  # in the user's folder, by a relative path
        finally:
            process.send_signal(number)
    wait_until(lambda: all(has_ended(int(pid)) for pid in (folder / "running").read_text().split()))


@posix
def test_worker_and_its_solver_end_with_a_killed_batch(tmp_path):
    end_hanging_batch(tmp_path, signal.SIGKILL)


@posix
def test_cluster_needs_ddopt_only_on_its_workers_and_ctrl_c_ends_its_run(
    tmp_path, run, monkeypatch
):
    def dask(*words, lacking=False):
        code = "import sys; sys.modules['ddopt'] = None\n" if lacking else ""
        code += "from dask.cli import run_cli; run_cli()"
        local = ["--host=127.0.0.1", "--no-dashboard", "--dashboard-address=127.0.0.1:0"]
        command = [sys.executable, "-c", code, *words, *local]
        started.append(subprocess.Popen(command, cwd=elsewhere, stderr=subprocess.DEVNULL))

    def start_worker_without_ddopt(message):
        assert "has no workers" in message
        dask("worker", address, "--nthreads=1", "--no-nanny", lacking=True)

    started, card, elsewhere = [], tmp_path / "scheduler.json", tmp_path / "cluster"
    elsewhere.mkdir()
    try:
        dask("scheduler", "--port=0", f"--scheduler-file={card}", lacking=True)
        wait_until(lambda: card.exists() and card.read_text().rstrip().endswith("}"))
        address = json.loads(card.read_text())["address"]

        monkeypatch.setattr(cluster, "_CENSUS_SECONDS", 0.1)
        monkeypatch.setattr(cluster._log, "warning", start_worker_without_ddopt)
        for _ in ("it joins late", "it is there at the start"):
            status, _, errors = run("sweep", PAPER, "--vary=n=2", f"--scheduler={address}")
            assert (status, "the same ddopt on every worker" in errors) == (2, True)
            assert not Path("sweep-results").exists()
        started[-1].kill()

        dask("worker", address, "--nthreads=1", "--no-nanny")
        end_hanging_batch(tmp_path, signal.SIGINT, address)
    finally:
        for process in reversed(started):
            process.kill()
            process.wait()


@pytest.mark.usefixtures("quick_batches")
@pytest.mark.parametrize(
    ("ending", "is_repeated"),
    [
        ({"status": "crashed"}, True),
        ({"status": "not_verified", "stages": [{"termination": "solver_error"}]}, True),
        ({"status": "not_verified", "stages": [{"termination": "converged"}]}, False),
        ({"status": "time_limit"}, False),
    ],
)
def test_only_a_run_that_had_an_accident_is_tried_again(tmp_path, ending, is_repeated):
    (row,) = ddopt.sweep(PAPER, {"n": [2]}, out=tmp_path).rows()
    (tmp_path / "runs.jsonl").write_text(json.dumps(row | ending))
    (row,) = ddopt.sweep(PAPER, {"n": [2]}, out=tmp_path).rows()
    assert row["status"] == ("solved" if is_repeated else ending["status"])


@pytest.mark.usefixtures("quick_batches")
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_run_that_is_being_saved_at_ctrl_c_counts(run, monkeypatch, number):
    append = batch.append_row

    def interrupted(*arguments):
        signal.raise_signal(number)
        append(*arguments)

    monkeypatch.setattr(batch, "append_row", interrupted)
    status, _, errors = run("sweep", PAPER, "--vary=n=2,3", "--out=out")
    assert (status, "1 of 2 runs are saved" in errors) == (1, True)
    assert len(rows_in("out")) == len(Path("out/runs.jsonl").read_text().splitlines()) == 1


@pytest.mark.usefixtures("quick_batches")
def test_runs_read_and_write_the_relative_paths_of_the_options(tmp_path, monkeypatch):
    def status():
        case = {"parameters": {"tau": 2}, "strategy": "direct", "options": options}
        (row,) = ddopt.sweep(PAPER, {"n": [4]}, out="out", **case).rows()
        assert row["settings"]["options"] == options
        return row["stages"][-1]["termination"]

    monkeypatch.chdir(tmp_path)
    options = {"option_file_name": "mine.opt", "output_file": "mine.log"}
    Path("mine.opt").write_text("max_iter 2\n")
    assert status() == "iteration_limit"
    assert Path("mine.log").exists()
    Path("mine.opt").write_text("max_iter 200\n")
    assert status() == "converged"
