"""The exact penalty: min d² + R∫(e·s)₊. R is a mutable parameter.

Run it with `python penalty.py`, or with `pyomo solve penalty.py --solver=ddopt_ipopt`.
"""

from pathlib import Path

import pyomo.environ as pyo

import ddopt

problem = ddopt.load(Path(__file__).with_name("case.toml"))
model = ddopt.build(problem, ddopt.Penalty(0.5))

if __name__ == "__main__":
    pyo.SolverFactory("ddopt_ipopt").solve(model)
    result = ddopt.extract(model)  # checks the point, and raises if it fails
    print(f"objective = {result.objective:.10g}")
    print(f"violating cells = {result.violating_cells}")

    model.R = 2.0
    pyo.SolverFactory("ddopt_ipopt").solve(model)
    print(f"objective at R = 2 = {ddopt.extract(model).objective:.10g}")
