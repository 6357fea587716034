"""The saddle-point system, with the multiplier λ an unknown: 0 ≤ λ ⟂ −e·s ≥ 0.

Run it with `python complementarity.py`, or with
`pyomo solve complementarity.py --solver=ddopt_ipopt`.
"""

from pathlib import Path

import pyomo.environ as pyo

import ddopt

problem = ddopt.load(Path(__file__).with_name("case.toml"))
start = ddopt.solve(problem, ddopt.Penalty(2.0))
model = ddopt.build(problem, ddopt.Complementarity(), start=start)

if __name__ == "__main__":
    pyo.SolverFactory("ddopt_ipopt").solve(model)
    result = ddopt.extract(model)  # checks the point, and raises if it fails
    print(f"objective = {result.objective:.10g}")
    print(f"largest multiplier = {max(pyo.value(x) for x in model.multiplier.values()):.6g}")
