"""The second law as a constraint: min d² with e·s ≤ 0.

Run it with `python hard.py`, or with `pyomo solve hard.py --solver=ddopt_ipopt`.
"""

from pathlib import Path

import pyomo.environ as pyo

import ddopt

problem = ddopt.load(Path(__file__).with_name("case.toml"))
# On noisy data IPOPT can lose its way in this program, so start it from the penalty's solution.
model = ddopt.build(problem, ddopt.Hard(), start=ddopt.solve(problem, ddopt.Penalty(2.0)))

if __name__ == "__main__":
    pyo.SolverFactory("ddopt_ipopt").solve(model)
    result = ddopt.extract(model)  # checks the point, and raises if it fails
    print(f"objective = {result.objective:.10g}")
    print(f"violating cells = {result.violating_cells}")
    print(f"largest multiplier = {result.multiplier.max():.6g}")
