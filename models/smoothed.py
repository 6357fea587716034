"""The paper's smoothed penalty: min d² + R∫½(e·s + √((e·s)² + ε²)).

Run it with `python smoothed.py`, or with `pyomo solve smoothed.py --solver=ddopt_ipopt`.
"""

from pathlib import Path

import pyomo.environ as pyo

import ddopt

problem = ddopt.load(Path(__file__).with_name("case.toml"))
model = ddopt.build(problem, ddopt.Smoothed(2.0, epsilon=0.02))

if __name__ == "__main__":
    pyo.SolverFactory("ddopt_ipopt").solve(model)
    result = ddopt.extract(model)  # checks the point, and raises if it fails
    print(f"objective = {result.objective:.10g}")
    print(f"violating cells = {result.violating_cells}")
