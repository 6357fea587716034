"""Keep the head between a floor and a ceiling, such as the ground's surface.

Run it with `python head_bounds.py`, or with `pyomo solve head_bounds.py --solver=ddopt_ipopt`.
"""

from pathlib import Path

import pyomo.environ as pyo

import ddopt

problem = ddopt.load(Path(__file__).with_name("case.toml"))
model = ddopt.build(problem, ddopt.Hard())

CEILING = 0.9
model.u.setlb(0.0)
model.u.setub(CEILING)

if __name__ == "__main__":
    pyo.SolverFactory("ddopt_ipopt").solve(model)
    result = ddopt.extract(model)  # checks the point, and raises if it fails
    print(f"objective = {result.objective:.10g}")
    print(f"highest head = {result.u.max():.6g}")
