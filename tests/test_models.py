import json
import re
import runpy
import shutil
import subprocess
import sys

import pytest
from support import ROOT, SLAB, write_case

import ddopt

HARD = 10.79536808  # the paper's example at n = 16, from an independent solver

# script -> what it prints, and to which relative accuracy
EXPECTED = {
    "unconstrained": ({"objective": 10.77902297, "violating cells": 20}, 1e-8),
    "hard": ({"objective": HARD, "violating cells": 0}, 1e-8),
    "penalty": ({"objective at R = 2": HARD}, 1e-8),
    "smoothed": ({"objective": 10.79621427, "violating cells": 2}, 1e-8),
    "complementarity": ({"objective": HARD}, 1e-8),
    "plain_pyomo": ({"objective": HARD}, 1e-8),
    "head_bounds": ({"highest head": 0.9}, 1e-6),
    "measured_heads": ({"largest misfit": 0.01}, 1e-5),
    "well_rate": ({"pumping rate": 0.8}, 3e-2),
    # The values of these two are tested in modelling/test_model_scripts.py.
    "pumping_schedule": ({}, 0),
    "huber": ({}, 0),
    "least_dissipation": ({"objective": 10.79679462, "least dissipation": 0.05}, 1e-7),
    # The Bernstein coefficients as plain constraints, without slacks, give the same distance.
    "law_everywhere": ({"squared distance": 11.38976321, "violating cells": 0}, 1e-8),
    "quadratic_penalty": ({"objective": 10.79475252, "lower bound": 10.79475252}, 1e-8),
}


def test_every_script_is_checked():
    assert {path.stem for path in (ROOT / "models").glob("*.py")} == set(EXPECTED)


@pytest.mark.parametrize("name", EXPECTED)
def test_script_runs_with_python_and_with_pyomo_solve(name, tmp_path, capsys):
    script, (expected, accuracy) = ROOT / "models" / f"{name}.py", EXPECTED[name]
    runpy.run_path(str(script), run_name="__main__")
    said = capsys.readouterr().out
    printed = {key: float(value) for key, value in re.findall(r"(.+) = (\S+)\n", said)}
    assert {key: printed[key] for key in expected} == pytest.approx(expected, rel=accuracy)

    pyomo = [
        sys.executable,
        "-c",
        "from pyomo.scripting.pyomo_main import main_console_script as m; exit(m())",
    ]
    flags = ["--solver=ddopt_ipopt", "--results-format=json", "--save-results=found.json"]
    subprocess.run([*pyomo, "solve", script, *flags], cwd=tmp_path, check=True)
    found = json.loads((tmp_path / "found.json").read_text())
    assert found["Solver"][0]["Termination condition"] == "optimal"
    objective = found["Solution"][1]["Objective"]["objective"]["Value"]
    assert objective == pytest.approx(printed["objective"], rel=1e-8)


def test_plain_pyomo_takes_darcy_data(tmp_path):
    """Darcy's law can be met exactly, which data of zeros could not be."""
    write_case(tmp_path, SLAB + 'kind = "darcy"\nconductivity = 3')
    script = shutil.copy(ROOT / "models" / "plain_pyomo.py", tmp_path)
    said = subprocess.check_output([sys.executable, script], text=True)
    assert float(said.split("=")[1]) == pytest.approx(0, abs=1e-8)


def test_plain_pyomo_takes_the_conserved_pair(tmp_path):
    text = SLAB.replace("[mesh]", "[equation]\nsource = 4\n[mesh]\nconservative = true")
    case = write_case(tmp_path, text + 'kind = "darcy"\nconductivity = 3')
    script = shutil.copy(ROOT / "models" / "plain_pyomo.py", tmp_path)
    said = subprocess.check_output([sys.executable, script], text=True)
    assert float(said.split("=")[1]) == pytest.approx(ddopt.solve(ddopt.load(case)).objective, 1e-5)
