"""The state nearest to the data, without the second law: min d².

Run it with `python unconstrained.py`, or with `pyomo solve unconstrained.py --solver=ddopt_ipopt`.
"""

from pathlib import Path

import pyomo.environ as pyo

import ddopt

problem = ddopt.load(Path(__file__).with_name("case.toml"))
model = ddopt.build(problem, ddopt.Unconstrained())

if __name__ == "__main__":
    pyo.SolverFactory("ddopt_ipopt").solve(model)
    result = ddopt.extract(model)  # checks the point, and raises if it fails
    print(f"objective = {result.objective:.10g}")
    print(f"violating cells = {result.violating_cells}")
