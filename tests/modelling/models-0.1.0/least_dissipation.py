"""Ask for more than the second law: every point dissipates at least a little, −e·s ≥ δ.

Run it with `python least_dissipation.py`, or with
`pyomo solve least_dissipation.py --solver=ddopt_ipopt`.
"""

from pathlib import Path

import pyomo.environ as pyo

import ddopt

problem = ddopt.load(Path(__file__).with_name("case.toml"))
model = ddopt.build(problem, ddopt.Unconstrained(), start=ddopt.solve(problem, ddopt.Hard()))
model.least = pyo.Param(initialize=0.05, mutable=True)


# The set leaves out the corner cells, whose fixed heads make e = 0.
@model.Constraint(model.constrained_points)
def dissipates(m, p):
    return -m.power[p] >= m.least


if __name__ == "__main__":
    pyo.SolverFactory("ddopt_ipopt").solve(model)
    result = ddopt.extract(model)
    print(f"objective = {result.objective:.10g}")
    print(f"least dissipation = {-result.power[list(model.constrained_points)].max():.6g}")
