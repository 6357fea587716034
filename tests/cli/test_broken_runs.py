"""A solve's folder after bad input, a full disk or memory, a second run, or a kill."""

import contextlib
import csv
import os
import signal
import subprocess
import sys
import xml.etree.ElementTree as ET
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path
from unittest import mock

import pytest
import rslab
from support import PAPER, grid, slab

import ddopt
from ddopt.algebra import ldl
from ddopt.io import steps
from ddopt.io.lock import locked

posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals, limits and forks")

STEADY = slab(ddopt.Darcy(1.0), grid(2, 2))
LOGGER = ddopt.Observed([[0.5, 0.5]], head=[0.3], time=[1.0], error=0.1)


def in_time(count=4, **more):
    return replace(STEADY, storage=1.0, time=ddopt.Time(count, count, initial=0.0), **more)


def contents(folder):
    """Also the names of the subfolders, hidden or not."""
    return {str(p.relative_to(folder)): p.is_file() and p.read_bytes() for p in folder.rglob("*")}


def whole_steps(folder):
    """The number of steps in solution.pvd and of rows in series.csv, if all files can be read."""
    for file in (folder / "steps").glob("*.vtu"):
        ET.parse(file)
    text = (folder / "series.csv").read_text()
    heading, *rows = csv.reader(text.splitlines())
    assert text.endswith("\n")
    assert all(len(row) == len(heading) for row in rows)
    return len(list(ET.parse(folder / "solution.pvd").iter("DataSet"))), len(rows)


@contextlib.contextmanager
def no_file_beyond(size):
    import resource

    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


@pytest.mark.parametrize("earlier", [STEADY, in_time(2), in_time(6, observed=[LOGGER])])
def test_input_that_proves_bad_later_brings_the_earlier_result_back(tmp_path, earlier):
    ddopt.solve(earlier, out=tmp_path)
    before = contents(tmp_path)
    with pytest.raises(ddopt.InputError, match="at t = 4"):
        ddopt.solve(in_time(source="log(3.5 - t)"), out=tmp_path)
    assert contents(tmp_path) == before


def test_run_in_time_is_never_seen_beside_the_files_of_another(tmp_path):
    def look(step):
        assert {p.name for p in tmp_path.glob("[!.]*")} == {"series.csv", "solution.pvd", "steps"}
        assert len(list(tmp_path.glob("steps/*.vtu"))) == step.time + 1

    ddopt.solve(in_time(6, observed=[LOGGER]), out=tmp_path)
    ddopt.solve(in_time(2), out=tmp_path, on_step=look)
    assert not [name for name in contents(tmp_path) if "misfits" in name or ".ddopt" in name]


def test_saving_keeps_the_steps_of_the_same_run_only(tmp_path):
    ddopt.solve(in_time(), out=tmp_path)
    ddopt.load_result(tmp_path).save(tmp_path)
    assert whole_steps(tmp_path) == (5, 5)
    ddopt.solve(in_time(2)).save(tmp_path)
    assert set(contents(tmp_path)) == {"summary.json", "arrays.npz", "solution.vtu", "series.csv"}
    ddopt.solve(STEADY).save(tmp_path)
    assert set(contents(tmp_path)) == {"summary.json", "arrays.npz", "solution.vtu"}


@pytest.mark.parametrize("place", [".", "latest", "steps/latest"])
def test_each_step_can_be_saved_in_the_folder_of_its_run(tmp_path, place):
    def save(step):
        step.save(tmp_path / place)
        times.append(ddopt.load_result(tmp_path / place).time)

    times = []
    ddopt.solve(in_time(3), out=tmp_path, on_step=save)
    assert (times, whole_steps(tmp_path)) == ([1, 2, 3], (4, 4))


def test_steps_of_the_user_stay_when_a_result_is_saved(tmp_path):
    (tmp_path / "steps").mkdir()
    ddopt.solve(STEADY, out=tmp_path)
    (tmp_path / "steps" / "step-000001.vtu").write_text("mine")
    ddopt.solve(STEADY, out=tmp_path).save(tmp_path)
    assert (tmp_path / "steps" / "step-000001.vtu").read_text() == "mine"


def test_misfits_of_the_user_stay(tmp_path):
    (tmp_path / "misfits.csv").write_text("mine")
    ddopt.solve(in_time(2), out=tmp_path)
    before = contents(tmp_path)
    with pytest.raises(ddopt.InputError, match=r"misfits\.csv: is not ddopt's own"):
        ddopt.solve(in_time(observed=[LOGGER]), out=tmp_path, on_step=pytest.fail)
    assert (contents(tmp_path), before["misfits.csv"]) == (before, b"mine")


@posix
@pytest.mark.parametrize(("size", "full"), [(1500, "a step's file"), (4000, "series.csv")])
def test_full_disk_leaves_whole_files_or_the_earlier_result(tmp_path, size, full):
    with no_file_beyond(size), pytest.raises(OSError, match="too large"):
        ddopt.solve(in_time(40), out=tmp_path)
    files, rows = whole_steps(tmp_path)
    assert 0 < rows == files - 1 < 40 if full == "series.csv" else rows == files == 0
    ddopt.solve(in_time(2), out=tmp_path)
    before = contents(tmp_path)
    with no_file_beyond(size), pytest.raises(OSError, match="too large"):
        ddopt.solve(in_time(40), out=tmp_path)
    assert contents(tmp_path) == before


def test_factors_that_cannot_fit_in_memory_are_refused_before_they_are_computed(run, monkeypatch):
    words = ("solve", PAPER, "--set=n=4", "--out=out")
    monkeypatch.setattr(ldl, "_LARGE_ENTRIES", 0)
    assert run(*words)[0] == 0
    before, vast = contents(Path("out")), mock.Mock(n=10**9, factor_nnz=10**17)
    vast.memory_plan.return_value = {"factor_peak_bytes": 10**18, "factor_bytes": 8 * 10**17}
    monkeypatch.setattr(rslab, "analyze", lambda *_, **__: vast)
    status, _, errors = run(*words)
    assert (status, contents(Path("out")), vast.factor.called) == (1, before, False)
    assert "out of memory. Factorizing a matrix of 1,000,000,000 rows needs" in errors


def test_ctrl_c_while_a_step_is_written_finishes_that_step(tmp_path, monkeypatch):
    write = steps.write_vtu

    def interrupted(path, *rest, **more):
        if path.name == "step-000002.vtu":
            signal.raise_signal(signal.SIGINT)
        write(path, *rest, **more)

    monkeypatch.setattr(steps, "write_vtu", interrupted)
    result = ddopt.solve(in_time(), out=tmp_path, check=False)
    assert (result.status, result.time, whole_steps(tmp_path)) == ("interrupted", 2, (3, 3))


def test_series_with_a_very_long_heading_is_still_ours(tmp_path):
    problem = in_time(1, probes={f"{'p' * 1000}{i}": [0.5, 0.5] for i in range(80)})
    for _ in range(2):
        ddopt.solve(problem, out=tmp_path)


def test_busy_folder_is_refused_by_any_name_and_any_command(run):
    small, steady = (PAPER, "--set=n=2", "--out=out/../out"), ddopt.solve(STEADY)

    def in_another_thread():
        for words in (["solve"], ["compare"], ["sweep", "--vary=R=1"], ["bench"]):
            status, _, errors = run(*words, *small)
            assert (status, "another run of ddopt is writing" in errors) == (2, True)
        with pytest.raises(ddopt.InputError, match="another run"):
            steady.save(Path("out").absolute())

    def meanwhile(_):
        assert run("solve", *small)[0] == 2
        with ThreadPoolExecutor(1) as pool:
            pool.submit(in_another_thread).result()

    ddopt.solve(in_time(1), out="out", on_step=meanwhile)
    assert whole_steps(Path("out")) == (2, 2)
    assert run("solve", *small)[0] == 0


def test_comparison_holds_its_folder_while_it_solves(run, monkeypatch):
    def compare(*_, **__):
        other = "from ddopt.io.lock import *\nwith locked(Path('out')): pass"
        said = subprocess.run([sys.executable, "-c", other], capture_output=True, text=True).stderr
        raise ddopt.InputError(said)

    monkeypatch.setattr(ddopt, "compare", compare, raising=False)
    assert "another run" in run("compare", PAPER, "--set=n=2", "--out=out")[2]
    assert not Path("out").exists()


@posix
def test_lock_ends_with_a_killed_process_although_its_fork_lives(tmp_path):
    holder = (
        "import os, sys\nfrom ddopt.io.lock import *\n"
        "with locked(Path(sys.argv[1])):\n"
        "    if os.fork() == 0: print(flush=True)\n"
        "    sys.stdin.read()"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", holder, tmp_path], **pipes) as process:
        process.stdout.readline()
        with pytest.raises(ddopt.InputError, match="another run"), locked(tmp_path):
            pass
        process.kill()
        process.wait()
        for left in (".ddopt-draft", ".ddopt-earlier"):
            (tmp_path / left).mkdir()
            (tmp_path / left / "series.csv").write_text("time,half a ro")
        ddopt.solve(STEADY, out=tmp_path)
    assert set(contents(tmp_path)) == {"summary.json", "arrays.npz", "solution.vtu"}


def test_export_replaces_only_its_own_files(run):
    words = ("export", PAPER, "--set=n=2", "-o", "flow.v2.nl")
    for more in (["--scaled"], ["--formulation=complementarity", "--pairs=native"], []):
        assert run(*words, *more)[0] == 0
    for name in ("flow.v2.col", "flow.v2.row", "flow.v2.nl"):
        Path(name).write_text("g3 1 1 0\t# problem mine\nobjective\nx[0,0]\n")
        before = contents(Path())
        status, _, errors = run(*words, "--penalty=2")
        assert (status, contents(Path())) == (2, before)
        assert f"{name}: is not ddopt's own" in errors
