import math
import runpy
import subprocess
import sys

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import k0
from support import EXAMPLES

import ddopt


def solved(name):
    return ddopt.solve(ddopt.load(EXAMPLES / name))


def test_forchheimer_well():
    def drawdown(q):  # of the discharge for each radian
        return 40 * q * math.log(10 / 0.2) + 4000 * q**2 * (1 / 0.2 - 1 / 10)

    exact = 2 * math.pi * brentq(lambda q: drawdown(q) - 0.8, 0, 1)
    assert solved("forchheimer-well").boundary_flux["well"] == pytest.approx(exact, rel=0.01)


def test_sheet_pile():
    assert solved("sheet-pile").boundary_flux["downstream"] / (1e-4 * 4) == pytest.approx(
        0.5, rel=0.01
    )


def test_leaky_aquifer():
    result = solved("leaky-aquifer")
    radius = np.linalg.norm(result.mesh.nodes, axis=1)
    near = radius < 500
    de_glee = 1000 * k0(radius[near] / math.sqrt(500 * 200)) / (2 * math.pi * 500)
    assert -result.u[near] == pytest.approx(de_glee, rel=0.01)


def test_layered_block():
    exact = 4 / (0.5 / 1e-4 + 0.5 / 2e-5)
    assert solved("layered-block").boundary_flux["bottom"] == pytest.approx(exact, rel=0.01)


def test_thiem_from_a_table():
    angles = np.linspace(0, math.pi / 2, 33)
    arc = np.column_stack([np.cos(angles), np.sin(angles)])
    outline = ddopt.Outline([*30 * arc, *10 * arc[::-1]], [*["far"] * 32, "", *["well"] * 32, ""])
    rows = np.linspace(0, 2.5, 500)
    sides = {"far": ddopt.Head(20), "well": ddopt.Head(0)}
    result = ddopt.solve(ddopt.Problem(ddopt.polygon(outline, 1.5), ddopt.Table(rows, rows), sides))
    assert result.boundary_flux["well"] == pytest.approx(10 * math.pi / math.log(3), rel=0.01)


def test_data_files_are_what_the_script_makes():
    for name, (_, rows) in runpy.run_path(EXAMPLES / "make_data.py")["tables"]().items():
        assert "Synthetic" in (EXAMPLES / name).read_text().splitlines()[0]
        assert np.loadtxt(EXAMPLES / name, delimiter=",", skiprows=2) == pytest.approx(
            rows, rel=1e-3
        )


def script(path, *words):
    return subprocess.check_output([sys.executable, EXAMPLES / path, *words], encoding="utf-8")


def test_paper_script_writes_tables_and_figures(tmp_path):
    said = script("studies/reproduce_paper.py", "--n=8", "--jobs=1", f"--out={tmp_path}")
    hard = ddopt.solve(ddopt.load(EXAMPLES / "paper", n=8, tau=5))
    assert f"| hard | {hard.objective:.4f}"[:-1] in said
    assert len(list(tmp_path.glob("*.png"))) == 6


def test_balanced_errors_follow_the_data():
    lines = script("studies/balancing.py", "3", "64").splitlines()[2:]
    a, balanced, fine = np.array([line.split("|")[1:-1] for line in lines], float).T[[0, 3, 6]]
    assert balanced[:-1] / balanced[1:] == pytest.approx(2, rel=0.1)
    assert fine == pytest.approx(a, rel=0.1)  # refining further cannot beat the data


def test_pairs_script_finds_the_conserved_flux_nearer_to_the_flow_cells():
    lines = script("benchmarks/pairs.py", "flow-cell").splitlines()[-3:]
    for line in lines:
        default, conserved = map(float, line.split("|")[2].split("/"))
        assert 5 < conserved < default < 11
